"""Observations from a table, with a row for each value or a column for each observable."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeGuard

import numpy as np

from ..._guards import checks
from .cells import CellError, flag_in, is_missing, is_unquantified, limit_in, number_in
from .labels import Labeller, label_of, labeller
from .names import choices
from .observations import NoiseFunction, Observable, Observations
from .rows import Table, table_of

Noise = float | str | NoiseFunction
Limit = float | str | None


def from_table(
    frame: object,
    *,
    time: Hashable,
    value: Hashable | Sequence[Hashable],
    observable: Hashable = ...,
    experiment: Hashable | Sequence[Hashable] = None,
    observed: Mapping[Any, int | Observable | None] | Sequence[Hashable] | Observable | None = None,
    noise_std: Noise | Mapping[Any, Noise] = "sigma",
    log: bool | Collection[Hashable] = False,
    decimal: str = ".",
    missing: Collection[str | float] = (),
    before: bool | Hashable = False,
    lower_limit: Limit | Mapping[Any, Limit] = None,
) -> list[Observations] | dict[Hashable, list[Observations]]:
    """The ``data`` of a fit: a list of :class:`Observations`, or one list for each experiment.

    Rows may come in any order and repeat a time. Those without a value are left out.

    Parameters
    ----------
    frame
        A data frame, an Arrow table, a dict of columns, a list of dicts, or a text file's path.
    time, value, observable, experiment
        The names of the columns. ``observable`` may be None if the table has only one. For a
        wide table, leave it out and pass a list as ``value``: each column is then an observable.
        With a list as ``experiment``, the keys of the result are tuples.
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
    before
        Whether the values were taken just before a jump at their time, or the column that says so.
    lower_limit
        The limit of quantification: a number or the name of a column, or a dict with one of these
        for some observables. ``BLQ`` and any value up to the limit are known only to lie there. A
        cell such as ``<0.05`` brings its own limit.
    """
    if decimal not in (".", ","):
        raise ValueError(f'decimal is {decimal!r}. Pass "." or ",".')
    values, experiments = _names(value, "value"), _names(experiment, "experiment")
    is_wide = _is_list(value)
    if observable is ... and not is_wide:
        raise TypeError(
            "from_table() needs observable: the column that names what each row measures, or None "
            "if the table has only one observable."
        )
    if is_wide and observable not in (None, ...):
        raise ValueError(
            f"observable is {observable!r}, but value is a list, each of whose columns is an "
            "observable. Leave observable out, or pass a single column as value."
        )
    observable = None if is_wide else observable
    table = table_of(frame, [time, *values], [*_names(observable, "observable"), *experiments])
    reader = _Reader(table, decimal, [missing] if isinstance(missing, str) else missing)
    table.column(time, "time")
    entries = [(name, row) for name in values for row in reader.filled(name)]
    rows = [row for _, row in entries]
    if not rows:
        raise ValueError(
            f"value={value!r}, but the table has no value there. Pass at least one number."
        )
    cells = [n for n, _ in entries] if is_wide else reader.labels(observable, "observable", rows)
    to_label = labeller(cells, observed if isinstance(observed, Collection) else ())
    labels = [*map(to_label, cells)]
    sensors = _sensors(observed, list(dict.fromkeys(labels)), to_label)
    keys = reader.keys(experiments or [None], rows, _is_list(experiment))
    groups: dict[tuple[Hashable, Hashable], list[int]] = defaultdict(list)
    sources: dict[Hashable, Hashable] = {}  # It gives the column of each observable.
    for (name, row), label, key in zip(entries, labels, keys):
        if label not in sensors:
            reason = "is not in observed. Add it, with None to leave it out, or correct it"
            if is_wide:
                raise ValueError(f"The column {name!r} {reason}. {choices(label, sensors)}")
            raise reader.error(observable, row, reason, choices(label, sensors))
        if sources.setdefault(label, name) != name:
            raise ValueError(f"The columns {sources[label]!r} and {name!r} are alike. Rename one.")
        if sensors[label] is not None:
            groups[key, label].append(row)
    if not groups:
        raise ValueError("observed leaves out every observable of the table. Keep at least one.")
    logs = _logged(log, [*sensors], to_label)

    limits = _limits(lower_limit, [*sensors], to_label)

    found: dict[Hashable, list[Observations]] = {}
    order = list(sensors)
    for key, label in sorted(groups, key=lambda pair: (_sortable(pair[0]), order.index(pair[1]))):
        rows, source = groups[key, label], sources[label]
        noise = _noise_of(noise_std, label, to_label)
        times = reader.numbers(time, rows)
        numbers, bounds = reader.measured(source, rows, limits.get(label))
        columns = [times, numbers, bounds, reader.flags(before, rows)]
        if label in logs:
            remedy = "Pass a lower_limit, or leave out log or the value: missing=[{!r}]"
            known = [*map(max, numbers, bounds)]
            reader.require_positive(source, rows, known, f"log needs. {remedy}")
        if is_column := isinstance(noise, str) and bool(table.find(noise)):
            columns.append(reader.numbers(noise, rows))
            reader.require_positive(noise, rows, columns[4], "a standard deviation is. Correct it")
        # Sorted, so that not even rounding depends on the order of the rows.
        t, measured, limit, is_before, *own = np.array(columns)[:, np.lexsort(columns[::-1])]
        title, std = str(source if label is None else label), own[0] if is_column else noise
        sensor = None if sensors[label] is ... else sensors[label]
        series = Observations(
            t,
            measured,
            std,
            sensor,
            log=label in logs,
            name=title,
            before=is_before,
            lower_limit=np.where(limit > -math.inf, limit, math.nan)
            if limit.max() > -math.inf
            else None,
        )
        found.setdefault(key, []).append(series)
    return found[None] if experiment is None else found


def _is_list(given: object) -> TypeGuard[Iterable[Hashable]]:
    """A tuple is one name, as in pandas."""
    return isinstance(given, Iterable) and not isinstance(given, str | bytes | tuple)


def _names(given: object, argument: str) -> list[Hashable]:
    if not _is_list(given):
        return [] if given is None and argument != "value" else [given]
    names = list(given)
    if not names or len({*names}) < len(names):
        raise ValueError(f"{argument} is {names}. List at least one column, and each of them once.")
    return names


class _Reader:
    def __init__(self, table: Table, decimal: str, missing: Collection[str | float]) -> None:
        self._table, self._decimal = table, decimal
        self._markers = {label_of(self._with_point(each)) for each in missing}

    def _with_point(self, cell: object) -> object:
        is_number = isinstance(cell, str) and re.fullmatch(r"\s*-?\d+,\d+\s*", cell)
        return str(cell).replace(",", ".") if is_number and self._decimal == "," else cell

    def filled(self, name: Hashable) -> list[int]:
        """The rows that have a value."""
        return [
            row
            for row, cell in enumerate(self._table.column(name, "value"))
            if not is_missing(cell)
            and not (self._markers and label_of(self._with_point(cell)) in self._markers)
        ]

    def error(self, name: Hashable, row: int, reason: str, more: str = "") -> ValueError:
        cell, place = self._table.column(name, "A column")[row], self._table.rows[row]
        shown = cell.item() if isinstance(cell, np.number | np.str_) else cell
        return ValueError(f"In column {name!r}, {place}, {shown!r} {reason}. {more}".strip())

    def labels(self, name: Hashable, argument: str, rows: list[int]) -> list[object]:
        if name is None:
            return [None] * len(rows)
        cells = self._table.column(name, argument)
        for row in rows:
            cell = cells[row]  # Text such as "NA" may well be a name.
            if not cell.strip() if isinstance(cell, str) else is_missing(cell):
                raise self.error(name, row, "is empty, but the row has a value. Label every row")
        return [self._with_point(cells[row]) for row in rows]

    def keys(self, names: list[Hashable], rows: list[int], as_tuples: bool) -> list[Hashable]:
        """For each row, its labels in the columns that name the experiment."""
        columns = [self.labels(name, "experiment", rows) for name in names]
        keys = zip(*(map(labeller(each), each) for each in columns))
        return [key if as_tuples else key[0] for key in keys]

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

    def measured(
        self, name: Hashable, rows: list[int], given: Limit
    ) -> tuple[list[float], list[float]]:
        """The values, and their lower limits or minus infinity."""
        cells, values, limits = self._table.column(name, "value"), [], []
        of_rows = self._table.column(given, "lower_limit") if isinstance(given, str) else None
        for row in rows:
            limit = -math.inf if given is None or isinstance(given, str) else given
            if of_rows is not None and not is_missing(of_rows[row]):
                (limit,) = self.numbers(given, [row])
            try:
                own = limit_in(cells[row], self._decimal)
            except CellError as error:
                raise self.error(name, row, str(error)) from None
            limits.append(limit if own is None else own)
            is_below = own is not None or (limit > -math.inf and is_unquantified(cells[row]))
            values += limits[-1:] if is_below else self.numbers(name, [row], may_lack=True)
        return values, limits

    def flags(self, given: bool | Hashable, rows: list[int]) -> list[float]:
        if isinstance(given, bool | np.bool_ | None):
            return [float(bool(given))] * len(rows)
        cells, found = self._table.column(given, "before"), []
        for row in rows:
            try:
                found.append(float(flag_in(cells[row])))
            except CellError as error:
                raise self.error(given, row, str(error)) from None
        return found

    def require_positive(
        self, name: Hashable, rows: list[int], numbers: list[float], reason: str
    ) -> None:
        for row, number in zip(rows, numbers):
            if number <= 0:
                raise self.error(name, row, f"is not positive, as {reason.format(number)}")


def _sensors(observed: object, present: list[Hashable], to_label: Labeller) -> dict[Hashable, Any]:
    """The ellipsis stands for all of y."""
    if isinstance(observed, Mapping):
        return {to_label(label): sensor for label, sensor in observed.items()}
    if isinstance(observed, Collection) and not isinstance(observed, str):
        return {to_label(label): index for index, label in enumerate(observed)}
    if observed is None and all(isinstance(label, int) for label in present):
        return {label: label for label in sorted(present, key=_sortable)}
    if len(present) == 1 and not isinstance(observed, str):
        return {present[0]: ... if observed is None else observed}
    raise ValueError(
        f"The table has the observables {present}. Say what each is: pass observed as a dict with "
        "the index of a component or a function (t, y, p) for each, or as a list with the name of "
        "each component of y."
    )


def _logged(log: object, known: list[Hashable], to_label: Labeller) -> set[Hashable]:
    if isinstance(log, bool | np.bool_):
        return set(known) if log else set()
    if not isinstance(log, Collection):
        raise TypeError(f"log is {log!r}. Pass True, False or a list of observables.")
    named = [log] if isinstance(log, str) else list(log)
    for label in [each for each in named if to_label(each) not in known]:
        raise ValueError(f"log names {label!r}, which is no observable. {choices(label, known)}")
    return {to_label(each) for each in named if not isinstance(log, Mapping) or log[each]}


def _limits(
    given: Limit | Mapping[Any, Limit], known: list[Hashable], to_label: Labeller
) -> dict[Hashable, Limit]:
    found = {}
    for label, limit in (
        given.items() if isinstance(given, Mapping) else ((x, given) for x in known)
    ):
        if isinstance(given, Mapping) and to_label(label) not in known:
            raise ValueError(
                f"lower_limit names {label!r}, which is no observable. {choices(label, known)}"
            )
        is_number = not isinstance(limit, str | None)
        key = to_label(label) if isinstance(given, Mapping) else label
        found[key] = checks.real_number(limit, "lower_limit") if is_number else limit
    return found


def _noise_of(noise_std: Noise | Mapping[Any, Noise], label: Hashable, to_label: Labeller) -> Noise:
    if not isinstance(noise_std, Mapping):
        return noise_std
    by_label = {to_label(key): noise for key, noise in noise_std.items()}
    if label not in by_label:
        raise ValueError(
            f"noise_std has no entry for the observable {label!r}. Add or correct it. "
            + choices(label, noise_std)
        )
    return by_label[label]


def _sortable(label: Hashable) -> list[tuple[float, str]]:
    parts = label if isinstance(label, tuple) else [label]
    return [
        (each, "") if isinstance(each, int | float) else (math.inf, str(each)) for each in parts
    ]
