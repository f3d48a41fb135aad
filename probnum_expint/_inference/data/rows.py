"""The columns of a table, whether it is a data frame, plain Python or a CSV file."""

import os
import pathlib
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

from .files import read_file
from .names import choices, plain


class Table(NamedTuple):
    names: list[Hashable]
    columns: list[list[object]]
    rows: list[str]  # These are the names of the rows in messages.

    def find(self, name: object) -> list[int]:
        """A name that is spelled exactly so comes first."""
        exact = [place for place, each in enumerate(self.names) if each == name]
        return exact or [i for i, each in enumerate(self.names) if plain(each) == plain(name)]

    def column(self, name: object, argument: str) -> list[object]:
        places = self.find(name)
        if len(places) > 1:
            raise ValueError(f"The table has {len(places)} columns {name!r}. Rename all but one.")
        if not places:
            raise ValueError(
                f"{argument}={name!r}, but the table has no such column. "
                + "Pass several columns as a list. " * isinstance(name, tuple)
                + choices(name, self.names)
            )
        return self.columns[places[0]]


def table_of(frame: Any, numeric: list[Hashable], labels: list[Hashable]) -> Table:
    """The columns that are wanted for numbers and for labels show how the table is laid out."""
    if isinstance(frame, str | os.PathLike):
        header, records = read_file(pathlib.Path(frame), numeric, labels)
        return _from_rows(header, [r.cells for r in records], [f"line {r.line}" for r in records])
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        columns = [frame.iloc[:, place].tolist() for place in range(frame.shape[1])]
        columns += [frame.index.get_level_values(name).tolist() for name in levels]
        keys = frame.index.tolist() if frame.index.is_unique and not levels else range(len(frame))
        return Table([*frame.columns, *levels], columns, _called(keys))
    if hasattr(frame, "column_names") and hasattr(frame, "schema"):  # Arrow's
        columns = [_cells(column) for column in frame.columns]
        return Table(list(frame.column_names), columns, _called(range(len(frame))))
    if isinstance(frame, Mapping):
        return _from_dict(frame, {plain(name) for name in numeric})
    names = getattr(getattr(frame, "dtype", None), "names", None) or getattr(frame, "columns", None)
    if names is not None:
        return _from_columns({name: frame[name] for name in names})
    rows = list(frame) if isinstance(frame, Iterable) else [frame]
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError(
            f"frame is a {type(frame).__name__}. Pass a data frame, a dict of columns, a list of "
            "dicts, or the path of a CSV file."
        )
    return _from_records(dict(enumerate(rows)))


def _from_dict(frame: Mapping[Any, Any], wanted: set[str]) -> Table:
    """In any orientation of pandas' ``to_dict``."""
    has_columns = bool(wanted & {*map(plain, frame)})
    if {"columns", "data"} <= frame.keys() and not wanted <= {*map(plain, frame)}:
        names, rows = list(frame["columns"]), [list(row) for row in frame["data"]]
        for place in [place for place, row in enumerate(rows) if len(row) != len(names)]:
            raise ValueError(f"Row {place} of the table does not have a cell for each of {names}.")
        if any(levels := frame.get("index_names", ())):
            keys = frame["index"] if len(levels) > 1 else zip(frame["index"])
            names, rows = [*names, *levels], [[*row, *key] for row, key in zip(rows, keys)]
        return _from_rows(names, rows, _called(frame.get("index", range(len(rows)))))
    if all(isinstance(each, Mapping) for each in frame.values()):
        if not has_columns and any(wanted & {*map(plain, each)} for each in frame.values()):
            return _from_records(frame)
    elif not _are_labelled_alike(frame.values()):
        return _from_columns(frame)
    cells = {name: dict(column.items()) for name, column in frame.items()}
    rows = list(dict.fromkeys(key for column in cells.values() for key in column))
    return Table(list(cells), [[*map(each.get, rows)] for each in cells.values()], _called(rows))


def _are_labelled_alike(columns: Collection[Any]) -> bool:
    """Whether they are series of pandas that have the same rows, in any order."""
    if not all(hasattr(each, "iloc") and each.index.is_unique for each in columns):
        return False
    return len({frozenset(each.index) for each in columns}) == 1


def _from_columns(given: Mapping[Hashable, Any]) -> Table:
    for name, column in given.items():
        if isinstance(column, str | Mapping | Set) or not isinstance(column, Iterable):
            raise TypeError(
                f"The column {name!r} is a {type(column).__name__}. Pass a list for every column, "
                "with a cell for each row."
            )
    columns = [_cells(column) for column in given.values()]
    if len(lengths := {len(column) for column in columns}) > 1:
        found = {name: len(column) for name, column in zip(given, columns)}
        raise ValueError(f"The columns differ in length: {found}. Fill the gaps with None.")
    return Table(list(given), columns, _called(range(max(lengths, default=0))))


def _from_records(rows: Mapping[Any, Mapping[Hashable, object]]) -> Table:
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    return Table(names, [[row.get(name) for row in rows.values()] for name in names], _called(rows))


def _from_rows(
    names: Sequence[Hashable], rows: Sequence[Sequence[object]], called: list[str]
) -> Table:
    columns = [[row[i] if i < len(row) else "" for row in rows] for i in range(len(names))]
    return Table(list(names), columns, called)


def _cells(column: Any) -> list[object]:
    return column.to_pylist() if hasattr(column, "to_pylist") else list(column)


def _called(keys: Iterable[object]) -> list[str]:
    return [f"row {key!r}" for key in keys]
