"""The steps of any filter, as the loop takes them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from ..._posterior.record import Record
from ..._posterior.trajectory import Trajectory
from ..._problem.failure import OVERFLOW, StepFailure
from ..._problem.linear.part import LinearPart
from ..._problem.problem import Problem
from ..._states.gaussian import Gaussian
from ..._states.mean import State
from ..._states.steps import GivenState
from ..._stepping.checks.review import checked_error
from ..._stepping.checks.unstable_growth import UnstableGrowth
from ..._stepping.control.controllers import StepControl, even_tolerance, units_of
from ..._stepping.options import Options
from ..._stepping.position import Position
from ..._stepping.protocol import Candidate, Check, History, Monitor, Report, Stepper
from . import advice, collapse
from .checks.false_damping import FalseDamping
from .checks.jacobian_drift import JacobianDrift
from .checks.probes import TrialProbes
from .checks.update_bound import UpdateBound
from .checks.variance_overflow import VarianceOverflow
from .diffusion import Diffusion
from .general.filter import GeneralFilter
from .general.model import GeneralGaussian
from .iteration import Iteration
from .monitors import UnsuitedFilter
from .protocols import Filter, FilterTrial, Needs
from .scheme import Scheme

_LARGEST_INNOVATION = 1e140  # A constant diffusion grows with its square.
_STEPS_PER_REVIEW = 4  # The units of the diffusion are reviewed after so many steps.


class Notes(NamedTuple):
    """What the twin needs to know about an accepted step. The errors are in tolerances."""

    is_iterated: bool
    error_per_misfit: float = math.inf
    check_error: float = 1.0
    """This is the step's error if a check found it. Such an error need not shrink with the step."""


