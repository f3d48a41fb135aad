"""The user's event functions, resets and jumps, checked and isolated like f."""

import inspect
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._guards import checks, same_time
from .._linalg.arrays import Array, all_finite
from .calls import Function, in_present_error_state

HUGE = 1e100
"""It stands for an infinite value of an event function, of which only the sign counts."""


class NotFinite(ValueError):
    """An event function gave NaN, or a change of the state gave NaN or infinity."""


class StateChange:
    """A reset or a jump: ``function(t, y)`` gives the state to go on from."""

    def __init__(self, function: object, name: str) -> None:
        if not callable(function):
            raise TypeError(
                f"{name} is {function!r}. Pass a function of (t, y) that returns the new state, "
                "such as lambda t, y: y + dose."
            )
        self.function, self.name, self._as_user = function, name, in_present_error_state()

    def __call__(self, t: float, y: Array) -> Array:
        result = self._as_user(self.function, t, y.copy())
        if result is None:
            raise ValueError(f"{self.name} returned None. Return the new state.")
        state = np.atleast_1d(checks.numeric_array(result, f"The result of {self.name}"))
        if state.shape != y.shape:
            raise ValueError(
                f"{self.name} returned shape {state.shape}, but y0 has shape {y.shape}. "
                "Return the whole new state, as a flat array."
            )
        if not all_finite(state):
            raise NotFinite(f"{self.name} returned NaN or infinity at t={t}. Make it finite.")
        if state.dtype.kind == "c" and y.dtype.kind != "c":
            raise ValueError(
                f"{self.name} returned complex values for a real state. Pass a complex y0."
            )
        return state.astype(y.dtype, copy=False)


def applied(changes: Iterable[StateChange], t: float, y: Array) -> Array:
    for change in changes:
        y = change(t, y)
    return y


class Opening(NamedTuple):
    """The jumps at t0, and the state before them."""

    y0: Array
    changes: list[StateChange]


class Event:
    """``terminal`` counts the roots at which the solve ends, and is zero for never.

    If the function and its reset are ``adapted``, the given one supplies only the attributes.
    """

    def __init__(
        self,
        function: Function,
        name: str,
        adapted: tuple[Function, Function | None] | None = None,
        counts_start: bool = False,
    ) -> None:
        if not callable(function):
            raise TypeError(f"{name} is {function!r}. Pass a function g(t, y) that gives a number.")
        self._function, reset = adapted or (function, reset_of(function))
        self.name, self._as_user = name, in_present_error_state()
        self.terminal = _count(getattr(function, "terminal", None), name)
        direction = getattr(function, "direction", 0)
        self.direction = int(np.sign(checks.real_number(direction, f"{name}.direction")))
        self.reset = None if reset is None else StateChange(reset, f"{name}.reset")
        self.counts_start = counts_start or bool(self.direction)
        """Whether a zero at t0 is a root."""
        fires = getattr(function, "fires_on_change", None)
        self.fires_on_change = fires is not None and checks.flag(fires, f"{name}.fires_on_change")
        """Whether it is a root if a change of the state carries the function across zero."""
        self.warns_on_change = fires is None and bool(self.terminal or self.reset)

    def __call__(self, t: float, y: Array) -> float:
        value = self._as_user(self._function, t, y.copy())
        number = float(value) if isinstance(value, float) else self._number(value)
        if math.isfinite(number):
            return number
        if math.isnan(number):
            raise NotFinite(
                f"The event function {self.name} returned nan at t={t}. Make it finite on both "
                "sides of its roots."
            )
        return math.copysign(HUGE, number)

    def _number(self, value: object) -> float:
        array = checks.numeric_array(value, f"The result of the event function {self.name}")
        if array.size != 1:
            raise ValueError(
                f"The event function {self.name} returned an array of shape {array.shape}. Return "
                "one number, and pass a list of functions for several events."
            )
        if np.asarray(value).dtype == bool:
            return 1.0 if array.item() else -1.0
        if array.dtype.kind == "c":
            raise ValueError(
                f"The event function {self.name} returned {value!r}. Return a real number that "
                "changes its sign at the event, such as y[0].real - 1."
            )
        return float(array.item())

    def admits(self, direction: int) -> bool:
        return self.direction in (0, direction)


