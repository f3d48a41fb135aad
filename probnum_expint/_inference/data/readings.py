"""All values of one experiment as one vector, and what the states predict for them."""

from collections.abc import Iterator

import numpy as np

from ..._guards import checks, same_time
from ..._linalg.arrays import EPS, Array
from .names import choices
from .observations import Observations, ParameterValues, is_function, sensors_of

_NOTHING = (
    1e-12  # Below this share of its limit, a censored prediction or noise is as good as zero.
)


class ShapeError(TypeError, ValueError):
    """A function of the data returned the wrong shape, which no other parameters would mend."""


class Unusable(ValueError):
    """A prediction or its noise has no likelihood, perhaps only by the solver's error."""


class Series:
    """One ``Observations``, for a solution with ``size`` components."""

    def __init__(self, data: Observations, size: int, is_complex: bool) -> None:
        self.data, self.is_used = data, ~np.isnan(data.values)
        self.matrix = None if is_function(data.observed) else sensors_of(data, size, is_complex)
        self._indices = data.observed if isinstance(data.observed, np.ndarray) else None
        self.is_censored = data.is_censored[self.is_used]
        limits = np.abs(data.known_values[self.is_used])
        self._least = np.where(self.is_censored, _NOTHING * limits, -np.inf)
        self._has_censored = bool(self.is_censored.any())
        self.values = self.transformed(data.known_values)
        self.precision = EPS
        """The rounding error of the observable, once it has been called."""
        self.label = "the data" if data.name is None else repr(data.name)

    def transformed(self, table: Array) -> Array:
        """The entries that have a value, on the scale on which the noise is Gaussian."""
        found = table[self.is_used]
        if not self.data.log:
            return found
        return np.log(np.maximum(found, self._least) if self._has_censored else found)

    def observe(self, t: Array, states: Array, p: ParameterValues) -> Array:
        """``(times, sensors)``."""
        if self._indices is not None:
            return states[:, self._indices]
        if self.matrix is not None:
            return (self.matrix @ states.T).T
        assert callable(self.data.observed)
        # The user's function may reuse its array.
        found = np.array(self.data.observed(t.copy(), states, p))
        if found.dtype == np.float32:
            self.precision, found = float(np.finfo(np.float32).eps), found.astype(float)
        shape = len(t), self.is_used.shape[1]
        if found.shape != shape and not (found.ndim < 2 and found.size == shape[0] * shape[1]):
            raise ShapeError(
                f"observed returned shape {found.shape} for {self.label}, which need {shape}. It "
                "gets y with a row for each time, so component i is y[:, i]."
            )
        return found.reshape(shape)

    def noise(self, prediction: Array, p: ParameterValues) -> Array:
        """Of the entries that have a value."""
        found = self._noise(prediction, p)
        if self._has_censored and callable(self.data.noise_std):  # It may be proportional.
            return np.where(self.is_censored, np.maximum(np.abs(found), self._least), found)
        return found

    def _noise(self, prediction: Array, p: ParameterValues) -> Array:
        given, shape = self.data.noise_std, self.is_used.shape
        if isinstance(given, np.ndarray):
            return given[self.is_used]
        found = np.empty(shape)
        if isinstance(given, tuple):
            found[:] = [_named(each, p) if isinstance(each, str) else each for each in given]
            return found[self.is_used]
        target = found[:, 0] if shape[1] == 1 else found
        result = np.asarray(given(prediction.reshape(target.shape).copy(), p))
        try:
            target[...] = result.reshape(target.shape) if result.shape == shape else result
        except (TypeError, ValueError):
            raise ShapeError(
                f"noise_std returned shape {result.shape} for {self.label}. Return a number, or "
                f"one for each entry of the prediction: shape {target.shape}."
            ) from None
        return found[self.is_used]

    @property
    def noise_names(self) -> Array:
        """For each value, the parameter that is its noise, or the empty string."""
        given = self.data.noise_std if isinstance(self.data.noise_std, tuple) else [""]
        names = np.array([each if isinstance(each, str) else "" for each in given])
        return np.broadcast_to(names, self.is_used.shape)[self.is_used]


