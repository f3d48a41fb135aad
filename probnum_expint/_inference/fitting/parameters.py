"""The parameters of a fit: their names, starts, bounds and priors."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from ..._guards import checks
from ..._linalg.arrays import Array
from ..data.names import choices
from .labelled import LabelledArray, labels_of, positional_name

_SMALLEST_POSITIVE = 1e-150


@runtime_checkable
class Distribution(Protocol):
    """A frozen one of ``scipy.stats``."""

    def logpdf(self, x: Array | float) -> Array: ...

    def cdf(self, x: Array) -> Array: ...

    def ppf(self, q: Array | float) -> Array: ...

    def support(self) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Parameter:
    """One parameter of a fit, in the user's units throughout.

    Parameters
    ----------
    start
        Where the search begins.
    bounds
        ``(lower, upper)``, either of which may be None or infinite.
    log
        Whether to search on the log scale, which suits a positive parameter of unknown magnitude.
    prior
        A frozen ``scipy.stats`` distribution of the parameter itself, also with ``log``.
    fixed
        Whether to hold it at ``start``.
    """

    start: float
    bounds: tuple[float | None, float | None] | None = None
    _: KW_ONLY
    log: bool = False
    prior: Distribution | None = None
    fixed: bool = False


class NamedValues(dict[str, Any]):
    """The p of the user's functions."""

    _SOURCE = "theta0"

    def __missing__(self, name: str) -> float:
        raise KeyError(
            f"{self._SOURCE} has no parameter {name!r}. Add or correct it. {choices(name, self)}"
        )


