"""Values that are known only to lie below a limit."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from ..._linalg.arrays import Array

_DEEP = 30.0  # So many deviations below its limit, a prediction has no effect on the likelihood.
_FAR = 1e3  # So many above it, the curvature is that of an exact value, and its formula cancels.


class Censored(NamedTuple):
    """The likelihood of each is ``Phi(margin)``, with the limit minus the prediction in deviations.

    To second order, that is the likelihood of an exact value with ``weights`` times the precision,
    which lies ``hazards / weights`` deviations below the prediction.
    """

    margins: Array
    hazards: Array
    weights: Array

    @classmethod
    def of(cls, margins: Array) -> "Censored":
        margins = np.minimum(margins.real, _DEEP)
        hazards = math.sqrt(2 / math.pi) / erfcx(-margins / math.sqrt(2))
        return cls(margins, hazards, np.where(margins < -_FAR, 1.0, hazards * (margins + hazards)))

    @property
    def log_likelihood(self) -> float:
        return float(log_ndtr(self.margins).sum())
