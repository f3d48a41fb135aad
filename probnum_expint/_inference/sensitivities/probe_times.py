"""Where a prediction looks at f for brief inputs, whichever times it is asked for."""

import math

import numpy as np

from ..._linalg.arrays import Array
from ..._stepping.checks.interior import WIDEST_GAP

_NARROWEST_GAP = 1e-3  # This is a share of the span.
_MOST_EVEN_GAPS = 20_000  # Later ones grow in proportion to the time, so that any forecast ends.


def prediction_probes(span: tuple[float, float], data: Array, stops: Array, end: float) -> Array:
    """The data's times, and up to ``end`` a grid as fine as the fit was at its finest."""
    t0, tmax = span
    gaps = np.diff(np.unique(np.concatenate([span, data, stops.clip(t0, tmax)]))) / (tmax - t0)
    finest = gaps.min(where=gaps > 1e-9, initial=1.0)  # The others are rounding.
    gap = (tmax - t0) * min(max(0.99 * finest, _NARROWEST_GAP), WIDEST_GAP)
    count = (end - t0) / gap
    even = np.arange(min(count, _MOST_EVEN_GAPS))
    logs = np.arange(math.log(_MOST_EVEN_GAPS), math.log(count), 1 / _MOST_EVEN_GAPS)
    return np.union1d(data, t0 + gap * np.append(even, np.exp(logs)))
