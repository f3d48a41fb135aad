"""Data, checked on their own and then against a solution."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ..._guards import checks, memory
from ..._linalg.arrays import Array, Matrix, Operator, all_finite
from .design import Design

ParameterValues: TypeAlias = Any
"""What the user's functions get as p: a dict or an array, like theta0."""
Observable: TypeAlias = Callable[[Array, Array, ParameterValues], ArrayLike]
NoiseFunction: TypeAlias = Callable[[Array, ParameterValues], ArrayLike]


class Observations:
    """Values of some observables of y(t), with independent Gaussian noise.

    Parameters
    ----------
    t
        The times, in any order and with repeats.
    values
        A row for each time and a column for each sensor; a flat list if there is one sensor.
        NaN marks a missing value.
    noise_std
        The standard deviation: a scalar, one for each sensor, or one for each value. To estimate
        it, pass the name of a parameter, a name for each sensor, or a function
        ``(prediction, p)``. pandas objects are matched to ``values`` by their labels.
    observed
        The indices of some components; a dense or sparse matrix or a linear operator with a row
        for each sensor; or a function ``(t, y, p)``, with y of shape ``(len(t), d)``. By default
        all components are observed.
    log
        Whether the noise is Gaussian on the natural logarithm of the values.
    name
        A label for plots and messages.
    before
        Whether the values were taken just before a jump at their time: one flag for all, or one for
        each time. By default they see the state after it.
    lower_limit
        A limit of quantification, with the shapes of ``noise_std``; NaN means none. A value at or
        below it is known only to lie there.
    """

    # What was stored without these has their defaults.
    log: bool = False
    name: str | None = None
    before: Array | bool = False
    lower_limit: Array | None = None

    def __init__(
        self,
        t: ArrayLike,
        values: ArrayLike,
        noise_std: ArrayLike | str | NoiseFunction,
        observed: ArrayLike | Operator | Observable | None = None,
        *,
        log: bool = False,
        name: str | None = None,
        before: ArrayLike = False,
        lower_limit: ArrayLike | None = None,
    ) -> None:
        self.t = checks.times(_numbers(t, "t"), "t")
        self.observed = observed if is_function(observed) else _parse_observed(observed)
        sensors = getattr(self.observed, "shape", [None])[0]
        self.values = _table(_numbers(values, "values"), len(self.t), sensors)
        self.noise_std = _parse_noise(_aligned(noise_std, values), self.values)
        self.log, self.name = checks.flag(log, "log"), name
        self.before = _parse_before(before, len(self.t))
        if lower_limit is not None:
            limits = _numbers(_aligned(lower_limit, values, "lower_limit"), "lower_limit")
            self.lower_limit = _parse_limits(limits, self.values, self.log)
        if self.log:
            _require_positive(self.t, self.known_values)

    @property
    def is_censored(self) -> Array:
        """For each value, whether it is known only to lie at or below its limit."""
        if self.lower_limit is None:
            return np.zeros(self.values.shape, bool)
        return self.values <= self.lower_limit

    @property
    def known_values(self) -> Array:
        """The values, with the limit in place of each censored one."""
        if self.lower_limit is None:
            return self.values
        return np.where(self.is_censored, self.lower_limit, self.values)

    def __repr__(self) -> str:
        label = "" if self.name is None else f" of {self.name}"
        return "<Observations{} at {} times by {} sensors>".format(label, *self.values.shape)


def is_function(observed: object) -> bool:
    return callable(observed) and not hasattr(observed, "shape")


def is_plain(data: Observations) -> bool:
    """Whether the sensors are linear, the noise is known, and all values are ordinary ones."""
    if np.any(data.before) or data.is_censored.any():
        return False
    return isinstance(data.noise_std, np.ndarray) and not (data.log or is_function(data.observed))


def series_of(data: object) -> list[Observations]:
    series = list(data) if isinstance(data, list | tuple) and data else [data]
    for each in series:
        if not isinstance(each, Observations):
            raise TypeError(
                f"data {'is' if each is data else 'holds'} a {type(each).__name__}. Pass "
                "Observations(t, values, noise_std), a list of them, or what from_table gives."
            )
    return series  # type: ignore[return-value]


def sensors_of(data: Observations, size: int, is_complex: bool) -> scipy.sparse.csr_array:
    """For data that are not observed through a function."""
    matrix = _sensor_matrix(data.observed, size)
    if matrix.shape != (data.values.shape[1], size):
        given = "values has" if data.observed is None else "observed has"
        count = data.values.shape[1] if data.observed is None else matrix.shape[1]
        raise ValueError(
            f"{given} {count} columns, but the solution has {size} components. Let observed hold "
            f"the indices of the measured components, or a matrix with {size} columns."
        )
    if not is_complex and "c" in (matrix.dtype.kind, data.values.dtype.kind):
        raise ValueError(
            "values or observed is complex, but the solution is real. Observe the real and the "
            "imaginary parts as separate sensors."
        )
    return matrix


