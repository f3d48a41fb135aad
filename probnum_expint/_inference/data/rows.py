"""The columns of a table, whether it is a data frame, plain Python or a CSV file."""

import codecs
import csv
import io
import os
import pathlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .names import choices

_DELIMITERS = ",;\t|"
_LINES_ABOVE_THE_HEADER = 50


class Table(NamedTuple):
    names: list[Hashable]
    columns: list[list[object]]
    rows: list[str]  # what a message calls each

    def find(self, name: object) -> list[int]:
        """Spaces around a name do not count, nor does its case if that leaves no doubt."""
        exact = [place for place, each in enumerate(self.names) if each == name]
        return exact or [i for i, each in enumerate(self.names) if _plain(each) == _plain(name)]

    def column(self, name: object, argument: str) -> list[object]:
        places = self.find(name)
        if len(places) > 1:
            raise ValueError(f"The table has {len(places)} columns {name!r}. Rename all but one.")
        if not places:
            raise ValueError(
                f"{argument}={name!r}, but the table has no such column. "
                + choices(name, self.names)
            )
        return self.columns[places[0]]


def _plain(name: object) -> str:
    return str(name).strip().lstrip("\ufeff").lower()


def table_of(frame: Any, wanted: list[object]) -> Table:
    """The ``wanted`` columns tell a file's header from the lines above it."""
    if isinstance(frame, str | os.PathLike):
        return _from_file(pathlib.Path(frame), wanted)
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        columns = [frame.iloc[:, place].tolist() for place in range(frame.shape[1])]
        columns += [frame.index.get_level_values(name).tolist() for name in levels]
        labels = frame.index.tolist() if frame.index.is_unique and not levels else range(len(frame))
        return Table([*frame.columns, *levels], columns, [f"row {label!r}" for label in labels])
    names = getattr(getattr(frame, "dtype", None), "names", None) or getattr(frame, "columns", None)
    rows = list(frame) if names is None and isinstance(frame, Iterable) else [frame]
    if isinstance(frame, Mapping) or names is not None:
        names = list(frame if names is None else names)
        columns = [list(frame[name]) for name in names]
    elif all(isinstance(row, Mapping) for row in rows):
        names = list(dict.fromkeys(name for row in rows for name in row))
        columns = [[row.get(name) for row in rows] for name in names]
    else:
        raise TypeError(
            f"frame is a {type(frame).__name__}. Pass a data frame, a dict of columns, a list of "
            "dicts, or the path of a CSV file."
        )
    if len(lengths := {len(column) for column in columns}) > 1:
        found = {name: len(column) for name, column in zip(names, columns)}
        raise ValueError(f"The columns differ in length: {found}. Fill the gaps with None.")
    return Table(names, columns, [f"row {row}" for row in range(max(lengths, default=0))])


def _from_file(path: pathlib.Path, wanted: list[object]) -> Table:
    text = _decoded(path)
    readings = [_records(text, delimiter) for delimiter in _DELIMITERS]
    names = {_plain(name) for name in wanted}
    candidates = [
        (len(names & {*map(_plain, cells)}), len(cells) > 1, -place, -kind)
        for kind, records in enumerate(readings)
        for place, (_, cells) in enumerate(records[:_LINES_ABOVE_THE_HEADER])
    ]
    if not candidates:
        raise ValueError(f"{path} is empty. Pass a file with a header and a row for each value.")
    *_, place, kind = max(candidates)
    (_, header), *records = readings[-kind][-place:]
    width = max((i + 1 for i, name in enumerate(header) if name.strip()), default=0)
    records = [each for each in records if each[1] != header]  # as where files were joined
    for line, cells in records:
        if any(cell.strip() for cell in cells[width:]):
            raise ValueError(
                f"Line {line} of {path} has more cells than the header: {cells}. Name every "
                "column, and put numbers with a decimal comma in quotes."
            )
    columns: list[list[object]] = [
        [cells[i] if i < len(cells) else "" for _, cells in records] for i in range(width)
    ]
    return Table(list(header[:width]), columns, [f"line {line}" for line, _ in records])


def _decoded(path: pathlib.Path) -> str:
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw:
        raise ValueError(
            f"{path} is not a text file in UTF-8. Save it as CSV, or pass a data frame, as from "
            "pandas.read_excel."
        )
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _records(text: str, delimiter: str) -> Sequence[tuple[int, list[str]]]:
    """With their line numbers, and without comments."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        found = [(reader.line_num, cells) for cells in reader if cells]
    except csv.Error as error:
        raise ValueError(
            f"Line {reader.line_num} is not CSV ({error}). Check its quotes."
        ) from None
    return [each for each in found if not (each[1][0].startswith("#") and len(each[1]) == 1)]
