"""The times that steps must land on, which may never end."""

import itertools
import math
from bisect import bisect_right, insort
from collections.abc import Iterable, Iterator, Sized

import numpy as np
from numpy.typing import ArrayLike

from ..._guards import checks
from ..._linalg.arrays import Array

_LOOKAHEAD = 1000  # An iterator that gives so many times in a row beyond the need is ascending.
_MOST_STOPS = 2_000_000


class Stops:
    """Infinite times are allowed, and like all times outside the span have no effect."""

    def __init__(
        self, given: ArrayLike | Iterable[float] | None, name: str, horizon: float
    ) -> None:
        self._name = name
        self._times: list[float] = []
        self._rest: Iterator[float] | None = None
        self._horizon = -math.inf
        if isinstance(given, Iterable) and not isinstance(given, Sized):
            self._rest = iter(given)
            self._read_beyond(horizon if horizon < math.inf else -math.inf)
        elif given is not None:
            self._times = sorted(self._checked(given))

    def _checked(self, given: ArrayLike | Iterable[float]) -> list[float]:
        times = checks.times(given, self._name, allows_infinity=True)
        return times.tolist()

    def _read_beyond(self, t: float) -> None:
        while self._rest is not None:
            batch = self._checked(list(itertools.islice(self._rest, _LOOKAHEAD)))
            for time in batch:
                insort(self._times, time)
            if len(batch) < _LOOKAHEAD:
                self._rest = None
            elif min(batch) > t:
                self._horizon = min(batch)
                return
            elif len(self._times) > _MOST_STOPS and self._horizon == -math.inf:
                raise ValueError(
                    f"{self._name} gave over {_MOST_STOPS} times without passing t={t}. "
                    "An endless iterator must ascend."
                )

    def after(self, t: float) -> float:
        """The first stop later than ``t``, or infinity."""
        if self._rest is not None and t >= self._horizon:
            self._horizon = -math.inf
            del self._times[: max(bisect_right(self._times, t) - _LOOKAHEAD, 0)]
            self._read_beyond(t)
        index = bisect_right(self._times, t)
        return self._times[index] if index < len(self._times) else math.inf

    def __contains__(self, t: float) -> bool:
        index = bisect_right(self._times, t)
        return index > 0 and self._times[index - 1] == t

    @property
    def known(self) -> Array:
        return np.array(self._times)