class ParameterSpace:
    """Vectors ``theta`` hold all parameters, also the fixed ones, in the user's units."""

    def __init__(self, theta0: object, bounds: object) -> None:
        self.is_named = isinstance(theta0, Mapping)
        self.is_labelled = bool(labels_of(theta0))
        given = _entries(theta0)
        self.names, has_names = list(given), self.is_named or self.is_labelled
        labels = [f"theta0[{k if has_names else i!r}]" for i, k in enumerate(given)]
        if isinstance(bounds, Mapping):
            bounds = {self._own(name): pair for name, pair in bounds.items()}
        pairs = zip(*_parse_bounds(bounds, self.names))
        rows = [_parse(*each) for each in zip(given.values(), labels, pairs)]
        self.start, self.lower, self.upper = np.array(rows).T
        self.is_log = np.array([each.log for each in given.values()], bool)
        self.is_fixed = np.array([each.fixed for each in given.values()], bool)
        self.priors = {
            index: each.prior
            for index, each in enumerate(given.values())
            if each.prior is not None and not each.fixed
        }

    def values(self, theta: Array) -> NamedValues | Array:
        if self.is_labelled:
            return LabelledArray.of(theta, NamedValues(zip(self.names, range(len(theta)))))
        return NamedValues(zip(self.names, theta.tolist())) if self.is_named else theta.copy()

    def _own(self, name: object) -> object:
        aliases = {positional_name(i): own for i, own in enumerate(self.names) if self.is_labelled}
        return name if name in self.names else aliases.get(str(name), name)

    def clip(self, theta: Array) -> Array:
        return np.minimum(np.maximum(theta, self.lower), self.upper)

    def index(self, name: object) -> int:
        if isinstance(name, int | np.integer) and 0 <= name < len(self.names):
            return int(name)
        if (name := self._own(name)) not in self.names:
            raise ValueError(f"There is no parameter {name!r}. {choices(name, self.names)}")
        return self.names.index(name)

    def units(self, theta: Array) -> Array:
        """What a unit step of the search adds to each parameter, to first order."""
        return np.where(self.is_log, theta, 1.0)

    def room(self, theta: Array) -> tuple[Array, Array]:
        """The steps of the search that reach the bounds."""
        low, high = (
            np.where(self.is_log, np.log(bound / theta), bound - theta)
            for bound in (self.lower, self.upper)
        )
        return low, high

    def moved(self, theta: Array, step: Array) -> Array:
        """A step that reaches a bound ends on it exactly."""
        low, high = self.room(theta)
        found = self.clip(np.where(self.is_log, theta * np.exp(step), theta + step))
        found = np.where(step <= low * (1 - 1e-12), self.lower, found)
        return np.where(step >= high * (1 - 1e-12), self.upper, found)

    def penalty(self, theta: Array) -> float:
        """The negative log density of the priors."""
        return -sum(float(prior.logpdf(theta[index])) for index, prior in self.priors.items())

    def penalty_derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The gradient and the curvature, where that is positive, for steps of the search."""
        gradient, curvature = np.zeros((2, len(theta)))
        for index, prior in self.priors.items():
            x = theta[index]
            h = 1e-4 * float(np.ptp(prior.ppf(np.array([0.25, 0.75]))))
            low, high = prior.support()
            h = min(h, 1e-4 * x) if self.is_log[index] else h
            h = min(h, 1e-2 * min(x - low, high - x) or h)
            centre = min(max(x, low + h), high - h)
            left, middle, right = -prior.logpdf(centre + h * np.array([-1, 0, 1]))
            first, second = (right - left) / (2 * h), (left - 2 * middle + right) / h**2
            if self.is_log[index]:
                first, second = x * first, max(x * first, 0) + x * x * second
            if math.isfinite(first + second):
                gradient[index], curvature[index] = first, max(second, 0)
        return gradient, curvature

    def draw(self, rng: np.random.Generator) -> Array:
        """A start from the priors, or within finite bounds, or else near the given one."""
        theta = self.start.copy()
        for index in np.flatnonzero(~self.is_fixed).tolist():
            start, low, high = theta[index], self.lower[index], self.upper[index]
            if index in self.priors:
                prior = self.priors[index]
                theta[index] = prior.ppf(rng.uniform(*prior.cdf(np.array([low, high]))))
            elif self.is_log[index]:
                low = low if low > _SMALLEST_POSITIVE else start / 100
                high = high if high < np.inf else start * 100
                theta[index] = np.exp(rng.uniform(np.log(low), np.log(high)))
            elif high - low < np.inf:
                theta[index] = rng.uniform(low, high)
            elif start:
                theta[index] = start * 10 ** rng.uniform(-1, 1)
            else:
                theta[index] = rng.uniform(max(low, -1), min(high, 1))
        return self.clip(theta)


def _entries(theta0: Any) -> dict[str, Parameter]:
    if isinstance(theta0, Mapping) or labels_of(theta0):
        given = dict(theta0)
        if not given or not all(isinstance(name, str) for name in given):
            raise ValueError(f"theta0 has the keys {list(given)}. Name each parameter by a string.")
    elif isinstance(theta0, list | tuple) and any(isinstance(each, Parameter) for each in theta0):
        given = {positional_name(index): each for index, each in enumerate(theta0)}
    else:
        start = np.atleast_1d(checks.real_array(theta0, "theta0"))
        if start.ndim != 1 or not start.size:
            raise ValueError(
                f"theta0 has shape {start.shape}. Pass a dict or a flat list of numbers."
            )
        given = {positional_name(index): each for index, each in enumerate(start)}
    return {
        k: each if isinstance(each, Parameter) else Parameter(each) for k, each in given.items()
    }


def _parse(given: Parameter, label: str, outer: tuple[float, float]) -> tuple[float, float, float]:
    """The start and the bounds."""
    start, (low, high) = checks.real_number(given.start, label), outer
    own = _pair(given.bounds, f"The bounds of {label}")
    low, high = max(low, own[0]), min(high, own[1])
    if not low < high:
        raise ValueError(
            f"{label} has the bounds ({low}, {high}). Put the lower one below the upper one; to "
            "hold a parameter, pass fixed=True."
        )
    if checks.flag(given.fixed, f"fixed of {label}"):
        return start, min(low, start), max(high, start)
    if checks.flag(given.log, f"log of {label}"):
        if start <= 0:
            raise ValueError(
                f"{label} starts at {start}, but log=True needs a positive start. Pass a rough "
                "guess of its size, or leave log out."
            )
        low = max(low, min(_SMALLEST_POSITIVE, start))
    if given.prior is not None:
        if not isinstance(given.prior, Distribution) or hasattr(given.prior, "freeze"):
            raise TypeError(
                f"The prior of {label} is {given.prior!r}. Pass a frozen continuous distribution, "
                "such as scipy.stats.norm(1.0, 0.5)."
            )
        if not np.isfinite(given.prior.logpdf(start)):
            raise ValueError(
                f"{label} starts at {start}, where its prior has no finite, positive density. "
                "Start inside the prior's support."
            )
        support = given.prior.support()
        low, high = max(low, support[0]), min(high, support[1])
    if not low <= start <= high:
        raise ValueError(
            f"{label} = {start} lies outside its bounds ({low}, {high}). Start within them. The "
            "argument bounds=(lower, upper) holds all lower and then all upper bounds."
        )
    return start, low, high


def _pair(bounds: Any, name: str) -> tuple[float, float]:
    try:
        low, high = (None, None) if bounds is None else bounds
        pair = float(-np.inf if low is None else low), float(np.inf if high is None else high)
    except (TypeError, ValueError):
        pair = np.nan, np.nan
    if np.isnan(pair).any():
        raise ValueError(f"{name} are {bounds!r}. Pass (lower, upper), each a number or None.")
    return pair


def _in_order(side: Any, names: list[str]) -> object:
    """A series of bounds that is labelled with the names may have any order."""
    return [side[name] for name in names] if {*labels_of(side)} == {*names} else side


def _parse_bounds(bounds: object, names: list[str]) -> Array:
    count = len(names)
    if isinstance(bounds, Mapping):
        for name in set(bounds) - set(names):
            raise ValueError(f"bounds names {name!r}, which theta0 lacks. {choices(name, names)}")
        return np.array([_pair(bounds.get(name), f"The bounds of {name!r}") for name in names]).T
    pair = (-np.inf, np.inf) if bounds is None else bounds
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        pair = bounds.lb, bounds.ub
    sides = [_in_order(side, names) for side in pair] if isinstance(pair, Iterable) else []
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, float), count) for side in sides)
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds is {bounds!r}. Pass (lower, upper), each a number or {count} numbers."
        ) from None
    if not (lower < upper).all():
        raise ValueError(
            f"bounds has the lower bounds {lower} and the upper bounds {upper}. Put each lower one "
            "below its upper one, and use infinity for none."
        )
    return np.array([lower, upper])
