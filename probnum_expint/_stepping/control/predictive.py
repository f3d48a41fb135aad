"""The controller of collocation, for which a change of the step costs a factorization."""

from .controllers import PIControl

_SAFETY, _SMALLEST_CHANGE, _LARGEST_CHANGE = 0.85, 0.2, 6.0
_WORTHWHILE_CHANGE, _RECOVERY = 1.25, 1.5


class PredictiveControl(PIControl):
    """Gustafsson's rule (1994): a growing error is expected to go on growing."""

    _last_step = 0.0
    _largest = _LARGEST_CHANGE

    def judge(self, h: float, error: float | None) -> tuple[bool, float]:
        assert error is not None
        change = _SAFETY * error**-self._power
        if error >= 1:
            self._largest = 1.0
            return False, h * max(change, _SMALLEST_CHANGE)
        if self._last_step:
            trend = h / self._last_step * (self._last_error / error) ** self._power
            change *= min(max(trend, 0.5), 1.0)
        change = min(change, self._largest)
        # The error does not tell where Newton's method fails, so growth resumes slowly.
        self._largest = min(self._largest * _RECOVERY, _LARGEST_CHANGE)
        self._last_step, self._last_error = h, max(error, 1e-2)
        return True, h if 0.95 < change < _WORTHWHILE_CHANGE else h * change
