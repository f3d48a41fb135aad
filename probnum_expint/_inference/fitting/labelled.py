"""A pandas Series as theta0 is both a list and a dict, and so is all that derives from it."""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from ..._linalg.arrays import Array

_Entry = TypeVar("_Entry")


def labels_of(given: Any) -> list[str]:
    """Empty for anything but a series whose labels are distinct strings."""
    labels = list(given.index) if hasattr(given, "iloc") and given.ndim == 1 else []
    are_names = all(isinstance(each, str) for each in labels) and len({*labels}) == len(labels)
    return labels if are_names else []


def positional_name(index: int) -> str:
    return f"theta[{index}]"


class LabelledArray(np.ndarray):
    """The p of the user's functions. What is computed from it is a plain array."""

    _places: Mapping[str, int] = MappingProxyType({})

    @classmethod
    def of(cls, values: Array, places: Mapping[str, int]) -> "LabelledArray":
        found = np.array(values).view(cls)
        found._places = places
        return found

    def keys(self) -> list[str]:
        return [*self._places]

    def __getitem__(self, key: Any) -> Any:
        return self.view(np.ndarray)[self._places[key] if isinstance(key, str) else key]

    def __getattr__(self, name: str) -> Any:
        if name not in self._places:
            raise AttributeError(
                f"The parameters have no {name!r}. Their labels are {self.keys()}."
            )
        return self[name]

    def copy(self, order: Any = "C") -> "LabelledArray":
        return self.of(self, self._places)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(np.ndarray)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        # A stored f may hold this array.
        return self.of, (self.view(np.ndarray), dict(self._places))


class LabelledDict(dict[str, _Entry]):
    """It also answers to the positional names."""

    def __init__(self, entries: Iterable[tuple[str, _Entry]], names: Sequence[str]) -> None:
        super().__init__(entries)
        self._aliases = {positional_name(index): name for index, name in enumerate(names)}

    def _own(self, key: Any) -> Any:
        return key if super().__contains__(key) else self._aliases.get(key, key)

    def __getitem__(self, key: str) -> _Entry:
        return super().__getitem__(self._own(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._own(key))

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(self._own(key), default)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ([*self.items()],)  # Pickles name only public classes.


class LabelledIndices(tuple[Any, ...]):
    """``in`` also takes their labels."""

    _labels: Sequence[str] = ()

    @classmethod
    def of(cls, indices: Iterable[Any], names: Sequence[str]) -> "LabelledIndices":
        found = cls(indices)
        found._labels = [names[index] for index in found]
        return found

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self._labels
