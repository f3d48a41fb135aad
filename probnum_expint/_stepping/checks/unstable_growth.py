"""Bounds the step by the growth rate of a mode that is still below the tolerances.

Error control does not see such a mode, as the seed of an epidemic. A long step loses its growth,
and so does half of that step.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ..._linalg.arrays import Array, largest, norm
from ..._problem.failure import StepFailure
from ..._problem.linear.part import LinearPart
from ..._states.mean import value_of
from ..control.controllers import units_of
from ..protocol import Candidate, Quiet, Stepper

_MOST_STEPS_UNCHECKED = 16
_FOLLOWED = 0.05  # A step follows a component if its error is below this share of the motion.
_LARGEST_SPACE = 6
_RELEVANT_GROWTH = 3.0  # Growth matters if its exponent over the rest of the span exceeds this.
_STEPS_TO_CONFIRM = 40
_LONGEST_LAPSE = 8  # In steps. A false growth rate comes and goes with the step size.
_UNRESOLVED = 10.0  # An estimate is unresolved if its residual is so many harmless rates.
_UNSEEN = 0.3  # Error control does not see a motion of fewer tolerances in a step.
_SHARP = 10.0  # In residuals. A reaction has one sharp rate, unlike a derivative that L may cancel.


class UnstableGrowth:
    """This check is for steps that treat f, or what ``linear`` leaves of it, explicitly.

    A step times the growth rate may be at most ``longest``.
    """

    def __init__(self, stepper: Stepper, longest: float, linear: LinearPart | None = None) -> None:
        self._problem = problem = stepper.problem
        self._control, self._power = stepper.control, stepper.error_order
        self._units, self._longest = units_of(stepper.control, problem.y0), longest
        self._linear, self._rate = linear, 0.0
        self._checked = 0, 0.0  # These are the count of steps and the step at the last review.
        self._bound_steps, self._bound_at_size, self._paused_until = 0, 0.0, 0
        self._last_bound = -math.inf  # The rate last limited the step at this count of steps.

    def quiet(self, steps: int) -> Quiet | None:
        if steps < self._paused_until:
            return Quiet(self._paused_until)
        last_steps, last_h = self._checked
        due = last_steps + _MOST_STEPS_UNCHECKED + steps // 4 + 1
        return None if self._rate else Quiet(due, 2 * last_h)

    def error(self, candidate: Candidate) -> float:
        trial, steps = candidate.trial, candidate.steps
        if candidate.error >= 1 or steps < self._paused_until:
            return 0.0
        last_steps, last_h = self._checked
        patience = 3 if self._is_binding(trial.h) else _MOST_STEPS_UNCHECKED + steps // 4
        if trial.h > 2 * last_h or steps - last_steps > patience or self._is_overdue(trial.t):
            self._review(candidate)
        if self._is_binding(trial.h):
            self._last_bound = steps
        return min(trial.h * self._rate / self._longest, 1e3) ** self._power

    def _is_binding(self, h: float) -> bool:
        return h * self._rate > 0.4 * self._longest

    def _is_overdue(self, t: float) -> bool:
        return False

    def _review(self, candidate: Candidate) -> None:
        trial, y = candidate.trial, candidate.position.value
        was_binding, passed = self._is_binding(trial.h), candidate.steps - self._checked[0]
        if was_binding and not passed:
            return  # This is only a shorter trial of the same step.
        self._checked = candidate.steps, trial.h
        motion, before = trial.value - y, candidate.position.step
        sizes = np.abs(motion)
        is_chosen = (sizes < 10 * self._control.tolerance(y)) & (sizes > 1e-14 * np.abs(y))
        masks = [is_chosen]
        if before is not None and candidate.steps and is_chosen.any():
            expected = np.abs(y - value_of(before.start)) * (trial.h / before.end.step)
            is_accelerating = is_chosen & (sizes > 1.05 * expected)
            # Larger components that decay may hide the mode, and a part of it may not grow alone.
            if not np.array_equal(is_accelerating, is_chosen):
                masks.append(is_accelerating)
        self._rate = speed = 0.0
        for mask, direction in self._suspects(candidate, masks, motion, was_binding):
            speed = norm(mask * motion / self._units) / trial.h
            if direction is not None and direction.any():
                self._rate = self._growth_rate(candidate, direction / self._units, mask)
            if self._rate:
                break
        is_bound = was_binding or candidate.steps - self._last_bound <= _LONGEST_LAPSE
        self._confirm(candidate.steps, passed if is_bound else None, speed)

    def _suspects(
        self, candidate: Candidate, masks: list[Array], motion: Array, was_binding: bool
    ) -> Iterator[tuple[Array, Array | None]]:
        """Yields groups of components, each with the direction in which it may grow."""
        for mask in masks if was_binding or masks[-1].any() else ():
            if mask.any() and (was_binding or self._may_be_lost(candidate, mask)):
                yield mask, mask * motion

    def _rates_near(self, t: float, y: Array, h: float) -> Callable[[Array], Array]:
        """Returns the map from a change of f to the change of y'."""
        return lambda change: change

    def _may_be_lost(self, candidate: Candidate, mask: Array) -> bool:
        """A step that follows these components closely has followed their growth too."""
        trial, weights = candidate.trial, mask / self._units
        errors, motion = trial.error(), np.abs(trial.value - candidate.position.value)
        if not candidate.steps:  # Nothing accelerates yet, and a seed may hide among others.
            return bool((mask & (errors > _FOLLOWED * motion)).any())
        return norm(errors * weights) > _FOLLOWED * norm(motion * weights)

    def _confirm(self, steps: int, bound_steps: int | None, speed: float) -> None:
        """An estimate from few products can be wrong. If nothing grows, the check pauses."""
        if bound_steps is None:
            self._bound_steps, self._bound_at_size = 0, speed
            return
        self._bound_steps += bound_steps
        if self._bound_steps > _STEPS_TO_CONFIRM:
            if not speed > 10 * self._bound_at_size:
                self._paused_until, self._rate = 2 * steps, 0.0
            self._bound_steps, self._bound_at_size = 0, speed

    def _growth_rate(self, candidate: Candidate, direction: Array, is_chosen: Array) -> float:
        """Returns the size of an unstable eigenvalue of the chosen components."""
        field, trial, units = self._problem.field, candidate.trial, self._units
        t, y, linear = trial.t, trial.value, self._linear
        if (mass := field.singular_mass) is not None:  # The algebraic components only follow.
            direction = is_chosen * mass.solve(mass.matrix @ (direction * units)) / units
            if not direction.any():
                return 0.0
        least = _RELEVANT_GROWTH / (self._problem.tmax - candidate.position.t)
        harmless = max(0.1 * self._longest / trial.h, least)
        step = math.sqrt(field.precision) * (largest(y / units) or largest(direction))

        def by_f(vector: Array) -> Array:
            change = field.whole(t, y + step * units * vector) - base
            return is_chosen * rates(change) / units / step

        def by_remainder(vector: Array) -> Array:
            assert linear is not None
            return by_f(vector) - is_chosen * linear.apply(units * vector) / units

        with suppress(StepFailure):  # It fails if y lies at the edge of the domain of f.
            y, base = field.last_at(t, y)
            base = field.completed(y, base)
            rates = self._rates_near(t, y, trial.h)
            rate, residual = _arnoldi(by_f, direction, least, harmless, 2)
            is_unresolved = linear is not None and not rate and residual > _UNRESOLVED * harmless
            if is_unresolved and largest(direction * units / self._control.tolerance(y)) < _UNSEEN:
                # Stiff modes of L hide the rest, and L seldom damps the smooth modes that N feeds.
                rate = _arnoldi(by_remainder, direction, least, harmless, _SHARP)[0]
            return rate
        return 0.0


