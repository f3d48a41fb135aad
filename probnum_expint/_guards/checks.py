"""Checks that turn arguments into clean values or say what is wrong with them."""

import math
import numbers
from collections.abc import Iterable, Sequence

import numpy as np

from .._linalg.arrays import Array, all_finite
from .same_time import rounding

MAX_ORDER = 8


class MissingValueError(TypeError, ValueError):
    """None was passed for a number. probnum calls that a ``ValueError``."""


def numeric_array(value: object, name: str) -> Array:
    """A float64 or complex128 copy of ``value``."""
    try:
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(x, numbers.Number) for x in array.flat):
            array = array.astype(complex if any(map(np.iscomplexobj, array.flat)) else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a regular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        kind = MissingValueError if value is None else TypeError
        raise kind(f"{name} must be a number or an array of numbers, got {brief(value)}.")
    return np.array(array, dtype=complex if array.dtype.kind == "c" else float, order="C")


def real_array(value: object, name: str) -> Array:
    array = numeric_array(value, name)
    if array.dtype.kind == "c" or not all_finite(array):
        raise ValueError(f"{name} must be real and finite, got {brief(value)}.")
    return array


def real_number(value: object, name: str) -> float:
    array = real_array(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be a single number, got an array of shape {array.shape}.")
    return float(array.item())


def positive_number(value: object, name: str) -> float:
    number = real_number(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number}. Pass a value above zero.")
    return number


def step_limit(value: object, name: str) -> float:
    """A positive number; None and infinity both mean no limit."""
    is_absent = value is None or (isinstance(value, numbers.Real) and value == math.inf)
    return math.inf if is_absent else positive_number(value, name)


def whole_number(value: object, name: str, lowest: int, highest: float = math.inf) -> int:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and lowest <= number <= highest:
            return int(value if isinstance(value, numbers.Integral) else number)
    allowed = f"from {lowest} to {highest}" if highest < math.inf else f"of at least {lowest}"
    raise ValueError(f"{name} must be an integer {allowed}, got {value!r}.")


def iterations(value: object) -> int:
    return 1 if value is None else whole_number(value, "iterations", 1, 2)


def flag(value: object, name: str) -> bool:
    if not (isinstance(value, numbers.Integral | np.bool_) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def choice(value: object, name: str, options: Sequence[str]) -> str:
    """The option that ``value`` spells in any letter case."""
    for option in options:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise ValueError(f"{name}={value!r} is not supported. Choose from {_listed(options)}.")


def function(value: object, name: str) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be a function {name}(t, y), got {brief(value)}.")


def generator(rng: object) -> np.random.Generator:
    if not isinstance(rng, np.random.Generator | int | np.integer | None):
        raise TypeError(f"rng is {rng!r}. Pass a seed, or numpy.random.default_rng(seed).")
    return np.random.default_rng(rng)


def instance(value: object, name: str, *types: type) -> None:
    if not isinstance(value, types):
        wanted = " or ".join(kind.__name__ for kind in types)
        raise TypeError(f"{name} is {value!r}. Pass an instance of probnum's {wanted}.")


def overrides(part: object, base: type, name: str) -> bool:
    """Whether a subclass, or an assignment to the instance, has replaced a method of ``base``."""
    return name in getattr(part, "__dict__", ()) or getattr(type(part), name) is not getattr(
        base, name
    )


def initial_value(y0: object) -> Array:
    array = np.atleast_1d(numeric_array(y0, "y0"))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(
            f"y0 must be a scalar or a non-empty 1-D array, got shape {array.shape}. "
            "Flatten it with y0.ravel() and reshape inside f."
        )
    if not all_finite(array):
        index = np.flatnonzero(~np.isfinite(array))[0]
        raise ValueError(f"y0[{index}] is {array[index]}. Make every entry of y0 finite.")
    return array


def time_span(t0: object, tmax: object, may_be_endless: bool = False) -> tuple[float, float]:
    if may_be_endless and isinstance(tmax, numbers.Real) and tmax == math.inf:
        return real_number(t0, "t0"), math.inf
    start, end = real_number(t0, "t0"), real_number(tmax, "tmax")
    if not 0 < end - start < math.inf:
        raise ValueError(
            f"tmax must be greater than t0, got t0={start} and tmax={end}. "
            "To integrate backwards, substitute t -> -t in f."
        )
    return start, end


def times(value: object, name: str, allows_infinity: bool = False) -> Array:
    """A scalar or any iterable of times, as a 1-D array in the given order."""
    if isinstance(value, Iterable) and not isinstance(value, Sequence | np.ndarray):
        value = list(value)
    array = np.atleast_1d(numeric_array(value, name))
    if array.dtype.kind == "c" or np.isnan(array).any() or not allows_infinity:
        real_array(value, name)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a time or a 1-D list of times, got shape {array.shape}.")
    return array


def slack_of(t0: float, tmax: float) -> float:
    """How far outside a span a time may lie by rounding alone."""
    ends = [end for end in (t0, tmax) if math.isfinite(end)]
    return rounding(ends[-1], ends[0])


def times_within(value: object, name: str, t0: float, tmax: float) -> Array:
    """Sorted, distinct times in the span; those outside by rounding alone move onto its ends."""
    array = times(value, name)
    clipped = np.clip(array, t0, tmax)
    outside = np.abs(array - clipped) > slack_of(t0, tmax)
    if outside.any():
        raise ValueError(
            f"{name} contains {array[outside][0]}, outside the span [{t0}, {tmax}]. "
            "Remove that time or widen the span."
        )
    return np.unique(clipped)


def _listed(options: Iterable[str]) -> str:
    return ", ".join(repr(option) for option in options)


def brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"a {type(value).__name__} ({text[:40]}...)"
