"""Names of columns and parameters, and messages about those that were not found."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 20


def choices(wanted: object, known: Iterable[object]) -> str:
    """The known names, after the one that may have been meant."""
    by_text = {str(name).lower(): name for name in known}
    close = difflib.get_close_matches(str(wanted).lower(), by_text, 1)
    listed = ", ".join(map(repr, list(by_text.values())[:_MOST_LISTED])) or "none"
    guess = f"Did you mean {by_text[close[0]]!r}? " if close else ""
    return f"{guess}There are: {listed}{', ...' * (len(by_text) > _MOST_LISTED)}."


def plain(name: object) -> str:
    """Spaces around the name of a column do not count, nor its case, nor the # of a comment."""
    text = str(name).strip().lstrip("\ufeff").lower()
    return text.lstrip("# ") or text
