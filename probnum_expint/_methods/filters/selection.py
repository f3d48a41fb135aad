"""Chooses the filter: the cheapest exact one, or the matrix-free one where that is faster."""

import math
from typing import TypeVar, cast

from ..._compiled import LARGEST_DENSE_BLOCK
from ..._guards.memory import MemoryLimitError
from ..._linalg.arrays import Array, largest
from ..._linalg.large_rate import LargeRate
from ..._problem.linear.bases import Decomposition, EigenBasis
from ..._problem.linear.recognition import dense_seconds
from ..._problem.problem import Problem
from ..._states import Filter, Gaussian, GivenState, Needs
from ..collocation.filter import CollocationFilter
from .general.filter import GeneralFilter
from .matrix_free.filter import MatrixFreeFilter
from .matrix_free.rosenbrock import MatrixFreeRosenbrock
from .rosenbrock.filter import RosenbrockFilter
from .scheme import ConstantNoise, Scheme
from .split.filter import SplitFilter
from .split.rounding import rounding_error

_LARGEST_DENSE_JACOBIAN = 80
_TYPICAL_STEPS, _SUMS_PER_STEP, _SECONDS_PER_STEP = 60, 3, 5e-4

_G = TypeVar("_G", bound=Gaussian)


def _opaque(concrete: Filter[_G, _G]) -> Filter:
    """Hides the kind of Gaussian, once mypy has seen that the filter takes what it gives."""
    return concrete


def split_rosenbrock(scheme: Scheme, problem: Problem, units: Array) -> Filter:
    """The exact filter of that method, whichever the scheme names."""
    return _opaque(RosenbrockFilter(scheme, problem.field, None, units))


class Filters:
    """``first`` takes the steps, unless a state from outside needs the general filter.

    With ``may_approximate``, speed decides. Otherwise a filter is matrix-free only if the exact
    one would exceed the memory limit.
    """

    def __init__(
        self, scheme: Scheme, problem: Problem, units: Array, needs: Needs, may_approximate: bool
    ) -> None:
        is_constant = scheme.has_constant_diffusion
        noise = ConstantNoise(scheme.prior.order, problem.span) if is_constant else None
        self._arguments = scheme, problem.field, noise
        self._general: Filter | None = None
        self.first: Filter
        self._span = problem.span
        self._twin: Filter | None = None
        self._decomposition: Decomposition | None = None
        if scheme.stages:
            # Its states have no covariance, and the measured error bars ask for none.
            solve = CollocationFilter.of(scheme, problem.field, units, needs)
            self.first, self._twin = cast(Filter, solve), cast(Filter, solve.for_twin())
            return
        if not (scheme.is_split_rosenbrock or scheme.has_split_form):
            self.first = self._general = _opaque(GeneralFilter(*self._arguments))
            return
        has_choice = scheme.prior.quadrature_nodes is None
        try:
            exact = self._exact(problem, units, needs, may_approximate and has_choice)
        except MemoryLimitError:
            if not has_choice:
                raise
            exact = None
        if exact is not None:
            self.first = exact
        elif scheme.is_split_rosenbrock:
            self.first = _opaque(MatrixFreeRosenbrock(*self._arguments, units, needs))
        else:
            self.first = _opaque(MatrixFreeFilter(*self._arguments, needs))

    def _exact(
        self, problem: Problem, units: Array, needs: Needs, may_approximate: bool
    ) -> Filter | None:
        scheme, field, _ = self._arguments
        if scheme.is_split_rosenbrock:
            is_large = field.size * (1 + field.is_complex) > _LARGEST_DENSE_JACOBIAN
            if is_large and may_approximate:
                return None
            return _opaque(RosenbrockFilter(*self._arguments, units, needs))
        linear = scheme.stand_in
        assert linear is not None

        def is_worthwhile(block_size: int, count: int, is_hermitian: bool) -> bool:
            exact = count * dense_seconds(block_size, is_hermitian, _TYPICAL_STEPS)
            if not may_approximate or exact < _TYPICAL_STEPS * _SECONDS_PER_STEP:
                return True
            step = min(problem.span, 1e100) / _TYPICAL_STEPS
            one_sum = LargeRate(linear.for_products(), 1).plan(step)[2]
            return exact < _TYPICAL_STEPS * (_SECONDS_PER_STEP + _SUMS_PER_STEP * one_sum)

        found = self._decomposition = linear.decompose(field.is_complex, is_worthwhile)
        return None if found is None else _opaque(SplitFilter(*self._arguments, found, needs))

    @property
    def seconds_per_step(self) -> float:
        """A rough model of an exponential filter's step."""
        size, found = self._arguments[1].size, self._decomposition
        if isinstance(self.first, MatrixFreeFilter | MatrixFreeRosenbrock):
            return 1.5e-3 + 4e-7 * size
        if found is None:
            return 7e-5 + 4e-8 * size**3
        block, _, count = found.rate.shape
        if block == 1:
            entries = found.basis.vectors.size if isinstance(found.basis, EigenBasis) else 0
            return 6e-5 + 3e-8 * size + 1.5e-9 * entries
        doublings = math.log2(2 + min(self._span * largest(found.rate), 1e60))
        is_compiled = count == 1 and block <= LARGEST_DENSE_BLOCK
        each = 4e-10 * count * block**3 + (not is_compiled) * 6e-5
        return 6e-5 + 3e-8 * size + (3 + doublings) * each

    def rounding_error(self, span: float, starts: Array, negligible: float) -> Array | None:
        """What rounding in the functions of a constant L does to solves from rows of states."""
        linear, found = self._arguments[0].stand_in, self._decomposition
        if linear is None or found is None:
            return None
        return rounding_error(linear, found, span, starts, negligible)

    def for_twin(self, of_solve: Filter) -> Filter:
        """The same filter, unless it keeps something from one step to the next."""
        return self._twin or of_solve

    def holding(self, state: GivenState) -> Filter:
        """The split form cannot take on a covariance from outside."""
        if state.factor is None:
            return self.first
        self._general = self._general or _opaque(GeneralFilter(*self._arguments))
        return self._general
