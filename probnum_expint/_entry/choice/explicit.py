"""Gives up collocation where f is not stiff and so rough that no Jacobian serves for long."""

from dataclasses import replace

from ..._linalg.arrays import Array
from ..._methods.filters.scheme import Scheme
from ..._problem.linear.part import LinearPart
from .method import Method

_FIRST_REVIEW, _TRIED_STEPS = 100, 60
_MANY_JACOBIANS = 0.25  # for each step
_SOLVES_WITH_TWIN = 3
_WORTHWHILE_GAIN = 2.0  # in evaluations of f, of which an explicit step takes at most two


class ExplicitRival:
    """Its ``method`` is the exponential integrator with a linear part of zero."""

    def __init__(self, given: Method) -> None:
        zero, old = LinearPart.zero(), given.scheme
        scheme = Scheme(replace(old.prior, rate=zero), "EKL", zero, None, False, None, old.mass)
        self.method, self._field = replace(given, scheme=scheme), given.problem.field
        self._next_review, self._last = _FIRST_REVIEW, (given.problem.t0, 0)

    def __call__(self, t: float, y: Array, h: float, steps: int, seconds: float) -> bool:
        field, (since, evaluations) = self._field, self._last
        if steps < self._next_review or self.method.problem.tmax - t < 3 * steps * h:
            return False
        self._next_review, self._last = 2 * steps, (t, field.work.evaluations)
        if field.work.jacobian_evaluations < _MANY_JACOBIANS * steps:
            return False
        rate = (field.work.evaluations - evaluations) / (t - since) / _SOLVES_WITH_TWIN
        return self.method.mean_step_from(t, y, h, _TRIED_STEPS) * rate > 2 * _WORTHWHILE_GAIN