def _arnoldi(
    product: Callable[[Array], Array], start: Array, least: float, harmless: float, margin: float
) -> tuple[float, float]:
    """Returns the size of an eigenvalue beyond ``margin`` residuals, or zero, and the residual."""
    basis, residual = [start / norm(start)], 0.0
    hessenberg = np.zeros((_LARGEST_SPACE + 1,) * 2, start.dtype)
    for k in range(_LARGEST_SPACE):
        image = product(basis[k])
        for j, vector in enumerate(basis):
            hessenberg[j, k] = np.vdot(vector, image)
            image = image - hessenberg[j, k] * vector
        rest = hessenberg[k + 1, k] = norm(image)
        if not rest < math.inf:
            break
        value, residual = _rightmost(hessenberg[: k + 1, : k + 1], rest)
        if value.real > max(least, margin * residual):
            return float(abs(value)), residual
        if value.real + residual < harmless or (k > 1 and value.real < 0):
            break
        basis.append(image / rest)
    return 0.0, residual


def _rightmost(hessenberg: Array, rest: float) -> tuple[complex, float]:
    """Returns the Ritz value with the largest real part, and its residual."""
    if len(hessenberg) == 1:
        return complex(hessenberg[0, 0]), rest
    values, vectors = np.linalg.eig(hessenberg)
    top = int(values.real.argmax())
    return complex(values[top]), rest * float(abs(vectors[-1, top]))
