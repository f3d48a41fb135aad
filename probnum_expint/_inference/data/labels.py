"""Labels of observables and experiments, which a spreadsheet may hold as numbers or as text."""

import re
import unicodedata
from collections.abc import Hashable
from numbers import Real

_DECIMAL = re.compile(r"[+-]?(0|[1-9]\d*)(\.\d*)?")


def label_of(cell: object) -> Hashable:
    """The same for 1, 1.0, "1" and " 1.0"."""
    if isinstance(cell, str):
        text = unicodedata.normalize("NFC", cell.strip())
        if not _DECIMAL.fullmatch(text) or len(text) > 15:
            return text
        cell = float(text)
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return int(float(cell)) if float(cell).is_integer() else float(cell)
    return cell