def reset_of(function: object) -> Function | None:
    """An object written for SciPy may have a ``reset`` of its own, which cannot take t and y."""
    reset = getattr(function, "reset", None)
    is_object = not inspect.isfunction(function)
    if not callable(reset):
        return None if is_object else reset
    try:
        kinds = [each.kind for each in inspect.signature(reset).parameters.values()]
    except (TypeError, ValueError):
        return reset
    places = sum(kind < inspect.Parameter.VAR_POSITIONAL for kind in kinds)
    is_unrelated = places < 1 + is_object and inspect.Parameter.VAR_POSITIONAL not in kinds
    return None if is_unrelated else reset


def _count(terminal: object, name: str) -> int:
    if terminal is None or isinstance(terminal, np.bool_):
        return int(bool(terminal))
    if isinstance(terminal, numbers.Real) and float(terminal).is_integer() and not terminal < 0:
        return int(float(terminal))
    raise ValueError(
        f"The `terminal` attribute of {name} is {terminal!r}. Set it to True, False, or the count "
        "of roots at which to stop."
    )


@dataclass(frozen=True)
class Events:
    """All that may interrupt a solve. ``jumps`` ascend, and those at one time keep their order."""

    functions: tuple[Event, ...] = ()
    jumps: tuple[tuple[float, StateChange], ...] = ()
    opening: "Opening | None" = None

    def __bool__(self) -> bool:
        return bool(self.functions or self.jumps)

    @property
    def changes_state(self) -> bool:
        return bool(self.jumps) or any(event.reset for event in self.functions)

    @property
    def can_terminate(self) -> bool:
        return any(event.terminal for event in self.functions)

    def from_start(self, t0: float, y0: Array) -> tuple["Events", Array]:
        """The rest, and y after the jumps at ``t0``."""
        changes, later = [c for t, c in self.jumps if t == t0], [j for j in self.jumps if j[0] > t0]
        opening = Opening(y0, changes) if changes else None
        return Events(self.functions, tuple(later), opening), applied(changes, t0, y0)

    def from_other_start(self, t0: float, y0: Array) -> tuple["Events", Array]:
        """Like ``from_start``, for the rest that it gave."""
        changes = self.opening.changes if self.opening else []
        whole = Events(self.functions, (*((t0, change) for change in changes), *self.jumps))
        return whole.from_start(t0, y0)


NO_EVENTS = Events()


def parse_events(given: object) -> tuple[Event, ...]:
    pairs = named_events(given)
    return tuple(each if isinstance(each, Event) else Event(each, name) for name, each in pairs)


def named_events(given: object) -> list[tuple[str, Function]]:
    if given is None:
        return []
    if callable(given):
        return [(_name("events", given), given)]
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise TypeError(f"events is {given!r}. Pass a function g(t, y), or a list of them.")
    return [(_name(f"events[{index}]", each), each) for index, each in enumerate(given)]


def _name(place: str, function: object) -> str:
    own = getattr(function, "__name__", "")
    return f"{place} ({own})" if own.isidentifier() else place


def parse_jumps(given: object, t0: float, tmax: float) -> tuple[tuple[float, StateChange], ...]:
    if given is None:
        return ()
    remedy = "Pass a list of pairs (time, change), where change(t, y) gives the new state."
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise TypeError(f"jumps is {given!r}. {remedy}")
    times, changes, slack = [], [], checks.slack_of(t0, tmax)
    for index, pair in enumerate(given.items() if isinstance(given, dict) else given):
        name = f"jumps[{index}]"
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise TypeError(f"{name} is {pair!r}. {remedy}")
        t = checks.real_number(pair[0], f"The time of {name}")
        if not t0 - slack <= t <= tmax + slack:
            raise ValueError(
                f"{name} is at t={t}, outside the span [{t0}, {tmax}]. Remove that jump or widen "
                "the span."
            )
        times.append(min(max(t, t0), tmax))
        changes.append(StateChange(pair[1], f"The change of {name}"))
    origin = t0 if math.isfinite(t0) else tmax  # A backward span may have no lower end.
    marks = same_time.joined(np.array([t0, tmax]), np.array(times), origin)
    times = same_time.snapped(np.array(times), marks, origin).tolist()
    return tuple(sorted(zip(times, changes), key=lambda jump: jump[0]))
