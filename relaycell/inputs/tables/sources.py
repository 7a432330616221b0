"""Rows of text cells, from a text file, a workbook, or columns in Python."""

import csv
import io
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sized
from itertools import islice
from typing import Any, NamedTuple

from cellcore.config.errors import InputError
from relaycell.inputs.error_context import PlacedError
from relaycell.inputs.tables.headings import OWN, read_heading
from relaycell.inputs.tables.numerals import Exact
from relaycell.inputs.text import Stream

ROWS_ABOVE_HEADER = 100
_DELIMITERS = ",;\t|"

Record = tuple[int, list[str]]  # numbered as a spreadsheet numbers its rows


class Source(NamedTuple):
    """The rows of a table as text, with how the file was split and decoded."""

    records: Iterator[Record]
    delimiter: str = ""
    guessed: str | None = None  # the code page of a file that is not Unicode


def header_score(cells: list[str]) -> tuple[bool, int]:
    """How much a row looks like a header."""
    headings = [heading for cell in cells if cell and (heading := read_heading(cell))]
    own = {heading.quantity for heading in headings if heading.rank == OWN}
    return own >= {"kind", "x_m", "y_m"}, len({heading.quantity for heading in headings})


def best_score(records: Iterable[Record]) -> tuple[bool, int]:
    top = islice(records, ROWS_ABOVE_HEADER + 1)
    return max((header_score(cells) for _, cells in top), default=(False, 0))


def from_text(stream: Stream) -> Source:
    """The delimiter is the one that splits a header into the most headings."""
    if not stream.head.content.strip():
        raise InputError("the file is empty")
    top = stream.head.content[: csv.field_size_limit()]
    scores = {each: best_score(_records(io.StringIO(top), each)) for each in _DELIMITERS}
    delimiter = max(scores, key=scores.__getitem__)
    if scores[delimiter][1] < 2 <= best_score(_records(io.StringIO(top), " "))[1]:
        delimiter = " "
    return Source(_records(stream.lines(), delimiter), delimiter, stream.head.guessed)


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Record]:
    row = 0
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for row, cells in enumerate(reader, 1):
            yield row, [cell.replace("\u200b", "").strip() for cell in cells]
    except csv.Error:
        raise PlacedError(
            f"row {row + 1}", "a cell is too long; is a quotation mark left open?"
        ) from None


def from_columns(given: Any) -> Source:
    """A mapping of columns, a DataFrame, a structured array, or a list of rows as mappings."""
    columns = _columns(given)
    for heading, column in columns:
        if isinstance(column, str | bytes) or not isinstance(column, Sized) or _axes(column) != 1:
            raise InputError(f"the column {heading!r:.40} must hold one value for each row")
        if len(column) != len(columns[0][1]):
            raise InputError(
                f"the column {heading!r:.40} has {len(column):,} values, "
                f"but {columns[0][0]!r:.40} has {len(columns[0][1]):,}"
            )

    def records() -> Iterator[Record]:
        yield 0, [str(heading) for heading, _ in columns]
        values = (each.values() if isinstance(each, Mapping) else each for _, each in columns)
        for row, cells in enumerate(zip(*values, strict=True), 1):
            yield row, [cell_text(cell) for cell in cells]

    return Source(records())


def _axes(column: object) -> int:
    return getattr(column, "ndim", 1)


def _columns(given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        keys = dict.fromkeys(key for row in given for key in row)
        return [(key, [row.get(key) for row in given]) for key in keys]
    if hasattr(given, "reset_index") and any(given.index.names):
        given = given.reset_index()  # pandas keeps such a column apart from the others
    if isinstance(given, Mapping):
        return list(given.items())
    names = getattr(given, "columns", getattr(getattr(given, "dtype", None), "names", None))
    if names is None:
        raise InputError(
            f"it must be a path, a mapping of columns or a DataFrame, not {type(given).__name__}"
        )
    return [(name, given[name]) for name in names]


def cell_text(value: object) -> str:
    if isinstance(value, bool) or type(value).__name__ == "timedelta64":
        return str(value)  # both pass for whole numbers
    if isinstance(value, numbers.Integral):
        return Exact(value)
    if isinstance(value, numbers.Real):
        return "" if value != value else Exact(repr(float(value)).removesuffix(".0"))
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if hasattr(value, "total_seconds") and value == value:
        return f"{value.total_seconds():.9f} s"
    return "" if value is None else str(value).replace("\u200b", "").strip()
