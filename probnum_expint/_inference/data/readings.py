"""All values of one experiment as one vector, and what the states predict for them."""

from collections.abc import Iterator

import numpy as np

from ..._guards import checks
from ..._linalg.arrays import EPS, Array
from .names import choices
from .observations import Observations, ParameterValues, is_function, sensors_of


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
        self.values = self.transformed(data.values)
        self.precision = EPS
        """The rounding error of the observable, once it has been called."""
        self.label = "the data" if data.name is None else repr(data.name)

    def transformed(self, table: Array) -> Array:
        """The entries that have a value, on the scale on which the noise is Gaussian."""
        return np.log(table[self.is_used]) if self.data.log else table[self.is_used]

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


class Readings:
    """States are arrays with a row for each of the distinct, ascending ``times``."""

    def __init__(
        self, data: list[Observations], size: int, is_complex: bool, span: tuple[float, float]
    ) -> None:
        self.series = [Series(each, size, is_complex) for each in data]
        every = [
            np.clip(checks.times_within(each.t, "The data's t", *span), *span) for each in data
        ]
        self.times = np.unique(np.concatenate(every))
        self.places = [self.times.searchsorted(np.clip(each.t, *span)) for each in data]
        self.values = np.concatenate([each.values for each in self.series])
        rows = [places[each.is_used.nonzero()[0]] for each, places in zip(self.series, self.places)]
        self.rows = np.concatenate(rows)
        """For each value, its place in ``times``."""
        self.log_jacobian = -sum(float(s.values.sum()) for s in self.series if s.data.log)
        """From the density of the logarithms to that of the values."""

    def traces_with_estimated_noise(self) -> Iterator[Array]:
        """For each such sensor, the places of its values in the order of time."""
        start = 0
        for series in self.series:
            sensors = series.is_used.nonzero()[1]
            if not isinstance(series.data.noise_std, np.ndarray):
                order = start + np.lexsort((self.rows[start : start + len(sensors)], sensors))
                ends = np.unique(np.sort(sensors), return_index=True)[1][1:]
                yield from (each for each in np.split(order, ends) if len(each))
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
