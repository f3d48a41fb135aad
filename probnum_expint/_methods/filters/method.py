"""Makes a filter a method of the stepping loop, and chooses its covariance structure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._guards import memory
from ..._guards.memory import MemoryLimitError
from ..._linalg.arrays import Array, largest
from ..._linalg.large_rate import LargeRate
from ..._problem.linear.bases import Decomposition
from ..._problem.linear.recognition import dense_seconds, obliquely_diagonalized
from ..._problem.problem import Problem
from ..._stepping.control.controllers import StepControl, tightened, units_of
from ..._stepping.options import Options
from ..._stepping.protocol import Stepper
from .diffusion import Diffusion
from .general.filter import GeneralFilter
from .matrix_free.filter import MatrixFreeFilter
from .matrix_free.rosenbrock import MatrixFreeRosenbrock
from .memory import dense_entries
from .protocols import Filter, Needs
from .rosenbrock.filter import RosenbrockFilter
from .scheme import Scheme
from .split.filter import SplitFilter
from .split.rounding import rounding_error
from .stepper import FilterStepper

_LARGEST_DENSE_JACOBIAN = 80
_TYPICAL_STEPS, _SUMS_PER_STEP, _SECONDS_PER_STEP = 60, 3, 5e-4


@dataclass(frozen=True, eq=False)
class FilterMethod:
    """If it ``may_approximate``, it is matrix-free wherever that is faster.

    Otherwise it is so only if the exact filter would exceed the memory limit.
    """

    problem: Problem
    scheme: Scheme
    new_control: Callable[[Problem, Scheme], StepControl]
    may_approximate: bool
    largest_condition: float = 0.0
    """It may use eigenvectors up to this condition. They change the prior, but make steps cheap."""

    def stepper(self, problem: Problem, options: Options, share: float = 1.0) -> Stepper:
        control = tightened(self.new_control(problem, self.scheme), share)
        return FilterStepper(
            problem, self.scheme, control, options, self._filter, lambda: self.rounding_error
        )

    def _filter(self, diffusion: Diffusion, units: Array, needs: Needs) -> Filter:
        scheme, field = self.scheme, needs.field
        if scheme.has_split_form:
            if self.decomposition is not None:
                return SplitFilter(scheme, field, diffusion, self.decomposition)
            return MatrixFreeFilter(scheme, diffusion, needs)
        if not scheme.is_split_rosenbrock:
            return GeneralFilter(scheme, field, diffusion)
        if self.has_dense_jacobian:
            return RosenbrockFilter(scheme, field, diffusion, units)
        return MatrixFreeRosenbrock(scheme, diffusion, units, needs)

    @property
    def _must_be_exact(self) -> bool:
        return self.scheme.prior.quadrature_nodes is not None

    @cached_property
    def has_dense_jacobian(self) -> bool:
        """Whether split Rosenbrock forms the functions of its Jacobian as matrices."""
        field = self.problem.field
        size = field.size * (1 + field.is_complex)
        is_slower = self.may_approximate and size > _LARGEST_DENSE_JACOBIAN
        fits = memory.allows(dense_entries(size, self.scheme.prior.order), False)
        return self._must_be_exact or (fits and not is_slower)

    @cached_property
    def decomposition(self) -> Decomposition | None:
        """The decomposition of a constant rate, or None if the filter is to be matrix-free."""
        linear, order = self.scheme.stand_in, self.scheme.prior.order
        if linear is None or not self.scheme.has_split_form:
            return None

        is_oblique = self.largest_condition > 1

        def is_worthwhile(block_size: int, count: int, is_hermitian: bool) -> bool:
            exact = count * dense_seconds(block_size, is_hermitian or is_oblique, _TYPICAL_STEPS)
            is_quick = exact < _TYPICAL_STEPS * _SECONDS_PER_STEP
            if is_quick or self._must_be_exact or not self.may_approximate:
                return True
            step = min(self.problem.span, 1e100) / _TYPICAL_STEPS
            one_sum = LargeRate(linear.for_products(), 1).plan(step)[2]
            return exact < _TYPICAL_STEPS * (_SECONDS_PER_STEP + _SUMS_PER_STEP * one_sum)

        is_complex = self.problem.field.is_complex
        try:
            found = linear.decompose(is_complex, is_worthwhile)
            if found is not None and is_oblique:
                found = obliquely_diagonalized(found, is_complex, self.largest_condition)
            if found is not None and (size := len(found.rate)) > memory.LARGEST_FREE_BLOCK:
                what = f"linear_part, which couples {size} coordinates and is not normal,"
                memory.require(dense_entries(size, order * found.rate.shape[2]), is_complex, what)
        except MemoryLimitError:
            if self._must_be_exact:
                raise
            return None
        return found

    @cached_property
    def rounding_error(self) -> float:
        """What rounding in the functions of a very stiff L does to the solve.

        It is given in tolerances or, with fixed steps, in millionths of y.
        """
        problem, linear, found = self.problem, self.scheme.stand_in, self.decomposition
        if linear is None or found is None:
            return 0.0
        control = self.new_control(problem, self.scheme)
        units = units_of(control, problem.y0)
        typical = units * (largest(problem.y0 / units) or 1.0)
        tolerances = control.tolerance(typical) if control.has_tolerances else 1e-6 * typical
        starts = np.array([problem.y0, typical * np.linspace(0.5, 1, len(units))])
        negligible = 0.01 * float(np.min(tolerances / typical))
        with np.errstate(all="ignore"):
            errors = rounding_error(linear, found, min(problem.span, 1e100), starts, negligible)
        return 0.0 if errors is None else largest(errors / tolerances)
