"""The error e from its own equation, ``e' = L e + N(y) - N(y - e) + defect``, on the same steps.

``y - e`` then stands where the twin of another method stands. Local errors may cancel in e, while
what e gets wrong of them does not. So a second vector follows the same equation, driven with random
signs by all that is uncertain in a step, and it keeps the error bars from getting too narrow.
If it outgrows e, the equation gives up, and the solve is repeated with a twin of halved steps.
"""

import math
import random

import numpy as np

from ..._linalg.arrays import TINY, Array, norm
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
_ROUGH = 0.2  # N has jumped if its defect is this share of its change over the step.
_MOST_DOUBT = 3  # In errors. It counts once it is far above any local error.
_RUNAWAY, _LARGEST_DOUBT = 3.0, 0.1  # Over the largest norm that y has had.


class ErrorEquation:
    def __init__(self, order: int) -> None:
        self._share = 1 / error_per_difference(order)  # A twin has a part of the error left.
        self._random = random.Random(0)
        self._end: Piece | None = None
        self._twin: Piece | None = None
        self._responses: list[list[Array]] = []
        """The latest responses of N to each of the two vectors."""
        self._kept: list[Array] = []
        """Those to the first, as the steps of the twin hold them."""
        self._size = self._largest = self._largest_local = self.unsettled = 0.0
        """What a further corrector would add to the error, as a share of it."""

    def follow(self, trial: AdamsTrial, start: Piece) -> Followed:
        """The twin's step from ``start``, beside the latest ``trial``."""
        sweeps, y, second, end = trial.sweeps, trial.modes, trial.second, trial.step().end
        model, share = end.model, self._share
        if self._end is not trial.start or self._twin is not start:
            self._restart(trial, (trial.start.value - start.value) / share)
        # Without damping, the error of an amplitude feeds that of a phase for ever, and a low order
        # turns that growth into a swing. A high one needs an error that is smooth in time.
        is_smooth = self._size > _SMOOTH * trial.local_size and model.damping * trial.h < 1
        order = min(ERROR_ORDER if is_smooth else DOUBT_ORDER, trial.order)
        older, doubts = self._responses[0][:order], self._responses[1][: min(order, DOUBT_ORDER)]
        signs = self._random.getrandbits(2)
        shares = (signs & 1 or -1) * _UNCERTAIN_SHARE, (signs >> 1 or -1) * _UNCERTAIN_SHARE
        # The local error counts on a smooth defect, which cancels in the modes that swing.
        before, swings = end.forcings[0].values[1], model.frequency * trial.h > math.pi
        if swings and norm(sweeps.defect) > _ROUGH * norm(second - before):
            sweeps.errors[1][:] += shares[0] * trial.sudden_effect(sweeps.defect)
        sweeps.carry(y, (older, doubts), shares)
        values = [_value_at(trial, trial.t, y, second, point) for point in sweeps.points]
        (response, to_doubt, value, signed), sizes = sweeps.settle(y, second, values, share)
        error, doubt, error_change, doubt_change = sizes
        responses, size = [trial.kept(response), *self._kept[: len(older)]], trial.norm
        newest = responses[0]

        negligible = trial.remainder.rounding * size + TINY
        self._largest = largest = max(self._largest, size)
        if not error < _RUNAWAY * largest + negligible:
            raise StepFailure("the equation of the error became unstable")
        self._largest_local = max(self._largest_local, trial.local_size, negligible)
        if doubt > _MOST_DOUBT * error and doubt > _SMOOTH * self._largest_local:
            raise StepFailure("the local errors cancel too closely for the equation of the error")
        contraction, both = trial.contraction, error + doubt + negligible
        self.unsettled = contraction * error_change / both
        is_unsettled = contraction * error_change > _LARGEST_UNSETTLED * (error + negligible)
        if is_unsettled or len(older) > DOUBT_ORDER:
            response = second - _value_at(trial, trial.t, y, second, y - sweeps.errors[0])
            newest = trial.kept(response)
        if contraction * doubt_change > _LARGEST_UNSETTLED * both:
            to_doubt = second - _value_at(trial, trial.t, y, second, y - sweeps.errors[1])
        doubts = [to_doubt, *doubts[: DOUBT_ORDER - 1]]
        if doubt > (most := _LARGEST_DOUBT * largest + negligible):
            for vector in (sweeps.errors[1], signed, *doubts):
                vector *= most / doubt
        self._responses, self._size = [[response, *older[: ERROR_ORDER - 1]], doubts], error
        self._kept = [newest, *responses[1:ERROR_ORDER]]

        # The defect at the middle raises the order of the twin's polynomial.
        whole, left = end.forcings
        defect = trial.kept(sweeps.defect) if trial.is_compact else sweeps.defect.copy()
        forcings = [
            whole,
            Forcing(left.lags, left.values, 1 - share, left.zeros),
            Forcing([trial.h / 2, *whole.lags], [defect], share, left.zeros + 1),
            Forcing(whole.lags, responses, -share),
        ]
        twin = Piece(model, end.step, end.sigma, value, start.value, forcings)
        self._end, self._twin = end, twin
        return Followed(
            Step(start, twin), trial.kept(signed), (error, size) if model.keeps_norms else None
        )

    def _restart(self, trial: AdamsTrial, error: Array) -> None:
        """The past of the responses is void after a jump, a break of f or a shift of L."""
        sweeps, y = trial.sweeps, trial.start.value
        t, sweeps.errors[0][:] = trial.t - trial.h * (1 - 1e-9), error  # f may jump at the start.
        self._responses = [[np.zeros_like(y)], [np.zeros_like(y)]]
        if sweeps.errors[0].any() or sweeps.errors[1].any():
            at_y = trial.remainder.at(t, y)
            self._responses = [[at_y - _value_at(trial, t, y, at_y, y - e)] for e in sweeps.errors]
        self._kept = self._responses[0]


def _value_at(trial: AdamsTrial, t: float, y: Array, at_y: Array, point: Array) -> Array:
    try:
        return trial.remainder.at(t, point)
    except StepFailure:  # y lies at the edge of the domain of f, so the other side must serve.
        return 2 * at_y - trial.remainder.at(t, 2 * y - point)