class FilterStepper(Stepper):
    """A state from outside may need the general filter, which then takes the following steps."""

    restarts_freely = False

    def __init__(
        self,
        problem: Problem,
        scheme: Scheme,
        control: StepControl,
        options: Options,
        new_filter: Callable[[Diffusion, Array, Needs], Filter],
        rounding_error: Callable[[], float],
    ) -> None:
        self.problem, self.control, self.prior = problem, control, scheme.prior
        self._scheme, self._options, self._rounding_error = scheme, options, rounding_error
        self.error_order, self.advice = scheme.prior.order + 1, advice.on_failures(scheme)
        self.uses_jacobian = scheme.is_rosenbrock or scheme.linearization == "EK1"
        # A caller who watches the steps sees their local variance, and may hand it back changed.
        self._has_variance = options.is_watched or options.calibration == "local"
        self._units = units_of(control, problem.y0)
        self._diffusion = Diffusion(scheme.has_constant_diffusion, self.prior.order, problem.span)
        needs = Needs(partial(even_tolerance, control), self._has_variance, problem.field)
        self._holder = self._first = new_filter(self._diffusion, self._units, needs)
        self._iteration, self._is_iterated, self._iterated_steps = Iteration(scheme), False, 0
        # The paper's variance has no units, so units are not used wherever that variance is shown.
        if control.has_tolerances and not (self._has_variance or scheme.has_constant_diffusion):
            self._follow_tolerances()

    def _follow_tolerances(self) -> None:
        """Components that a basis mixes are of one kind, unless ``atol`` tells them apart."""
        diffusion, y0 = self._diffusion, self.problem.y0
        diffusion.follow(self.control.local_tolerance, self._units if self.uses_jacobian else 1.0)
        if self._first.mixes_components and not diffusion.review(np.zeros(len(y0))):
            diffusion.follow(None, 1.0)
        diffusion.review(y0)

    @cached_property
    def _general(self) -> Filter:
        if isinstance(self._first, GeneralFilter):
            return self._first
        return GeneralFilter(self._scheme, self.problem.field, self._diffusion)

    def _filter_of(self, state: State) -> Filter:
        return self._general if isinstance(state, GeneralGaussian) else self._first

    def checks(self) -> list[Check]:
        scheme, control, checks = self._scheme, self.control, self._linearization_checks()
        if scheme.has_constant_diffusion and not control.is_fixed:
            checks.append(UpdateBound(control))
        # The exponential of the Jacobian follows any growth by itself.
        if control.has_tolerances and not scheme.is_rosenbrock:
            checks.append(UnstableGrowth(self, 0.25 * min(self.prior.order, 3), scheme.stand_in))
        if control.has_tolerances:
            checks.append(TrialProbes(self))
        if self._options.calibration == "local" and not self._options.needs_only_mean:
            checks.append(VarianceOverflow(control))
        return checks

    def _linearization_checks(self) -> list[Check]:
        scheme, linear = self._scheme, self._scheme.stand_in
        if not self.control.has_tolerances:
            return []
        if linear is not None:
            return [FalseDamping(self.problem, linear, self.prior.order, self.control)]
        return [JacobianDrift(self.problem.t0, scheme)] if scheme.is_rosenbrock else []

    @cached_property
    def _checks_of_twin(self) -> list[Check]:
        return self._linearization_checks()

    def monitors(self) -> list[Monitor]:
        is_adaptive = self.control.has_tolerances
        return [UnsuitedFilter(self, self._scheme, self._options)] if is_adaptive else []

    def initial(self, t: float, y: Array, step: float, reach: float) -> Gaussian:
        return self._holder.initial(t, y, step, reach)

    def given(self, state: GivenState, step: float, before: State | None) -> Gaussian:
        self._holder = self._first if state.factor is None else self._general
        return self._holder.given(state, step, 0.0 if before is None else before.sigma, before)

    def restarted(self, old: Gaussian, t: float, step: float, reach: float) -> Gaussian:
        return self._filter_of(old).restarted(old, t, step, reach)

    def attempt(
        self, position: Position, t: float, h: float, notes: Notes | None = None
    ) -> FilterTrial:
        holder = self._filter_of(position.departure or position.state)
        if position.departure is None:
            is_due, start = self._scheme.refreshes(position.steps_since_jump), position.state
            position.departure = holder.relinearized(start, position.t, h) if is_due else start
        trial = holder.attempt(position.departure, t, h)
        if notes is not None and notes.is_iterated:
            trial.iterate()
        return trial

    def local_error(self, position: Position, trial: FilterTrial) -> float | None:
        local, rate = super().local_error(position, trial), None
        self._iteration.note_trial(position)
        if local is None or local < 1 or not self.control.has_tolerances:
            rate = self._iteration.apply(trial)
        self._is_iterated = rate is not None
        if local is not None and rate is not None and not rate <= 1:
            local *= rate  # The second correction is the larger one.
        return local

    def accepted(self, candidate: Candidate) -> Notes:
        trial, error = candidate.trial, max(candidate.error, 1e-100)
        if not trial.step().innovation_norm < _LARGEST_INNOVATION:
            raise StepFailure(OVERFLOW)
        self._iterated_steps += self._is_iterated
        if candidate.steps % _STEPS_PER_REVIEW == 0:
            self._diffusion.review(trial.value)
        if not trial.misfit > 0:
            return Notes(self._is_iterated)
        is_from_check = error > max(3 * candidate.local_error, 1e-3)
        return Notes(self._is_iterated, error / trial.misfit, error if is_from_check else 1.0)

    def twin(self) -> Stepper:
        return self

    def error_of_half(
        self, position: Position, trial: FilterTrial, notes: Notes, allowed: float
    ) -> float:
        """A filter's error also depends on earlier steps, so this only says if it is too large."""
        if not self._scheme.is_rosenbrock:
            allowed *= notes.check_error
            # With a constant rate the residual tells enough, which saves a transform.
            if trial.misfit * notes.error_per_misfit < allowed:
                return 0.0
        local = super().error_of_half(position, trial, notes, allowed)
        error = checked_error(self._checks_of_twin, Candidate(position, trial, 0, local, local))
        return 0.0 if error < allowed else math.inf

    def history(self, interval: int, is_frugal: bool) -> History | None:
        return self._first.history(interval, is_frugal)

    def finish(self, record: Record, innovation: float | None, is_partial: bool) -> None:
        if not self._scheme.has_constant_diffusion:
            return
        assert isinstance(record, Trajectory)
        record.inflation = 1.0 if innovation is None else innovation
        can_smooth = all(step and step.rotation is not None for step in record.steps)
        if can_smooth and not self.control.is_fixed:
            if is_partial:
                collapse.detach_shrinking_steps(record)
            if self.control.has_tolerances:
                collapse.bound_smoothing(record, self.control)

    def report(self, last: Any) -> Report:
        scheme, prior = self._scheme, self.prior
        if scheme.is_rosenbrock and (rate := last.jacobian_as_rate()) is not None:
            prior = replace(prior, rate=LinearPart(rate))
        stats = dict(method="filter", linearization=scheme.linearization)
        iterated = self._iterated_steps
        counts = dict(iterations=1 + bool(iterated), iterated_steps=iterated)
        cautions = advice.on_result(self, scheme, last, self._rounding_error)
        return Report(prior, stats | counts, list(cautions), scheme.has_constant_diffusion)
