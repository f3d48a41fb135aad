"""The distinct optima that several starts have found."""

from typing import NamedTuple

import numpy as np

from ..._linalg.arrays import Array
from .laplace import Laplace
from .parameters import ParameterSpace
from .starts import Arrival

SAME_VALUE = 0.05  # Log likelihoods that differ by less count as equal.
_FAR = 3.0  # This is in standard errors.


class Optimum(NamedTuple):
    """One of ``FitResult.optima``, and the number of ``starts`` that ended there."""

    estimates: dict[str, float]
    log_likelihood: float
    starts: int


def distinct_optima(
    arrivals: list[Arrival], space: ParameterSpace, theta: Array, laplace: Laplace
) -> list[tuple[Array, float, int]]:
    """Best first, each with its log likelihood and its count. ``theta`` is the best one."""
    deviations = np.linalg.norm(laplace.root, axis=1) / space.units(theta)
    deviations[[*laplace.undetermined, *laplace.vanished]] = np.inf
    groups: list[list[Arrival]] = []
    for arrival in sorted((x for x in arrivals if x.value < np.inf), key=lambda x: x.value):
        for group in groups:
            first, other = group[0].theta, arrival.theta
            distances = np.abs(np.where(space.is_log, np.log(other / first), other - first))
            is_level = arrival.value - group[0].value < SAME_VALUE
            is_near = (distances <= (_FAR if is_level else 1.0) * deviations).all()
            # A start that stalled at the foot of an optimum belongs to it.
            if is_near and arrival.value - group[0].value < 1:
                group.append(arrival)
                break
        else:
            groups.append([arrival])
    return [(x.theta, space.penalty(x.theta) - x.value, 1 + len(rest)) for x, *rest in groups]
