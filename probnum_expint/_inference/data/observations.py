"""Data, checked on their own and then against a solution."""

from collections.abc import Hashable, Iterable
from typing import Protocol, runtime_checkable

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ..._guards import checks, memory
from ..._linalg.arrays import Array, Matrix, Operator, all_finite
from .design import Design


class Observations:
    """Values ``observed @ y(t)`` with independent Gaussian noise.

    Parameters
    ----------
    t
        The times, in any order and with repeats.
    values
        A row for each time and a column for each sensor; a flat list if there is one sensor.
        NaN marks a missing value.
    noise_std
        The standard deviation: a scalar, one for each sensor, or one for each value.
    observed
        The indices of some components, or a dense or sparse matrix or a linear operator with a
        row for each sensor. By default all components are observed.
    """

    def __init__(
        self,
        t: ArrayLike,
        values: ArrayLike,
        noise_std: ArrayLike,
        observed: ArrayLike | Operator | None = None,
    ) -> None:
        self.t = checks.times(_numbers(t, "t"), "t")
        self.observed = _parse_observed(observed)
        self.values = _table(_numbers(values, "values"), len(self.t), self.observed)
        self.noise_std = _noise(_numbers(_aligned(noise_std, values), "noise_std"), self.values)

    def __repr__(self) -> str:
        return "<Observations at {} times by {} sensors>".format(*self.values.shape)


def design_of(data: Observations, size: int, is_complex: bool, t0: float, tmax: float) -> Design:
    if not isinstance(data, Observations):
        raise TypeError(
            f"data is a {type(data).__name__}. Pass Observations(t, values, noise_std)."
        )
    checks.times_within(data.t, "The data's t", t0, tmax)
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
    weights = np.divide(
        1, data.noise_std, np.zeros(data.values.shape), where=~np.isnan(data.values)
    )
    return Design(np.clip(data.t, t0, tmax), matrix, weights)


def _numbers(given: object, name: str) -> Array:
    """Also None, and pandas' and NumPy's own marks for a missing value, become NaN."""
    if hasattr(given, "isna") and hasattr(given, "to_numpy") and np.any(given.isna()):
        given = np.where(given.isna(), np.nan, given.to_numpy(object))
    elif isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        given = np.where(given.mask, np.nan, given.data)
    elif isinstance(given, list | tuple):
        given = _with_nan_for_none(given)
    return checks.numeric_array(given, name)


def _with_nan_for_none(given: object) -> object:
    if isinstance(given, list | tuple):
        return [_with_nan_for_none(entry) for entry in given]
    return np.nan if given is None else given


@runtime_checkable
class _Labelled(Protocol):
    """A series or a frame of pandas, which is no dependency."""

    ndim: int
    index: Iterable[Hashable]

    def reindex(self) -> object: ...

    def __getitem__(self, labels: list[Hashable], /) -> object: ...


def _aligned(noise_std: object, values: object) -> object:
    """A pandas series of noise levels is matched to the columns by name."""
    columns = list(getattr(values, "columns", ()))
    if columns and isinstance(noise_std, _Labelled) and noise_std.ndim == 1:
        return noise_std[columns] if set(noise_std.index) == set(columns) else noise_std
    return noise_std


def _table(values: Array, times: int, observed: Matrix | None) -> Array:
    sensors = None if observed is None else observed.shape[0]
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


def _noise(noise: Array, values: Array) -> Array:
    times, sensors = values.shape
    if sensors == 1 and noise.shape == (times,):
        noise = noise[:, None]
    if noise.shape not in ((), (1,), (sensors,), (1, sensors), (times, 1), values.shape):
        raise ValueError(
            f"noise_std has shape {noise.shape}. Pass a scalar, one number for each of the "
            f"{sensors} sensors, or one for each value: shape {values.shape}."
        )
    noise = np.array(np.broadcast_to(noise, values.shape))
    used = noise[~np.isnan(values)]
    if noise.dtype.kind == "c" or not ((used > 0) & (used < np.inf)).all():
        raise ValueError(
            "noise_std must be positive and finite wherever there is a value. Give exact data a "
            "small noise, and mark a missing value with NaN."
        )
    return noise


def _parse_observed(given: ArrayLike | Operator | None) -> Matrix | None:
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
    except (NotImplementedError, TypeError):  # it has no transpose
        return _columns_of(operator)


def _columns_of(operator: Operator) -> scipy.sparse.csc_array:
    size, places, entries, starts = operator.shape[1], [], [], [0]
    for index in range(size):
        column = np.ravel(operator @ np.eye(1, size, index)[0])
        places.append(np.flatnonzero(column))
        entries.append(column[places[-1]])
        starts.append(starts[-1] + len(places[-1]))
        if index > 100:  # what all columns would take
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
