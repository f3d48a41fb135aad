"""The controller of collocation, for which a change of the step costs a factorization."""

from .controllers import PIControl

_SAFETY, _SMALLEST_CHANGE, _LARGEST_CHANGE = 0.85, 0.2, 6.0
_WORTHWHILE_CHANGE = 1.25


class PredictiveControl(PIControl):
    """Gustafsson's rule (1994): a growing error is expected to go on growing."""

    _last_step = 0.0

    def judge(self, h: float, error: float | None) -> tuple[bool, float]:
        assert error is not None
        change = _SAFETY * error**-self._power
        if error >= 1:
            self._was_rejected = True
            return False, h * max(change, _SMALLEST_CHANGE)
        if self._last_step:
            trend = h / self._last_step * (self._last_error / error) ** self._power
            change *= min(max(trend, 0.5), 1.0)
        if change > 0.95 and (self._was_rejected or change < _WORTHWHILE_CHANGE):
            change = 1.0
        self._last_step, self._last_error, self._was_rejected = h, max(error, 1e-2), False
        return True, h * min(change, _LARGEST_CHANGE)
