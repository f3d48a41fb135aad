"""The optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_FORMAT = "{l_bar}{bar}| [{elapsed}<{remaining}{postfix}]"


@contextmanager
def progress_bar(is_shown: bool, t0: float, tmax: float) -> Iterator[Callable[[float], None]]:
    """Gives a function that reports the time reached."""
    if not is_shown:
        yield lambda t: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError(
            "progress=True needs tqdm. Install it with `pip install tqdm`, or install this "
            "package with its [progress] extra."
        ) from None

    with tqdm(total=1.0, bar_format=_FORMAT, miniters=0) as bar:

        def report(t: float) -> None:
            bar.set_postfix_str(f"t={t:.6g}", refresh=False)
            bar.n = min((t - t0) / (tmax - t0), 1.0)
            bar.update(0)

        yield report
