"""Labels of observables and experiments, which a spreadsheet may hold as numbers or as text."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Iterator
from numbers import Integral, Real

_DECIMAL = re.compile(r"[+-]?(0|[1-9]\d*)(\.\d*)?")
_AS_PRINTED = re.compile(r"-?\d\.\d+[eE][+-]\d\d+")  # This is how numpy.savetxt prints a number.

Labeller = Callable[[object], Hashable]


def label_of(cell: object) -> Hashable:
    """The same for 1, 1.0, "1" and " 1.0"."""
    if isinstance(cell, tuple):
        return tuple(map(label_of, cell))
    if isinstance(cell, str):
        text = _text_of(cell)
        if not ((_DECIMAL.fullmatch(text) and len(text) <= 15) or _AS_PRINTED.fullmatch(text)):
            return text
        cell = float(text)
    if isinstance(cell, bool) or not isinstance(cell, Real):
        return cell
    if isinstance(cell, Integral):
        return int(cell)
    return int(float(cell)) if float(cell).is_integer() else float(cell)


def labeller(*groups: Iterable[object]) -> Labeller:
    """``label_of``, unless it would merge labels of one group such as 1.1 and 1.10. Then all
    labels count as text."""
    for group in groups:
        spellings: dict[tuple[int, Hashable], str] = {}
        for place, cell in _parts(group):
            if isinstance(label := label_of(cell), float):
                text = _text_of(cell)
                if spellings.setdefault((place, label), text) != text:
                    return _as_text
    return label_of


def _parts(group: Iterable[object]) -> Iterator[tuple[int, object]]:
    for cell in group:
        yield from enumerate(cell if isinstance(cell, tuple) else [cell])


def _as_text(cell: object) -> Hashable:
    if isinstance(cell, tuple):
        return tuple(map(_as_text, cell))
    return _text_of(cell) if isinstance(cell, str | Real) else cell


def _text_of(cell: object) -> str:
    text = cell if isinstance(cell, str) else str(label_of(cell))
    return unicodedata.normalize("NFC", text.strip())
