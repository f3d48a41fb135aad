"""The optional progress bar."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm.auto import tqdm

_FORMAT = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"


class _Display:
    """This is no ``contextmanager``, since that would write to exceptions that pass through."""

    _bar: "tqdm | None"

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


class ProgressBar(_Display):
    """Entering it gives a function that reports the time reached."""

    def __init__(self, is_shown: bool, t0: float, tmax: float) -> None:
        self._t0, self._span = t0, tmax - t0
        self._bar = _new_bar(total=1.0, bar_format=_FORMAT, miniters=0) if is_shown else None

    def __enter__(self) -> Callable[[float], None]:
        return self._report

    def _report(self, t: float) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(f"t={t:.6g}", refresh=False)
            self._bar.n = min((t - self._t0) / self._span, 1.0)
            self._bar.update(0)


class Counter(_Display):
    """Entering it gives a function that counts one more unit of work whose total is unknown."""

    def __init__(self, is_shown: bool, unit: str) -> None:
        self._bar = _new_bar(unit=f" {unit}") if is_shown else None

    def __enter__(self) -> Callable[[], object]:
        return (lambda: None) if self._bar is None else self._bar.update


def _new_bar(**options: object) -> "tqdm":
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError(
            "progress=True needs tqdm. Install it with `pip install tqdm`, or install this "
            "package with its [progress] extra."
        ) from None
    return tqdm(**options)
