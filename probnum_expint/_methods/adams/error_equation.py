"""The error e from its own equation, ``e' = L e + N(y) - N(y - e) + defect``, on the same steps.

``y - e`` then stands where the twin of another method stands. Local errors may cancel in e, while
what e gets wrong of them does not. So a second vector follows the same equation, driven with random
signs by all that is uncertain in a step, and it keeps the error bars from getting too narrow.
If it outgrows e, the equation gives up, and the solve is repeated with a twin of halved steps.
"""

import random

import numpy as np

from ..._linalg.arrays import TINY, Array
from ..._posterior.measured import error_per_difference
from ..._problem.failure import StepFailure
from ..._states.steps import Step
from ..._stepping.protocol import Followed
from .algebra import DOUBT_ORDER, ERROR_ORDER
from .model import Forcing, Piece
from .trial import AdamsTrial

_UNCERTAIN_SHARE = 0.3  # Of a local error, and of a correction of the error.
_LARGEST_UNSETTLED = 0.05  # Beyond it, N is evaluated again, which is more stable.
_SMOOTH = 60  # An error of so many local errors hardly changes in one step.
_MOST_DOUBT = 3  # In errors. It counts once it is far above any local error.
_ROUNDING_ERRORS = 100
_RUNAWAY, _LARGEST_DOUBT = 3.0, 0.1  # Over the largest norm that y has had.


class ErrorEquation:
    _responses: list[list[Array]]
    """The latest responses of N to each of the two vectors."""

    def __init__(self) -> None:
        self._random = random.Random(0)
        self._latest: tuple[Piece, Piece] | None = None
        self._size = self._largest = self._largest_local = self.unsettled = 0.0
        """What a further corrector would add to the error, as a share of it."""

    def follow(self, trial: AdamsTrial, start: Piece) -> Followed:
        """The twin's step from ``start``, beside the latest ``trial``."""
        sweeps, y, second, end = trial.sweeps, trial.modes, trial.second, trial.step().end
        share = 1 / error_per_difference(end.model.order)  # A twin has a part of the error left.
        if self._latest != (trial.start, start):
            self._restart(trial, (trial.start.value - start.value) / share)
        # Without damping, the error of an amplitude feeds that of a phase for ever, and a low order
        # turns that growth into a swing. A high one needs an error that is smooth in time.
        is_smooth = self._size > _SMOOTH * trial.local_size and end.model.damping * trial.h < 1
        order = min(ERROR_ORDER if is_smooth else DOUBT_ORDER, trial.order)
        older, doubts = self._responses[0][:order], self._responses[1][: min(order, DOUBT_ORDER)]
        signs = self._random.getrandbits(2)
        shares = (signs & 1 or -1) * _UNCERTAIN_SHARE, (signs >> 1 or -1) * _UNCERTAIN_SHARE
        sweeps.carry(y, (older, doubts), shares)
        values = [_value_at(trial, trial.t, y, second, point) for point in sweeps.points]
        (*responses, value, signed), (error, doubt, *changes) = sweeps.settle(
            y, second, values, share
        )
        (own,), response, size = end.forcings, [responses[0], *older], trial.norm

        negligible = _ROUNDING_ERRORS * trial.remainder.precision * size + TINY
        self._largest = largest = max(self._largest, size)
        if not error < _RUNAWAY * largest + negligible:
            raise StepFailure("the equation of the error became unstable")
        self._largest_local = max(self._largest_local, trial.local_size, negligible)
        if doubt > _MOST_DOUBT * error and doubt > _SMOOTH * self._largest_local:
            raise StepFailure("the local errors cancel too closely for the equation of the error")
        self.unsettled = trial.contraction * changes[0] / (error + doubt + negligible)
        for k, scale in enumerate((error + negligible, error + doubt + negligible)):
            is_unsettled = trial.contraction * changes[k] > _LARGEST_UNSETTLED * scale
            if is_unsettled or (len(older) > DOUBT_ORDER and not k):
                responses[k] = second - _value_at(trial, trial.t, y, second, y - sweeps.errors[k])
        doubts = [responses[1], *doubts[: DOUBT_ORDER - 1]]
        if doubt > (most := _LARGEST_DOUBT * largest + negligible):
            for vector in (sweeps.errors[1], signed, *doubts):
                vector *= most / doubt
        self._responses, self._size = [[responses[0], *older[: ERROR_ORDER - 1]], doubts], error

        # The value at the middle raises the order of the twin's polynomial.
        better = Forcing(
            [trial.h / 2, *own.lags], [trial.at_middle, second, *own.values[1:]], share
        )
        forcings = [
            better,
            Forcing(own.lags, own.values, 1 - share),
            Forcing(own.lags, response, -share),
        ]
        twin = Piece(end.model, end.step, end.sigma, value, start.value, forcings)
        self._latest = end, twin
        return Followed(Step(start, twin), signed, (error, size))

    def _restart(self, trial: AdamsTrial, error: Array) -> None:
        """The past of the responses is void after a jump, a break of f or a shift of L."""
        sweeps, y = trial.sweeps, trial.start.value
        t, sweeps.errors[0][:] = trial.t - trial.h * (1 - 1e-9), error  # f may jump at the start.
        self._responses = [[np.zeros_like(y)], [np.zeros_like(y)]]
        if any(each.any() for each in sweeps.errors):
            at_y = trial.remainder(t, y)
            self._responses = [[at_y - _value_at(trial, t, y, at_y, y - e)] for e in sweeps.errors]


def _value_at(trial: AdamsTrial, t: float, y: Array, at_y: Array, point: Array) -> Array:
    try:
        return trial.remainder(t, point)
    except StepFailure:  # y lies at the edge of the domain of f, so the other side must serve.
        return 2 * at_y - trial.remainder(t, 2 * y - point)
