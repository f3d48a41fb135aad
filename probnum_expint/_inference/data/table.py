"""Observations from a long table, with a row for each value."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .cells import CellError, is_missing, number_in
from .labels import label_of
from .names import choices
from .observations import NoiseFunction, Observable, Observations
from .rows import Table, table_of

Noise = float | str | NoiseFunction


def from_table(
    frame: object,
    *,
    time: Hashable,
    value: Hashable,
    observable: Hashable,
    experiment: Hashable = None,
    observed: Mapping[Any, int | Observable | None] | Sequence[Hashable] | Observable | None = None,
    noise_std: Noise | Mapping[Any, Noise] = "sigma",
    log: bool | Collection[Hashable] = False,
    decimal: str = ".",
    missing: Collection[str | float] = (),
) -> list[Observations] | dict[Hashable, list[Observations]]:
    """The ``data`` of a fit: a list of :class:`Observations`, or one list for each experiment.

    Rows may come in any order and repeat a time. Those without a value are left out.

    Parameters
    ----------
    frame
        A data frame, a dict of columns, a list of dicts, or the path of a CSV file.
    time, value, observable, experiment
        The names of the columns. ``observable`` may be None if the table has only one.
    observed
        What each observable is: a dict with the index of a component, a function ``(t, y, p)``, or
        None to leave it out; or a list with the name of each component of y. It is not needed if
        the labels are those indices, or if y and the table have just one.
    noise_std
        A number, the name of a column or else of a parameter, or a function ``(prediction, p)``;
        or a dict with one of these for each observable.
    log
        Whether the noise is Gaussian on the logarithm, or the observables for which it is.
    decimal
        The decimal mark of numbers that are stored as text: ``"."`` or ``","``.
    missing
        Further cells that mean no value, such as ``["BLQ", -999]``.
    """
    if decimal not in (".", ","):
        raise ValueError(f'decimal is {decimal!r}. Pass "." or ",".')
    table = table_of(frame, [time, value, observable, experiment])
    reader = _Reader(table, decimal, [missing] if isinstance(missing, str) else missing)
    for name, argument in [(time, "time"), (value, "value")]:
        table.column(name, argument)
    labels, keys = reader.labels(observable, "observable"), reader.labels(experiment, "experiment")
    rows = [row for row, cell in enumerate(table.column(value, "value")) if reader.has(cell)]
    if not rows:
        raise ValueError(f"The column {value!r} holds no value. Pass at least one number.")
    present = list(dict.fromkeys(labels(row) for row in rows))
    sensors = _sensors(observed, present)
    groups: dict[tuple[Hashable, Hashable], list[int]] = defaultdict(list)
    for row in rows:
        if labels(row) not in sensors:
            reason = "is not in observed. Add it, with None to leave it out, or correct it"
            raise reader.error(observable, row, reason, choices(labels(row), sensors))
        if sensors[labels(row)] is not None:
            groups[keys(row), labels(row)].append(row)
    if not groups:
        raise ValueError("observed leaves out every observable of the table. Keep at least one.")
    logs = _logged(log, [*sensors])

    found: dict[Hashable, list[Observations]] = {}
    order = list(sensors)
    for key, label in sorted(groups, key=lambda pair: (_sortable(pair[0]), order.index(pair[1]))):
        rows, noise = groups[key, label], _noise_of(noise_std, label)
        columns = [reader.numbers(time, rows), reader.numbers(value, rows, may_lack=True)]
        if label in logs:
            remedy = "Leave log out for this observable, or the value: missing=[{!r}]"
            reader.require_positive(value, rows, columns[1], f"log needs. {remedy}")
        if is_column := isinstance(noise, str) and bool(table.find(noise)):
            columns.append(reader.numbers(noise, rows))
            reader.require_positive(noise, rows, columns[2], "a standard deviation is. Correct it")
        # Sorted, so that not even rounding depends on the order of the rows.
        t, values, *own = np.array(columns)[:, np.lexsort(columns[::-1])]
        name, std = str(value if label is None else label), own[0] if is_column else noise
        sensor = None if sensors[label] is ... else sensors[label]
        series = Observations(t, values, std, sensor, log=label in logs, name=name)
        found.setdefault(key, []).append(series)
    return found[None] if experiment is None else found


class _Reader:
    def __init__(self, table: Table, decimal: str, missing: Collection[str | float]) -> None:
        self._table, self._decimal = table, decimal
        self._markers = {label_of(each) for each in missing}

    def has(self, cell: object) -> bool:
        return not (is_missing(cell) or (self._markers and label_of(cell) in self._markers))

    def error(self, name: Hashable, row: int, reason: str, more: str = "") -> ValueError:
        cell, place = self._table.column(name, "A column")[row], self._table.rows[row]
        shown = cell.item() if isinstance(cell, np.number | np.str_) else cell
        return ValueError(f"In column {name!r}, {place}, {shown!r} {reason}. {more}".strip())

    def labels(self, name: Hashable, argument: str) -> Callable[[int], Hashable]:
        if name is None:
            return lambda row: None
        cells = self._table.column(name, argument)

        def label(row: int) -> Hashable:
            cell = cells[row]  # text such as "NA" may well be a name
            if not cell.strip() if isinstance(cell, str) else is_missing(cell):
                raise self.error(name, row, "is empty, but the row has a value. Label every row")
            is_number = isinstance(cell, str) and re.fullmatch(r"\s*\d+,\d+\s*", cell)
            return label_of(
                str(cell).replace(",", ".") if is_number and self._decimal == "," else cell
            )

        return label

    def numbers(self, name: Hashable, rows: list[int], may_lack: bool = False) -> list[float]:
        cells, found = self._table.column(name, "A column"), []
        for row in rows:
            if is_missing(cells[row]):
                reason = "is empty, but the row has a value. Fill it in, or remove the row"
                raise self.error(name, row, reason)
            try:
                found.append(number_in(cells[row], self._decimal))
            except CellError as error:
                remedy = f", or pass missing=[{str(cells[row]).strip()!r}] to leave it out"
                raise self.error(name, row, f"{error}{remedy * may_lack}") from None
        return found

    def require_positive(
        self, name: Hashable, rows: list[int], numbers: list[float], reason: str
    ) -> None:
        for row, number in zip(rows, numbers):
            if number <= 0:
                raise self.error(name, row, f"is not positive, as {reason.format(number)}")


def _sensors(observed: object, present: list[Hashable]) -> dict[Hashable, Any]:
    """The ellipsis stands for all of y."""
    if isinstance(observed, Mapping):
        return {label_of(label): sensor for label, sensor in observed.items()}
    if isinstance(observed, Collection) and not isinstance(observed, str):
        return {label_of(label): index for index, label in enumerate(observed)}
    if observed is None and all(isinstance(label, int) for label in present):
        return {label: label for label in sorted(present, key=_sortable)}
    if len(present) == 1 and not isinstance(observed, str):
        return {present[0]: ... if observed is None else observed}
    raise ValueError(
        f"The table has the observables {present}. Say what each is: pass observed as a dict with "
        "the index of a component or a function (t, y, p) for each, or as a list with the name of "
        "each component of y."
    )


def _logged(log: object, known: list[Hashable]) -> set[Hashable]:
    if isinstance(log, bool | np.bool_):
        return set(known) if log else set()
    if not isinstance(log, Collection):
        raise TypeError(f"log is {log!r}. Pass True, False or a list of observables.")
    named = [log] if isinstance(log, str) else list(log)
    for label in [each for each in named if label_of(each) not in known]:
        raise ValueError(f"log names {label!r}, which is no observable. {choices(label, known)}")
    return {label_of(each) for each in named if not isinstance(log, Mapping) or log[each]}


def _noise_of(noise_std: Noise | Mapping[Any, Noise], label: Hashable) -> Noise:
    if not isinstance(noise_std, Mapping):
        return noise_std
    by_label = {label_of(key): noise for key, noise in noise_std.items()}
    if label not in by_label:
        raise ValueError(
            f"noise_std has no entry for the observable {label!r}. Add or correct it. "
            + choices(label, noise_std)
        )
    return by_label[label]


def _sortable(label: Hashable) -> tuple[float, str]:
    return (label, "") if isinstance(label, int | float) else (math.inf, str(label))
