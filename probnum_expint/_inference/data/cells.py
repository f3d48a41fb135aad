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
    if text[0] in "<>\u2264\u2265" or re.search(r"(?i)blq|bql|loq|lod|^n\.?d\.?$", text):
        raise CellError(
            "marks a value beyond a limit of detection, which the likelihood cannot use. Replace "
            "it by a number"
        )
    raise CellError("is not a number. Correct it and remove any unit")
