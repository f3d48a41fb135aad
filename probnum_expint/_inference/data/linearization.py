"""Any data as one set of linear sensors with known noise, near the mean of a solution."""

import math

import numpy as np
import scipy.sparse

from ..._guards import memory
from ..._linalg.arrays import Array
from ..._posterior.linear_maps import mapped
from ..._solution.solution import ExponentialSolution
from .censoring import Censored
from .observations import Observations, ParameterValues, is_plain
from .readings import Readings, Series, with_start

_STEP = 1e-6  # This is a share of a component's size.
_LEAST_WEIGHT = 1e-16


def linearized(
    data: list[Observations], solution: ExponentialSolution, p: ParameterValues
) -> tuple[Observations, float]:
    """Also what to add to their log density to get that of the given values.

    The values keep the order of :class:`Readings`, and their residuals in units of the noise. A
    censored value becomes the exact one that says about as much.
    """
    first, trajectory = data[0], solution._result.trajectory
    if len(data) == 1 and is_plain(first):
        return first, 0.0
    model, (t0, tmax) = trajectory.model, trajectory.times[[0, -1]].tolist()
    readings = Readings(data, model.size, model.is_complex, (t0, tmax))
    times = np.maximum(readings.times, t0)
    means = solution._means(times)
    states = with_start(means.copy(), readings.times, t0, solution._result.before_start)
    matrices, masks, values, noises, log_jacobian = [], [], [], [], readings.log_jacobian
    with np.errstate(all="ignore"):
        readings.require_usable(states, p)
        for series, rows, table in zip(
            readings.series, readings.places, readings.tables(states, p)
        ):
            matrix, is_used = series.matrix, series.is_used
            if matrix is None:
                matrix, is_used = _gradients(series, states[rows], p)
            predicted, noise = series.transformed(table), series.noise(table, p)
            slope = np.exp(predicted) if series.data.log else np.ones(len(noise))
            residuals, noise = slope * (series.values - predicted), slope * noise
            log_jacobian += float(np.log(slope[~series.is_censored]).sum())
            if (some := series.is_censored).any():
                at, sensors = (each[some] for each in is_used.nonzero())
                variances = _variances(solution, times[rows[at]], matrix[sensors])
                residuals[some], noise[some], rest = _as_exact(
                    residuals[some], noise[some], variances
                )
                log_jacobian += rest
            values.append((matrix @ means[rows].T).T[is_used] + residuals)
            noises.append(noise)
            matrices.append(matrix)
            masks.append(scipy.sparse.csr_array(is_used))
    is_used = scipy.sparse.block_diag(masks).toarray().astype(bool)
    joined = np.concatenate(values)
    table, noise = np.full(is_used.shape, np.nan, joined.dtype), np.ones(is_used.shape)
    table[is_used], noise[is_used] = joined, np.concatenate(noises)
    times = times[np.concatenate(readings.places)]
    return Observations(times, table, noise, scipy.sparse.vstack(matrices)), log_jacobian


def _variances(
    solution: ExponentialSolution, times: Array, sensors: scipy.sparse.csr_array
) -> Array:
    """Of each sensor at its time."""
    found, times = np.empty(len(times)), solution._known_times(times)
    for t in np.unique(times).tolist():
        rows = np.flatnonzero(times == t)
        found[rows] = mapped(solution._posterior.marginal(t, (0,)), sensors[rows]).variance()
    return found


def _as_exact(margins: Array, noise: Array, variances: Array) -> tuple[Array, Array, float]:
    """Residuals and noises that give y the same mean and variance as the censored values do, one at
    a time. Also what the log density of these lacks."""
    deviations = np.sqrt(noise**2 + variances)
    censored = Censored.of(margins / deviations)
    weights = np.maximum(censored.weights, _LEAST_WEIGHT)
    residuals, widths = -deviations * censored.hazards / weights, deviations / np.sqrt(weights)
    densities = -((residuals / widths) ** 2) / 2 - np.log(math.sqrt(2 * math.pi) * widths)
    wider = np.sqrt(np.maximum(widths**2 - variances, noise**2))
    return residuals, wider, censored.log_likelihood - float(densities.sum())


def _gradients(
    series: Series, states: Array, p: ParameterValues
) -> tuple[scipy.sparse.csr_array, Array]:
    """A sensor for each value, and which of them are read at each time."""
    if states.dtype.kind == "c":
        raise ValueError(
            "observed is a function of a complex solution, which only fit can use, with measured "
            "error bars. Pass a matrix, or solve for the real and the imaginary parts."
        )
    rows, size, t = series.is_used.nonzero()[0], states.shape[1], series.data.t
    what = f"Linearizing {len(rows)} values of a function"
    memory.require(len(rows) * (size + 8 * len(t)), False, what, "Use fewer values, or a matrix")
    sizes = np.abs(states).max(axis=0)
    steps = _STEP * np.maximum(np.abs(states), 1e-2 * np.where(sizes > 0, sizes, 1.0))
    base, gradients = series.observe(t, states.copy(), p), np.empty((len(rows), size))
    for index in range(size):
        moved = states.copy()
        moved[:, index] += steps[:, index]
        change = series.observe(t, moved, p) - base
        gradients[:, index] = change[series.is_used] / steps[rows, index]
    return scipy.sparse.csr_array(gradients), np.arange(len(t))[:, None] == rows
