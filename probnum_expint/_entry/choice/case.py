"""What the policy may ask about a solve, and the methods that it may pick from."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._compiled import LARGEST_DENSE_BLOCK
from ..._guards import memory
from ..._linalg.arrays import EPS, Array, Matrix, is_sparse, largest, norm
from ..._linalg.factorization import Costs, costs_of, local_order
from ..._methods.adams.stepper import Adams
from ..._methods.collocation.model import CollocationModel
from ..._methods.collocation.stepper import Collocation
from ..._methods.filters.method import FilterMethod
from ..._methods.filters.scheme import Scheme
from ..._problem.failure import StepFailure
from ..._problem.large_jacobian import LARGEST_FACTORIZED, LargeJacobians
from ..._problem.linear.bases import PlainBasis
from ..._problem.linear.diagonal_form import DiagonalForm, diagonal_form
from ..._problem.linear.part import LinearPart
from ..._problem.linear.unit_basis import UnitBasis
from ..._problem.linearity import as_linear
from ..._problem.problem import Problem
from ..._stepping.control.controllers import (
    NOTICEABLE_ROUNDING,
    AdaptiveControl,
    Tolerances,
    relative_tolerance,
    units_of,
)
from ..._stepping.options import Options
from .dae import made_consistent

_SMALL = 20  # Real unknowns. Up to here, the functions of a Jacobian cost less than Python does.
_NARROW_BAND, _FEW_ENTRIES = 12, 150_000  # Either makes sparse factors cheap.
_LARGEST_CONDITION = 1e4
_EMPTY_SHARE, _UNDAMPED = 0.1, 1e-12
_MANY_SWINGS, _MANY_DECAYS = 5, 2000


class Orders(NamedTuple):
    filter: int
    collocation: int
    is_automatic: bool = False


class Factors(NamedTuple):
    """Of a real factorization."""

    costs: Costs
    bandwidth: float

    @classmethod
    def of(cls, matrix: Matrix) -> "Factors":
        bandwidth = local_order(matrix)[1] if is_sparse(matrix) else matrix.shape[0]
        return cls(costs_of(matrix, bandwidth), bandwidth)

    @property
    def are_cheap(self) -> bool:
        return self.costs.entries < _FEW_ENTRIES or self.bandwidth < _NARROW_BAND


@dataclass(frozen=True, eq=False)
class Case:
    named: FilterMethod
    """The filter that the arguments describe."""
    linear: LinearPart | None
    """The linear part that they name, before any mass matrix."""
    tolerances: Tolerances | None
    orders: Orders
    is_pinned: bool
    """Whether some argument has a meaning only for that filter."""
    options: Options

    @property
    def is_dae(self) -> bool:
        return self.named.scheme.is_dae

    @property
    def size(self) -> int:
        field = self.named.problem.field
        return field.size * (1 + field.is_complex)

    @cached_property
    def _control(self) -> AdaptiveControl:
        assert self.tolerances is not None
        return AdaptiveControl(self.named.problem, self.tolerances)

    @cached_property
    def units(self) -> Array:
        return units_of(self._control, self.named.problem.y0)

    @property
    def is_small_with_given_order(self) -> bool:
        """Each reset or jump restarts a filter, at the cost of many steps."""
        is_open = self.orders.is_automatic or self.options.events.changes_state
        return self.linear is None and self.size <= _SMALL and not is_open

    @property
    def _largest_condition(self) -> float:
        """Eigenvectors spread the rounding of large components over all, times their condition."""
        y0 = self.named.problem.y0
        digits = float(self._control.tolerance(0 * y0).min()) / EPS
        return min(NOTICEABLE_ROUNDING * digits / (largest(y0) or 1.0), _LARGEST_CONDITION)

    @cached_property
    def _filter_of_linear_field(self) -> FilterMethod | None:
        """It is exact, unless f is forced. Then collocation is faster, unless y swings for long."""
        problem = self.named.problem
        is_open = self.linear is None and not (self.is_pinned or self.is_small_with_given_order)
        found = as_linear(problem, self.units) if is_open else None
        if found is None:
            return None
        method = replace(self._with_rate(found.matrix), largest_condition=self._largest_condition)
        # The eigenvalues of a small matrix cost less than the search for its structure.
        linear = method.scheme.linear_part if self.size <= 2 * LARGEST_DENSE_BLOCK else None
        if linear and found.is_forced and not self._swings(linear.dense(len(problem.y0))):
            return None
        if method.decomposition is None or len(method.decomposition.rate) > LARGEST_DENSE_BLOCK:
            return None
        blocks = np.moveaxis(method.decomposition.rate, -1, 0)
        return method if not found.is_forced or self._swings(blocks) else None

    def _swings(self, matrices: Array) -> bool:
        rates = np.linalg.eigvals(matrices)
        damping = np.maximum(-rates.real, 1 / self.named.problem.span)
        return bool((np.abs(rates.imag) > 2 * np.pi * _MANY_SWINGS * damping).any())

    @property
    def has_linear_part(self) -> bool:
        return self.linear is not None or self._filter_of_linear_field is not None

    @property
    def needs_factors(self) -> bool:
        """Whether the functions of the linear part would be inexact, or dearer than factors."""
        found = self.filter.decomposition
        if found is not None and len(found.rate) <= LARGEST_DENSE_BLOCK:
            return self.suffers_from_rounding
        # A large Jacobian is dear to find, so the linear part must promise that it is worth it.
        assert self.linear is not None
        matrix = self.linear.for_products()
        is_likely = self.size <= LARGEST_FACTORIZED or (
            is_sparse(matrix) and Factors.of(matrix).are_cheap
        )
        return (is_likely and self.factorizes_cheaply) or self.suffers_from_rounding

    @property
    def suffers_from_rounding(self) -> bool:
        return self.filter.rounding_error > NOTICEABLE_ROUNDING and self.factors is not None

    @property
    def may_grow_from_rounding(self) -> bool:
        """Whether a transform fills the empty region ahead of a front, which factors would not."""
        found, y0 = self.filter.decomposition, self.named.problem.y0
        if found is None or isinstance(found.basis, PlainBasis) or found.rate.dtype.kind == "c":
            return False
        if len(found.rate) > 1 or np.mean(np.abs(y0) < EPS * largest(y0)) < _EMPTY_SHARE:
            return False
        factors = self.factors
        return factors is not None and factors.are_cheap and 4 * factors.bandwidth < self.size

    @property
    def factorizes_cheaply(self) -> bool:
        if self.size <= LARGEST_FACTORIZED and self._fits(self.size**2):
            return True
        found = self.factors  # Products alone serve a full matrix badly, however large it is.
        return found is not None and (found.are_cheap or found.bandwidth == self.size)

    def _fits(self, entries: float) -> bool:
        return memory.allows(8 * self.collocation.stages * entries, is_complex=False)

    @cached_property
    def factors(self) -> Factors | None:
        """None if the Jacobian cannot be factorized."""
        problem = self.collocation.problem
        jacobians = LargeJacobians(problem.field, UnitBasis(self.units, problem.field.is_complex))
        try:
            with np.errstate(all="ignore"):
                matrix = jacobians.matrix_at(problem.t0, problem.y0, self._control.first_step)
        except StepFailure:
            return None
        if matrix is None:
            return None
        mass = jacobians.mass
        found = Factors.of(matrix if mass is None else abs(matrix) + abs(mass.matrix))
        return found if self._fits(found.costs.entries) else None

    @property
    def filter(self) -> FilterMethod:
        return self._filter_of_linear_field or self.named

    @property
    def _starts_stiff(self) -> bool:
        """Whether the power method finds a mode that decays very many times over within the span.

        Its last two estimates must both say so, since those of an oscillation change their sign.
        """
        problem, units, rates = self.named.problem, self.units, []
        move = math.sqrt(problem.field.precision) * (largest(problem.y0 / units) or 1.0)
        direction = np.random.default_rng(0).uniform(size=len(units))
        with np.errstate(all="ignore"), suppress(StepFailure):
            for _ in range(3):
                direction = direction / (norm(direction) or 1.0)
                moved = problem.field.whole(problem.t0, problem.y0 + move * units * direction)
                image = (moved - problem.slope) / (move * units)
                rates.append(np.vdot(direction, image).real)
                direction = image
            return bool(max(rates[1:]) * problem.span < -_MANY_DECAYS and problem.span < math.inf)
        return False

    @cached_property
    def adams(self) -> Adams | None:
        """None unless the linear part, if there is one, is cheaply made diagonal."""
        assert self.tolerances is not None
        problem, order = self.named.problem, self.orders.filter
        if not self.has_linear_part:
            # Each restart after a reset or a jump costs many steps.
            is_meant_stiff = self.options.is_stiff or problem.field.given_pattern is not None
            if is_meant_stiff or self.options.events.changes_state or self._starts_stiff:
                return None
            zero = DiagonalForm(CollocationModel.structure, PlainBasis(1), np.zeros(1))
            return Adams(problem, self.tolerances, LinearPart.zero(), zero, self.orders.collocation)
        found, linear = self.filter.decomposition, self.filter.scheme.linear_part
        if found is None or linear is None or self.suffers_from_rounding:
            return None
        form = diagonal_form(found, problem.field.is_complex, self._largest_condition, problem.span)
        if form is None:
            return None
        halves_steps = self.options.halves_waves and largest(form.rate.real) < _UNDAMPED * largest(
            form.rate
        )
        return Adams(problem, self.tolerances, linear, form, order, halves_steps)

    def _with_rate(self, linear: LinearPart) -> FilterMethod:
        old = self.named.scheme
        scheme = Scheme(replace(old.prior, rate=linear), "EKL", linear, None, False, None)
        return replace(self.named, scheme=scheme.with_mass(old.mass))

    @cached_property
    def collocation(self) -> Collocation:
        assert self.tolerances is not None
        problem, divided = self.named.problem, self.named.scheme.linear_part
        if divided is not None:
            tolerance = relative_tolerance(self._control, problem.y0)
            rounding_matters = EPS * problem.span * divided.magnitude > 1e-3 * tolerance
            near = (problem.t0, problem.y0) if rounding_matters else None
            with np.errstate(all="ignore"):
                field = problem.field.joined(self.linear, near)
            problem = Problem.of(field, problem.t0, problem.tmax, problem.y0)
        method = Collocation(problem, self.tolerances, self.orders.collocation)
        return made_consistent(method, self.options) if self.is_dae else method
