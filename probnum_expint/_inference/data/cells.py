"""Numbers as people type them into a table."""

import datetime
import math
import re
from collections.abc import Collection
from decimal import Decimal
from numbers import Real

import numpy as np

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "none", ".", "-"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,9}\1\d{1,4}\b.*|\d+:\d\d.*")
_BELOW = re.compile(r"(?:<=?|\u2264)\s*(.*)")
_NOT_QUANTIFIED = re.compile(r"(?i)(?:<|b|below )?\s*(?:ll?oq|lod|lq|ql|dl|ld)|n\.?d\.?")
_BEFORE = dict.fromkeys(["true", "t", "yes", "y", "before", "pre", "predose", "pre-dose"], True)
_BEFORE |= dict.fromkeys(["false", "f", "no", "n", "after", "post", "postdose", "post-dose"], False)
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2013\u2014", "-"))
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_FOR_DATES = (
    "is a date or a duration, but the model's time is a plain number. Convert it to the time since "
    "the start in the model's unit, such as (dates - start) / pandas.Timedelta(hours=1)"
)


class CellError(ValueError):
    """Its message continues a sentence that names the cell."""


def is_missing(cell: object, markers: Collection[str] = ()) -> bool:
    if isinstance(cell, str):
        return cell.strip().translate(_DASHES).lower() in _MISSING or cell.strip() in markers
    if cell is None or cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(cell, Real | Decimal | np.datetime64) and bool(cell != cell)


def number_in(cell: object, decimal: str) -> float:
    if isinstance(cell, _TIMES):
        raise CellError(_FOR_DATES)
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        found = float(cell)
    else:
        found = _parsed(str(cell).strip().translate(_DASHES), decimal)
    if not math.isfinite(found):
        raise CellError("is infinite. Correct it")
    return found


def is_unquantified(cell: object) -> bool:
    return isinstance(cell, str) and bool(_NOT_QUANTIFIED.fullmatch(cell.strip()))


def limit_in(cell: object, decimal: str) -> float | None:
    """The number in a cell such as ``<0.05``."""
    found = _BELOW.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return (
        number_in(found[1], decimal) if found and found[1] and not is_unquantified(cell) else None
    )


def flag_in(cell: object) -> bool:
    text = str(cell).strip().lower()
    if is_missing(cell) or text in _BEFORE:
        return _BEFORE.get(text, False)
    if _NUMBER.fullmatch(text) and float(text) in (0, 1):
        return bool(float(text))
    raise CellError("is neither true nor false. Write 1 for a value from before a jump, and else 0")


def _parsed(text: str, decimal: str) -> float:
    swapped = text.translate(str.maketrans(",.", ".,"))
    meant, other = (text, swapped) if decimal == "." else (swapped, text)
    if _NUMBER.fullmatch(meant):
        return float(meant)
    if _DATE.fullmatch(text):
        raise CellError(_FOR_DATES)
    if _NUMBER.fullmatch(other):
        mark = "," if decimal == "." else "."
        raise CellError(
            f'has a "{mark}". If that is the decimal mark, pass decimal="{mark}"; if it separates '
            "thousands, remove it"
        )
    if _NUMBER.fullmatch(re.sub(r"[,.'\s]", "", text)):
        raise CellError("has separators between its digits. Leave only the decimal mark")
    if is_unquantified(text):
        raise CellError("marks a value below a limit that is not given. Pass it as lower_limit")
    if text[0] in "<>\u2264\u2265" or re.search(r"(?i)blq|bql|loq|lod", text):
        raise CellError(
            "marks a value beyond a limit. Only values below one can be used, written as <0.05 or "
            "as BLQ. Replace it"
        )
    raise CellError("is not a number. Correct it and remove any unit")