def _named(name: str, p: ParameterValues) -> float:
    if not hasattr(p, "keys"):
        raise TypeError(
            f"noise_std names the parameter {name!r}, but no parameters have names. Pass a dict "
            "that holds it: as theta0 to fit, or as parameters to log_likelihood and condition."
        )
    if name not in (names := p.keys()):
        raise ValueError(
            f"noise_std is {name!r}, which is not a parameter, nor a column that from_table "
            f"found. Correct it, or add it to the parameters. {choices(name, names)}"
        )
    return p[name]


def times_to_read(data: Observations, span: tuple[float, float]) -> Array:
    checks.times_within(data.t, "The data's t", *span)
    times, t0 = np.clip(data.t, *span), span[0]
    for row in np.flatnonzero(data.before).tolist():
        earlier = times[row] - 3 * same_time.rounding(times[row], t0)
        times[row] = earlier if earlier > t0 else np.nextafter(t0, -np.inf)
    return times


def with_start(states: Array, times: Array, t0: float, y0: Array | None) -> Array:
    """Puts ``y0``, the state before the jumps at t0, in the rows of earlier times."""
    if y0 is not None and times[0] < t0:
        states[times < t0] = y0
    return states


class Readings:
    """States are arrays with a row for each of the distinct, ascending ``times``.

    Values from before a jump are read a little earlier, which at t0 is just outside the span.
    """

    def __init__(
        self, data: list[Observations], size: int, is_complex: bool, span: tuple[float, float]
    ) -> None:
        self.series = [Series(each, size, is_complex) for each in data]
        every = [times_to_read(each, span) for each in data]
        self.times = np.unique(np.concatenate(every))
        self.places = [self.times.searchsorted(each) for each in every]
        self.values = np.concatenate([each.values for each in self.series])
        rows = [places[each.is_used.nonzero()[0]] for each, places in zip(self.series, self.places)]
        self.rows = np.concatenate(rows)
        """For each value, its place in ``times``."""
        self.is_censored = np.concatenate([each.is_censored for each in self.series])
        logs = (each.values[~each.is_censored] for each in self.series if each.data.log)
        self.log_jacobian = -sum(float(each.sum()) for each in logs)
        """From the density of the logarithms to that of the values."""

    def traces_with_estimated_noise(self) -> Iterator[Array]:
        """For each such sensor, the places of its values in the order of time."""
        start = 0
        for series in self.series:
            sensors = series.is_used.nonzero()[1]
            if not isinstance(series.data.noise_std, np.ndarray):
                order = start + np.lexsort((self.rows[start : start + len(sensors)], sensors))
                ends = np.unique(np.sort(sensors), return_index=True)[1][1:]
                traces = (each[~self.is_censored[each]] for each in np.split(order, ends))
                yield from (each for each in traces if len(each))
            start += len(sensors)

    def tables(self, states: Array, p: ParameterValues) -> list[Array]:
        return [s.observe(s.data.t, states[rows], p) for s, rows in zip(self.series, self.places)]

    def expected(self, states: Array, p: ParameterValues) -> tuple[Array, Array]:
        """The prediction and the noise of each value."""
        pairs = list(zip(self.series, self.tables(states, p)))
        return (
            np.concatenate([series.transformed(table) for series, table in pairs]),
            np.concatenate([series.noise(table, p) for series, table in pairs]),
        )

    def require_usable(self, states: Array, p: ParameterValues) -> None:
        for series, table in zip(self.series, self.tables(states, p)):
            times, noise = series.data.t[series.is_used.nonzero()[0]], series.noise(table, p)
            for index in np.flatnonzero(~np.isfinite(series.transformed(table)))[:1]:
                need = "positive, as log=True needs" if series.data.log else "finite"
                raise Unusable(
                    f"The model predicts {table[series.is_used][index]} for {series.label} at "
                    f"t={times[index]}, which is not {need}. Try other parameters, or leave that "
                    "value out."
                )
            for index in np.flatnonzero(~((noise > 0) & (noise < np.inf)))[:1]:
                raise Unusable(
                    f"noise_std is {noise[index]} for {series.label} at t={times[index]}. It must "
                    "be positive and finite: start its parameters above zero, and add a constant "
                    "to a noise that is proportional to the prediction."
                )
