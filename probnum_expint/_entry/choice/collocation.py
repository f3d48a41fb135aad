"""Collocation in place of an exponential filter, and what it would cost.

Costs are rough models in seconds, never readings of a clock, so a solve can be reproduced.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._guards import memory
from ..._linalg.arrays import EPS, is_sparse
from ..._linalg.factorization import Costs, costs_of, local_order
from ..._methods.filters.scheme import Prior, Scheme
from ..._problem.failure import StepFailure
from ..._problem.large_jacobian import LARGEST_FACTORIZED, LargeJacobians
from ..._problem.linear.part import LinearPart
from ..._problem.linear.unit_basis import UnitBasis
from ..._problem.problem import Problem
from ..._stepping.control.controllers import relative_tolerance, units_of
from .method import Method

_LARGEST_FOR_MATRIX_FUNCTIONS = 20
_ALWAYS_CHEAP = 1200  # unknowns, however full the Jacobian is
_UNEXAMINED = 100  # unknowns, whose factors are taken to be dense
_CHEAP_FACTORIZATION = 0.008  # seconds
_SEARCH_PER_UNKNOWN = 5e-5  # seconds
_NARROW_BAND = 12
_DEAR_STEP, _LARGEST_TO_UNDERCUT = 1.5e-3, 5000  # seconds, and unknowns


class Collocation:
    """``linear`` is the linear part of the ``given`` method before its mass matrix."""

    def __init__(self, given: Method, linear: LinearPart | None, order: int) -> None:
        self._given, self._linear, self._order = given, linear, order
        self._stages = max(order + 1 - order % 2, 3)
        field = given.problem.field
        self._size = field.size * (1 + field.is_complex)

    @cached_property
    def method(self) -> Method:
        given = self._given
        prior = Prior(LinearPart.zero(), self._order, given.scheme.prior.size)
        mass = given.scheme.mass
        scheme = Scheme(prior, "EKL", None, lambda steps: True, False, 1, mass, self._stages)
        return replace(given, problem=self._whole_problem(), scheme=scheme)

    def _whole_problem(self) -> Problem:
        given, linear = self._given.problem, self._given.scheme.linear_part
        if linear is None:
            return given
        tolerance = relative_tolerance(self._given.new_control(), given.y0)
        rounding_matters = EPS * given.span * linear.magnitude > 1e-3 * tolerance
        with np.errstate(all="ignore"):
            near = (given.t0, given.y0) if rounding_matters else None
            field = given.field.joined(self._linear, near)
        return Problem.of(field, given.t0, given.tmax, given.y0)

    def is_preferred(self, is_automatic: bool) -> bool:
        """From the start."""
        size = self._size
        # Each reset restarts an exponential filter, at the cost of many steps.
        is_open = is_automatic or bool(self._given.options.events)
        is_small = size <= _LARGEST_FOR_MATRIX_FUNCTIONS and not is_open
        if self._linear is not None or is_small:
            return False
        if size <= _ALWAYS_CHEAP and self._fits(size**2):
            return True
        if self._costs is None:
            return False
        costs, bandwidth = self._costs
        is_cheap = costs.seconds_to_factor < _CHEAP_FACTORIZATION or bandwidth < _NARROW_BAND
        return is_cheap or bandwidth == size  # products alone serve a full matrix badly

    def undercuts(self, seconds: float) -> bool:
        """Whether its steps are cheaper than these of an exponential filter that are dear."""
        if seconds < _DEAR_STEP or self._size > _LARGEST_TO_UNDERCUT or self.seconds_to_examine:
            return False
        return (self.seconds_per_step or math.inf) < 2 * seconds

    @property
    def seconds_to_examine(self) -> float:
        """A large Jacobian is dear to find, and that of a transform is full too."""
        is_transform = self._linear is not None and self._linear.acts_by_transform
        search = (self._size > _LARGEST_TO_UNDERCUT) * _SEARCH_PER_UNKNOWN * self._size
        return search + is_transform * 2e-10 * min(self._size, LARGEST_FACTORIZED) ** 3

    @property
    def seconds_per_step(self) -> float | None:
        """None if there can be no factorization."""
        if self._costs is None:
            return None
        costs, bandwidth = self._costs
        differences = 0 if self._given.problem.field.has_jacobian else 1e-5 * min(bandwidth, 1000)
        each = 7e-5 + costs.seconds_to_factor / 2 + 3 * costs.seconds_to_solve
        return self._stages * each + differences

    def _fits(self, entries: float) -> bool:
        return memory.allows(8 * self._stages * entries, is_complex=False)

    @cached_property
    def _costs(self) -> tuple[Costs, float] | None:
        """Of a real factorization, and the bandwidth."""
        size = self._size
        matrix, bandwidth = np.broadcast_to(0.0, (size, size)), float(size)
        if size > _UNEXAMINED:
            problem, control = self.method.problem, self._given.new_control()
            basis = UnitBasis(units_of(control, problem.y0), problem.field.is_complex)
            jacobians = LargeJacobians(problem.field, basis)
            try:
                with np.errstate(all="ignore"):
                    found = jacobians.matrix_at(problem.t0, problem.y0, control.first_step)
            except StepFailure:
                return None
            if found is None:
                return None
            matrix = found if jacobians.mass is None else abs(found) + abs(jacobians.mass.matrix)
            bandwidth = local_order(matrix)[1] if is_sparse(matrix) else bandwidth
        costs = costs_of(matrix, bandwidth)
        return (costs, bandwidth) if self._fits(costs.entries) else None
