"""The header and the rows of a text file, with cells between delimiters or spaces."""

import codecs
import csv
import itertools
import pathlib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from .names import plain

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t| "
_LINES_ABOVE_THE_HEADER = 50
_NUMBER = re.compile(r"[+\-\u2212]?(\d+|\d*[.,]\d+|\d+\.)([eE][+-]?\d+)?")
# A spreadsheet's error, such as #DIV/0!, is no comment.
_HASH = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_REMARK = re.compile(r"\s*#[#\s]")


class Record(NamedTuple):
    line: int
    cells: list[str]
    text: list[str]  # There are several lines if a quoted cell has line breaks.
    is_closed: bool  # This says whether all its quotes are closed.

    @property
    def has_hash(self) -> bool:
        return bool(_HASH.match(self.text[0]))


class Header(NamedTuple):
    names: list[str]
    delimiter: str
    record: Record


def read_file(
    path: pathlib.Path, numeric: Sequence[object], labels: Sequence[object]
) -> tuple[list[str], list[Record]]:
    """The names of the columns that are wanted tell the header from the lines above it."""
    lines = re.split(r"\r\n?|\n", _decoded(path))
    header = _header(lines, {plain(name) for name in [*numeric, *labels]})
    if header is None:
        raise ValueError(f"{path} is empty. Pass a file with a header and a row for each value.")
    names, delimiter, own = header
    numbers = [i for i, name in enumerate(names) if plain(name) in map(plain, numeric)]
    following = _records(lines, delimiter, own.line - 1 + len(own.text))
    # The header comes again where files were joined.
    records = [each for each in following if each.cells != own.cells]
    records = _without_comments(records, 0 in numbers, path)
    for record in [own, *records]:
        # Two stray quotes make one cell of the rows between them.
        rows = len(record.text) > 1 and sum(_is_row(x, delimiter, numbers) for x in record.text)
        if rows > (0 if record is own else 1) or not record.is_closed:
            raise ValueError(
                f"Line {record.line} of {path} opens a quote that is not closed in its row: "
                f"{record.text[0]!r}. Close or remove it."
            )
    for line, cells, *_ in records:
        rest = "".join(cells[len(names) :]).strip()
        if rest and not rest.startswith("#"):
            raise ValueError(
                f"Line {line} of {path} has more cells than the header: {cells}. Name every "
                "column, and put numbers with a decimal comma, or text with spaces, in quotes."
            )
        filled = itertools.takewhile(lambda cell: not _REMARK.match(cell + " "), cells)
        if delimiter == " " and len(list(filled)) < len(names):
            raise ValueError(
                f"Line {line} of {path} has fewer cells than the header {names}: {cells}. Spaces "
                "do not show which is missing. Write NA for it, and quote a name with spaces."
            )
    return names, records


def _header(lines: list[str], wanted: set[str]) -> Header | None:
    found = []
    for kind, delimiter in enumerate(_DELIMITERS):
        records = list(itertools.islice(_records(lines, delimiter, 0), _LINES_ABOVE_THE_HEADER))
        for place, record in enumerate(records):
            below = next((each.cells for each in records[place + 1 :] if not each.has_hash), [])
            for cells in _spellings(record, delimiter):
                width = max((i + 1 for i, name in enumerate(cells) if name.strip()), default=0)
                rank = (
                    len(wanted & {*map(plain, cells)}),
                    len(cells) > 1 and len(below) != 1,
                    not (record.has_hash or delimiter == " "),
                    len(cells) == len(below) if record.has_hash or delimiter == " " else True,
                    not record.has_hash,
                    record.has_hash and sum(map(_is_number, below)),
                    place if record.has_hash else -place,  # A comment next to the rows names them.
                    -kind,
                )
                found.append((rank, Header(cells[:width], delimiter, record)))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _spellings(record: Record, delimiter: str) -> list[list[str]]:
    """``numpy.savetxt`` writes its header as a comment, whatever delimiter that has."""
    if not record.has_hash:
        return [record.cells]
    bare = record.text[0].lstrip("# \t")
    found = [next(_reader([bare], each)) for each in dict.fromkeys(delimiter + _DELIMITERS)]
    return found if delimiter == " " else [record.cells, *found]  # The # may also name a column.


def _reader(lines: Iterable[str], delimiter: str) -> "Reader":
    if delimiter == " ":
        lines = (line.expandtabs().strip() for line in lines)
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _records(lines: list[str], delimiter: str, start: int) -> Iterator[Record]:
    """One at a time, so that a stray quote in a title or a comment affects no other line."""
    while start < len(lines):
        end = start + 1 if _HASH.match(lines[start]) else len(lines)
        # Only an open quote reads on into the line that is added here.
        source = itertools.chain(map(lines.__getitem__, range(start, end)), [""])
        reader, cells, is_closed = _reader(source, delimiter), [lines[start]], False
        with suppress(csv.Error):  # The reader refuses a cell that grows too long.
            cells, is_closed = next(reader), start + reader.line_num <= end
        text = lines[start : start + (reader.line_num if is_closed else 1)]
        if lines[start].strip():
            yield Record(start + 1, cells, text, is_closed)
        start += len(text)


def _is_row(line: str, delimiter: str, numbers: list[int]) -> bool:
    cells = next(_reader([line.replace('"', "")], delimiter))
    return len(cells) > 1 and any(_is_number(cells[i]) for i in numbers if i < len(cells))


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def _without_comments(records: list[Record], is_numeric: bool, path: pathlib.Path) -> list[Record]:
    """A # at the start of a row may also belong to a label, such as #1. ``is_numeric`` is of the
    first column."""
    labels = {r.cells[0].strip() for r in records if not r.has_hash and "".join(r.cells).strip()}
    found = []
    for each in records:
        if not each.has_hash:
            found.append(each)
            continue
        first = each.cells[0].strip().removeprefix("#")
        if is_numeric or len(each.cells) == 1 or _REMARK.match(each.text[0]) or first in labels:
            continue
        if labels:
            raise ValueError(
                f"Line {each.line} of {path} may be a comment, or a row of {each.cells[0]!r}. Put "
                "a space after the # to leave it out, or that cell in quotes to keep it."
            )
        found.append(each)
    return found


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