def design_of(data: Observations, size: int, is_complex: bool, t0: float, tmax: float) -> Design:
    """For linear sensors with known noise."""
    checks.times_within(data.t, "The data's t", t0, tmax)
    matrix = sensors_of(data, size, is_complex)
    assert isinstance(data.noise_std, np.ndarray)
    weights = np.divide(
        1, data.noise_std, np.zeros(data.values.shape), where=~np.isnan(data.values)
    )
    return Design(np.clip(data.t, t0, tmax), matrix, weights)


def _numbers(given: object, name: str) -> Array:
    return checks.numeric_array(_with_nan_for_missing(given), name)


def _with_nan_for_missing(given: object) -> object:
    """For None, and for pandas' and NumPy's own marks, also within lists."""
    if isinstance(given, list | tuple):
        return [_with_nan_for_missing(entry) for entry in given]
    if hasattr(given, "isna") and hasattr(given, "to_numpy") and np.any(given.isna()):
        return np.where(given.isna(), np.nan, given.to_numpy(object))
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        return np.where(given.mask, np.nan, given.data)
    if isinstance(given, np.ndarray) and given.dtype == object:
        return _with_nan_for_missing(given.tolist())
    return np.nan if given is None or type(given).__name__ == "NAType" else given


@runtime_checkable
class _Labelled(Protocol):
    """A series or a frame of pandas, which is no dependency."""

    axes: list[Iterable[Hashable]]

    def reindex(self) -> object: ...

    def take(self, indices: list[int], axis: int) -> "_Labelled": ...


def _aligned(noise_std: object, values: object, name: str = "noise_std") -> object:
    """Labelled noise levels in the order of labelled values."""
    if not (isinstance(noise_std, _Labelled) and isinstance(values, _Labelled)):
        return noise_std
    given, wanted = ([list(axis) for axis in each.axes] for each in (noise_std, values))
    # A series runs over the sensors, or else over the rows of a single sensor.
    if len(given) < len(wanted):
        is_for_rows = len(wanted[1]) == 1 and set(given[0]) != set(wanted[1])
        wanted = [wanted[0 if is_for_rows else 1]]
    for axis, (labels, order) in enumerate(zip(given, wanted)):
        has_no_labels = list(range(len(order))) in (labels, order) and set(labels) != set(order)
        if labels == order or len(labels) == 1 or (has_no_labels and len(labels) == len(order)):
            continue
        places = {label: place for place, label in enumerate(labels)}
        if len(places) < len(labels) or not set(order) <= set(places):
            raise ValueError(
                f"{name} has the labels {labels[:8]}, which do not match those of values, "
                f"{order[:8]}, one to one. Give both the same labels, or pass "
                f"{name}.to_numpy() to match them by position."
            )
        noise_std = noise_std.take([places[label] for label in order], axis)
    return noise_std


def _require_positive(t: Array, values: Array) -> None:
    if values.dtype.kind == "c":
        raise ValueError("values is complex, which log=True does not allow. Leave log out.")
    for row, column in np.argwhere(values <= 0)[:1]:
        raise ValueError(
            f"values has {values[row, column]} in row {row}, column {column} (t={t[row]}), but "
            "log=True needs positive values. Pass a lower_limit, mark it as missing with NaN, or "
            "leave log out."
        )


def _parse_noise(given: object, values: Array) -> Array | tuple[str | float, ...] | NoiseFunction:
    """A tuple has a parameter's name or a number for each sensor."""
    if callable(given):
        return given
    sensors = values.shape[1]
    if isinstance(given, str):
        return (given,) * sensors
    is_text = isinstance(given, list | tuple) or getattr(given, "dtype", np.dtype(int)).kind in "OU"
    entries = list(given) if is_text and isinstance(given, Iterable) else []
    if not any(isinstance(entry, str) for entry in entries):
        return _noise(_numbers(given, "noise_std"), values)
    if len(entries) != sensors:
        raise ValueError(
            f"noise_std has {len(entries)} entries, some of them text. Pass numbers, the name of "
            f"a parameter, or a name for each of the {sensors} sensors."
        )
    return tuple(
        str(entry) if isinstance(entry, str) else checks.positive_number(entry, "noise_std")
        for entry in entries
    )


def _table(values: Array, times: int, sensors: int | None) -> Array:
    if values.ndim < 2 and (values.size == times or times == 1):
        values = values.reshape(times, -1) if times else values.reshape(0, sensors or 1)
    if values.ndim != 2 or len(values) != times or sensors not in (None, values.shape[1]):
        raise ValueError(
            f"values has shape {values.shape}. Pass a row for each of the {times} times and a "
            f"column for each sensor: shape ({times}, {sensors or 'd'})."
        )
    if not values.size:
        raise ValueError("values is empty. Pass at least one time and one sensor.")
    if np.isinf(values).any():
        raise ValueError("values contains infinity. Mark a missing value with NaN.")
    return values


