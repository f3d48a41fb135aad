"""What the loop asks of the control of its steps, and the parts that controllers share."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ... import _compiled
from ..._linalg.arrays import EPS, Array, largest, norm
from ..._problem.problem import Problem

NOTICEABLE_ROUNDING = 0.03  # Rounding errors of so many tolerances spoil a state.
_FINEST_RELATIVE_TOLERANCE = 20 * EPS
_SMALLEST_RELEVANT_SHARE = 1e-6


class StepControl(Protocol):
    first_step: float
    is_fixed: bool
    """Whether all steps have one length, so that no error is needed."""
    can_reject: bool
    has_tolerances: bool
    """Whether a scaled error of 1 separates good steps from bad ones."""

    def tolerance(self, value: Array) -> Array:
        """The error that the user allows in each component, if there are tolerances."""

    def local_tolerance(self, value: Array) -> Array:
        """What a step must meet, which global error control may have tightened."""

    def scaled(self, error: Array, value: Array) -> float | None:
        """The size of ``error`` in tolerances, for a solution near ``value``."""

    def judge(self, h: float, error: float | None, room: float) -> tuple[bool, float]:
        """Whether a step with this scaled error is accepted, and the length to try next.

        After the step, ``room`` is left up to the next time that a step must land on.
        """


def units_of(control: StepControl, y0: Array) -> Array:
    """The size of each component relative to the largest, as its tolerance tells."""
    if not control.has_tolerances:
        return np.ones(len(y0))
    sizes = control.tolerance(np.zeros(len(y0)))
    if 1e-270 < sizes.min() == sizes.max():
        return np.broadcast_to(1.0, len(y0))  # It takes no memory.
    # This applies where atol is zero.
    sizes = np.where(sizes > 1e-270, sizes, control.tolerance(y0))
    return np.where(sizes > 1e-270, np.maximum(sizes / sizes.max(), 1e-100), 1.0)


def relative_tolerance(control: StepControl, y0: Array) -> float:
    """The finest, for components as large as the largest is in its unit."""
    sizes = units_of(control, y0)
    sizes = sizes * (largest(y0 / sizes) or 1.0)
    return float(np.min(control.tolerance(sizes) / sizes))


def even_tolerance(control: StepControl, value: Array, units: Array) -> float:
    """The multiple of ``units`` that is one tolerance near ``value``."""
    size = control.scaled(units, value) if control.has_tolerances else None
    return 1 / size if size else math.inf


class ControlRefusal(Exception):
    """The control will not suggest another step."""


@dataclass
class FixedSteps:
    first_step: float
    is_fixed = True
    can_reject = has_tolerances = False

    def tolerance(self, value: Array) -> Array:
        return np.full(value.shape, math.inf)

    local_tolerance = tolerance

    def scaled(self, error: Array, value: Array) -> None:
        return None

    def judge(self, h: float, error: float | None, room: float) -> tuple[bool, float]:
        return True, self.first_step


class Tolerances(NamedTuple):
    """The checked arguments of adaptive steps."""

    atol: Array
    rtol: Array
    first_step: float | None


class AdaptiveControl:
    """Measures errors against the tolerances. Each method adds its own rule to ``judge`` them."""

    is_fixed = False
    can_reject = has_tolerances = True

    def __init__(self, problem: Problem, tolerances: Tolerances, boldness: float = 1.0) -> None:
        """The first step is ``boldness`` hundredths of the time in which y changes by itself."""
        y0, (atol, rtol, first_step) = problem.y0, tolerances
        self._span = span = problem.span if problem.span < math.inf else max(abs(problem.t0), 1.0)
        self._atol, self._rtol = atol, np.maximum(rtol, _FINEST_RELATIVE_TOLERANCE)
        self._is_relative = atol == 0
        self._has_relative = bool(np.any(self._is_relative))
        if self._has_relative and not y0.any():
            self._atol = np.where(self._is_relative, EPS * span * problem.forcing_size(), atol)
        self._kernels = None if self._has_relative else _compiled.kernels
        self._vectors = [np.atleast_1d(x) for x in (self._atol, self._rtol)]
        if first_step is None:
            with np.errstate(all="ignore"):
                size, speed = (self.scaled(np.abs(x), y0) for x in (y0, problem.slope))
            timescale = max(size, 1.0) / speed if 0 < speed < math.inf else span / 10
            first_step = 0.01 * min(max(boldness * timescale, 1e-30 * span), span)
        self.first_step = first_step

    def tolerance(self, value: Array) -> Array:
        sizes = np.abs(value)
        tolerance = self._atol + self._rtol * sizes
        if self._has_relative:  # A component at zero would need to be exact.
            floor = np.maximum(_SMALLEST_RELEVANT_SHARE * self._rtol, EPS) * largest(sizes) + 1e-300
            tolerance = np.maximum(tolerance, self._is_relative * floor)
        return tolerance

    local_tolerance = tolerance

    def scaled(self, error: Array, value: Array) -> float:
        if self._kernels is not None:
            total = self._kernels.scaled_square(error, value, *self._vectors)
            if 1e-280 < total < 1e280:
                return math.sqrt(total / error.size)
        return norm(error / self.tolerance(value)) / math.sqrt(error.size)

    def judge(self, h: float, error: float | None, room: float) -> tuple[bool, float]:
        raise NotImplementedError


class Tightened:
    """Another control, whose steps must meet ``share`` of its tolerances."""

    def __init__(self, control: StepControl, share: float) -> None:
        self._control, self._share = control, share
        self.first_step, self.is_fixed = control.first_step, control.is_fixed
        self.can_reject, self.has_tolerances = control.can_reject, control.has_tolerances
        self.tolerance, self.judge = control.tolerance, control.judge

    def local_tolerance(self, value: Array) -> Array:
        return self._share * self.tolerance(value)

    def scaled(self, error: Array, value: Array) -> float | None:
        return self._control.scaled(error / self._share, value)


def tightened(control: StepControl, share: float) -> StepControl:
    return control if share == 1 else Tightened(control, share)
