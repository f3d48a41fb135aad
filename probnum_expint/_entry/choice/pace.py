"""Monitors that try other methods on a solve that takes long, at a small share of its cost.

Costs are rough models and never readings of a clock, so a solve can be reproduced.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..._compiled import LARGEST_DENSE_BLOCK
from ..._linalg.arrays import largest
from ..._methods.adams.stepper import Adams
from ..._methods.filters.checks.false_damping import HOPELESS_OVERSTATEMENT, overstatement
from ..._methods.filters.method import FilterMethod
from ..._problem.failure import StepFailure
from ..._problem.large_jacobian import LARGEST_FACTORIZED
from ..._problem.linear.bases import Basis, EigenBasis
from ..._problem.linear.part import LinearPart
from ..._problem.problem import Problem
from ..._stepping.control.stops import Stops
from ..._stepping.failures import Breakdown
from ..._stepping.integration import Integration
from ..._stepping.options import Options
from ..._stepping.protocol import Candidate, Method, Quiet, StartOver, Verdict
from .case import Case

_WORTHWHILE_GAIN = 2.0
_FIRST_REVIEW = 0.04  # Modelled seconds.
_IMPLICIT_STEPS, _EXPLICIT_STEPS = 10, 60  # Of a try. A limit of stability takes long to show.
_LIMITED_STEPS = 6
_RECENT_TRIALS = 21
_MANY_JACOBIANS = 0.25  # For each step.
_EARLY_STEPS = 100  # So few are not worth keeping.
_BURST = 3  # Steps that are more than so much shorter than the mean say little about the rest.
_STEPS_AGAINST_ROUNDING = 3000


class Pace:
    """It finds a method "slow" beside collocation. A step of that method takes so many seconds."""

    def __init__(self, case: Case, problem: Problem, seconds: float, linear: LinearPart | None):
        self._case, self._problem, self._seconds = case, problem, seconds
        self._linear, self._next_review = linear, _FIRST_REVIEW
        self._times: deque[float] = deque(maxlen=_RECENT_TRIALS)

    def quiet(self, steps: int) -> Quiet:
        return Quiet(self._next_review / self._seconds - _RECENT_TRIALS)

    def watch(self, candidate: Candidate) -> Verdict | None:
        self._times.append(candidate.position.t)  # Rejected trials cost as much, so they count.
        if candidate.error >= 1 or candidate.steps % 8 != 7:
            return None
        return self._review(candidate, (candidate.trial.t - self._times[0]) / len(self._times))

    def _mean_step(self, method: Method, candidate: Candidate, h: float, count: int) -> float:
        """That of another method's trials in the later half of so many steps. Zero if it fails."""
        given, tmax, trial = self._case.options, self._problem.tmax, candidate.trial
        stops, progress = Stops(given.stops.known, "time_stops", tmax), []
        options = Options(stops, False, keeps_history=False, max_step=given.max_step)
        rest = method.problem.from_state(trial.t, trial.value)
        try:
            other = Integration(
                method, replace(options, calibration=given.calibration), problem=rest
            )
            position = other.start()
            while other.steps < count and position.t < tmax:
                position, _, h = other.advance(position, h, tmax)
                progress.append((position.t, other.steps + other.rejections))
        except (Breakdown, StartOver):
            return 0.0
        if position.t == tmax:
            return math.inf
        (early, trials_before), (late, trials) = progress[count // 2 - 1], progress[-1]
        return (late - early) / (trials - trials_before)

    def _review(self, candidate: Candidate, h: float) -> Verdict | None:
        case, steps, t = self._case, candidate.steps, candidate.trial.t
        spent, steps_left = steps * self._seconds, (self._problem.tmax - t) / h
        if spent < self._next_review:
            return None
        # A spectral N has a full Jacobian, which can pay only where stability limits the steps.
        is_spectral = self._problem.field.is_spectral
        if steps_left < steps or (is_spectral and not getattr(candidate.trial, "limited_steps", 1)):
            self._next_review = 1.25 * spent
            return None
        self._next_review = 2 * spent
        h = max(h, min(_BURST * h, (t - self._problem.t0) / steps))
        if spent <= _seconds_to_examine(case):
            return None
        # A try needs some steps to recover from the errors of an unstable solve.
        own, budget = _collocation_seconds(case), spent * (4 if steps_left > 100 * steps else 0.5)
        count = min(int(budget / own), _IMPLICIT_STEPS * (1 + steps // 100))
        if count < _IMPLICIT_STEPS:
            return None
        speed = self._mean_step(case.collocation, candidate, h, count) / own
        if speed <= _WORTHWHILE_GAIN * h / self._seconds:
            return None
        # A linear part that is absurdly stiff is a mistake, which the user is to hear of.
        if self._linear is not None and case.linear is not None:
            with suppress(StepFailure):
                factor = overstatement(self._problem.field, self._linear, candidate.trial)
                return None if factor > HOPELESS_OVERSTATEMENT else Verdict("slow")
        return Verdict("slow")


class Stiffness:
    """It finds f stiff once stability has kept the explicit steps of Adams short for a while."""

    def __init__(self, case: Case, problem: Problem) -> None:
        self._case, self._tmax = case, problem.tmax

    def watch(self, candidate: Candidate) -> Verdict | None:
        case, trial = self._case, candidate.trial
        if trial.limited_steps < _LIMITED_STEPS or trial.order > 3:
            return None
        assert case.adams is not None
        seconds_left = (self._tmax - trial.t) / trial.h * adams_seconds(case.adams)
        if seconds_left < _seconds_to_examine(case):
            return None
        each = (
            _collocation_seconds(case) if case.factorizes_cheaply else filter_seconds(case.filter)
        )
        if seconds_left < _IMPLICIT_STEPS * each:
            return None
        return Verdict("too stiff" if candidate.steps < _EARLY_STEPS else "stiff")


class Roughness(Pace):
    """It finds f "not stiff" if no Jacobian serves collocation for long, and Adams is faster."""

    def __init__(self, case: Case, problem: Problem) -> None:
        super().__init__(case, problem, 0.0, None)
        work = problem.field.work
        self._next_review, self._last = _EARLY_STEPS, (problem.t0, work.evaluations)
        self._earlier_jacobians = work.jacobian_evaluations

    def _review(self, candidate: Candidate, h: float) -> Verdict | None:
        steps, t, work = candidate.steps, candidate.trial.t, self._problem.field.work
        if steps < self._next_review or self._problem.tmax - t < 3 * steps * h:
            return None
        (since, evaluations), self._last = self._last, (t, work.evaluations)
        self._next_review, adams = 2 * steps, self._case.adams
        if (
            not adams
            or work.jacobian_evaluations - self._earlier_jacobians < _MANY_JACOBIANS * steps
        ):
            return None
        # A step of Adams takes about six evaluations.
        worthwhile = 6 * _WORTHWHILE_GAIN * (t - since) / (work.evaluations - evaluations)
        found = self._mean_step(adams, candidate, h, _EXPLICIT_STEPS)
        return Verdict("not stiff") if found > worthwhile else None


class StepsAgainstRounding(NamedTuple):
    """If collocation runs only because a filter would round too much, it may not take for ever."""

    case: Case

    def watch(self, candidate: Candidate) -> Verdict | None:
        is_over = candidate.steps > _STEPS_AGAINST_ROUNDING and self.case.suffers_from_rounding
        return Verdict("slow") if is_over else None


def _seconds_to_transform(basis: Basis) -> float:
    """Only the products with dense eigenvectors count."""
    return 1.5e-9 * (basis.vectors.size if isinstance(basis, EigenBasis) else 0)


def adams_seconds(method: Adams) -> float:
    return 6e-5 + 6e-8 * method.problem.field.size + _seconds_to_transform(method.form.basis)


def filter_seconds(method: FilterMethod) -> float:
    scheme, size, found = method.scheme, method.problem.field.size, method.decomposition
    if found is None:
        is_dense = not scheme.has_split_form and method.has_dense_jacobian
        return 7e-5 + 4e-8 * size**3 if is_dense else 1.5e-3 + 4e-7 * size
    block, _, count = found.rate.shape
    if block == 1:
        return 6e-5 + 3e-8 * size + _seconds_to_transform(found.basis)
    doublings = math.log2(2 + min(method.problem.span * largest(found.rate), 1e60))
    each = 4e-10 * count * block**3 + (count > 1 or block > LARGEST_DENSE_BLOCK) * 6e-5
    return 6e-5 + 3e-8 * size + (3 + doublings) * each


def _collocation_seconds(case: Case) -> float:
    if case.factors is None:
        return math.inf
    costs, bandwidth = case.factors
    differences = 0 if case.named.problem.field.has_jacobian else 1e-5 * min(bandwidth, 1000)
    each = 7e-5 + costs.seconds_to_factor / 2 + 3 * costs.seconds_to_solve
    return case.collocation.stages * each + differences


def _seconds_to_examine(case: Case) -> float:
    """A large Jacobian is dear to find, and that of a transform is full too."""
    is_transform = case.linear is not None and case.linear.acts_by_transform
    return 5e-5 * case.size + is_transform * 2e-10 * min(case.size, LARGEST_FACTORIZED) ** 3