def _parse_before(given: ArrayLike, times: int) -> Array:
    flags = np.asarray(given)
    flags = flags[:, 0] if flags.shape == (times, 1) else flags
    if (
        flags.shape not in ((), (times,))
        or flags.dtype.kind in "US"
        or not np.isin(flags, (0, 1)).all()
    ):
        raise ValueError(
            f"before is {checks.brief(given)}. Pass True or False, or one of these for each of the "
            f"{times} times."
        )
    return np.array(np.broadcast_to(flags, times), bool)


def _parse_limits(limits: Array, values: Array, is_log: bool) -> Array:
    if "c" in (limits.dtype.kind, values.dtype.kind):
        raise ValueError("lower_limit needs real values and limits. Leave it out.")
    if (limits == np.inf).any() or (is_log and (np.isfinite(limits) & (limits <= 0)).any()):
        need = "positive, as log=True needs, and finite" if is_log else "finite"
        raise ValueError(f"lower_limit must be {need}. Use NaN where a value has no limit.")
    return _for_each_value(limits, values, "lower_limit")


def _for_each_value(given: Array, values: Array, name: str) -> Array:
    times, sensors = values.shape
    if sensors == 1 and given.shape == (times,):
        given = given[:, None]
    if given.shape not in ((), (1,), (sensors,), (1, sensors), (times, 1), values.shape):
        raise ValueError(
            f"{name} has shape {given.shape}. Pass a scalar, one number for each of the "
            f"{sensors} sensors, or one for each value: shape {values.shape}."
        )
    return np.array(np.broadcast_to(given, values.shape))


def _noise(noise: Array, values: Array) -> Array:
    noise = _for_each_value(noise, values, "noise_std")
    used = noise[~np.isnan(values)]
    if noise.dtype.kind == "c" or not ((used > 0) & (used < np.inf)).all():
        raise ValueError(
            "noise_std must be positive and finite wherever there is a value. Give exact data a "
            "small noise, and mark a missing value with NaN."
        )
    return noise


def _parse_observed(given: ArrayLike | Operator | Observable | None) -> Matrix | None:
    """None, an array of indices, a mask or a CSR array."""
    if given is None:
        return None
    matrix: Matrix
    if hasattr(given, "shape") and not hasattr(given, "__array__"):
        matrix = _with_entries(given)
    elif (matrix := checks.numeric_array(given, "observed")).ndim < 2:
        if np.asarray(given).dtype == bool:
            return scipy.sparse.csr_array(scipy.sparse.identity(matrix.size))[matrix.nonzero()[0]]
        if matrix.dtype.kind == "c" or not all_finite(matrix) or (matrix % 1).any():
            raise ValueError(
                "observed is flat, so it must hold the indices of components. For a weighted sum, "
                "pass a matrix with one row."
            )
        return np.atleast_1d(matrix).astype(int)
    if matrix.ndim != 2:
        raise ValueError(f"observed has shape {matrix.shape}. Pass indices or a 2-D matrix.")
    dtype = complex if matrix.dtype.kind == "c" else float
    matrix = scipy.sparse.csr_array(matrix, dtype=dtype, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not all_finite(matrix.data):
        raise ValueError("observed contains NaN or infinity. Make every entry finite.")
    return matrix


def _with_entries(operator: Operator) -> Matrix:
    if scipy.sparse.issparse(operator):
        return operator
    try:
        return _columns_of(operator.T).T
    except (NotImplementedError, TypeError):  # The operator has no transpose.
        return _columns_of(operator)


def _columns_of(operator: Operator) -> scipy.sparse.csc_array:
    size, places, entries, starts = operator.shape[1], [], [], [0]
    for index in range(size):
        column = np.ravel(operator @ np.eye(1, size, index)[0])
        places.append(np.flatnonzero(column))
        entries.append(column[places[-1]])
        starts.append(starts[-1] + len(places[-1]))
        if index > 100:  # This estimates what all columns would take.
            memory.require(3 * starts[-1] / index * size, False, "observed", "Use fewer sensors")
    parts = np.concatenate(entries), np.concatenate(places), starts
    return scipy.sparse.csc_array(parts, shape=operator.shape)


def _sensor_matrix(observed: Matrix | None, size: int) -> scipy.sparse.csr_array:
    if scipy.sparse.issparse(observed):
        return observed
    indices = np.arange(size) if observed is None else observed
    if len(outside := indices[(indices < -size) | (indices >= size)]):
        raise ValueError(
            f"observed contains the index {outside[0]}, but the solution has {size} components. "
            f"Use indices from 0 to {size - 1}."
        )
    count = len(indices)
    return scipy.sparse.csr_array(
        (np.ones(count), indices % size, np.arange(count + 1)), (count, size)
    )
