"""What a picture of a fit shows."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from .result import FitResult

_POINTS, _MOST_SENSORS = 200, 8


class Curve(NamedTuple):
    """One sensor. Of complex numbers it holds the real part."""

    experiment: str
    observable: str
    is_log: bool
    t: Array
    values: Array
    residuals: Array  # They are in units of the noise.
    times: Array
    mean: Array  # If ``is_log``, the mean and the deviation are those of the logarithm.
    deviation: Array
    is_censored: Array  # Such a value stands at its limit, and has no residual.


def curves_of(result: FitResult, experiment: Hashable) -> list[list[Curve]]:
    """A list for each ``Observations``."""
    problem, found = result._problem(), []
    chosen = problem.experiments
    if experiment is not None:
        chosen = [chosen[problem.place_of(experiment)]]
    for each in chosen:
        readings = each.readings
        times = np.union1d(
            np.linspace(each.model.span[0], readings.times[-1], _POINTS), readings.times
        )
        prediction = result._prediction(problem, each, times)
        p = each.values_for_data(problem.start)
        tables = readings.tables(prediction.states[prediction.places(readings.times)], p)
        for number, (series, table) in enumerate(zip(readings.series, tables)):
            data, residuals = series.data, np.full(table.shape, np.nan)
            differences = series.values - series.transformed(table)
            p = each.values_for_data(problem.start)  # The last band tried other parameters.
            residuals[series.is_used] = differences.real / series.noise(table, p)
            residuals[data.is_censored] = np.nan
            try:
                shown, (mean, deviation) = times, prediction.band(series, times, data.log)
            except (ValueError, IndexError):  # The observable is defined at its own times only.
                order = np.argsort(data.t)
                shown = data.t[order]
                own = readings.times[readings.places[number]]
                band = prediction.band(series, own, data.log, data.t)
                mean, deviation = (part[order] for part in band)
            name = data.name or (f"observations {number}" if len(tables) > 1 else "")
            count = table.shape[1]
            sensors = np.linspace(0, count - 1, min(count, _MOST_SENSORS)).round().astype(int)
            labels = "" if each.key is None else str(each.key), str(name), data.log
            found.append(
                [
                    Curve(
                        *labels,
                        data.t,
                        data.known_values[:, i].real,
                        residuals[:, i],
                        shown,
                        mean[:, i].real,
                        deviation[:, i],
                        data.is_censored[:, i],
                    )
                    for i in sensors
                ]
            )
    return found
