"""An export as an .xlsx workbook: a sheet for each table, typed cells, and never a formula."""

import json
import math
import tempfile
from collections.abc import Iterable, Sequence
from itertools import count
from typing import IO, Any

import xlsxwriter
from xlsxwriter.exceptions import FileCreateError, FileSizeError

from cellcore.config.errors import CellError, InputError
from relaycell.results.export.tables import Export

MAX_ROWS = 2**20 - 1  # of a sheet, below its headings
_EXACT_BELOW = 10**15  # a spreadsheet keeps 15 digits, and a seed may have more


def write_workbook(export: Export, file: IO[bytes]) -> None:
    """`file` is in memory, so an OSError comes from the temporary files that hold the rows."""
    try:
        _write(export, file)
    except OSError as error:
        raise CellError(
            f"cannot write a workbook's temporary files: {error.strerror}; "
            "make room, or set TMPDIR to another folder"
        ) from None


def _write(export: Export, file: IO[bytes]) -> None:
    with tempfile.TemporaryDirectory() as rows_so_far:
        book = xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": rows_so_far})
        for name, columns in export.tables.items():
            rows = len(next(iter(columns.values())))
            for part, start in zip(count(1), range(0, rows, MAX_ROWS)):
                cells = (
                    map(_plain, values[start : start + MAX_ROWS]) for values in columns.values()
                )
                title = name if part == 1 else f"{name} {part}"
                _add_sheet(book, title, list(columns), zip(*cells, strict=True))
        settings = ((key, _setting(value)) for key, value in export.settings.items())
        _add_sheet(book, "settings", ["setting", "value"], settings)
        try:
            book.close()
        except FileSizeError:
            raise InputError("the run is too large for a workbook; export it as .npz") from None
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError


def _plain(value: Any) -> Any:
    return value if isinstance(value, str) else value.item()


def _setting(value: Any) -> Any:
    too_long = isinstance(value, int) and value >= _EXACT_BELOW
    return json.dumps(value) if too_long or isinstance(value, list | dict) else value


def _add_sheet(book: Any, name: str, headings: list[str], rows: Iterable[Sequence[Any]]) -> None:
    sheet = book.add_worksheet(name)
    text, bold = book.add_format({"num_format": "@"}), book.add_format({"bold": True})
    sheet.freeze_panes(1, 0)
    for column, heading in enumerate(headings):
        wide = heading in ("name", "setting", "detail", "allocator", "value", "type")
        sheet.set_column(column, column, 26 if wide else max(len(heading) + 3, 9))
        sheet.write_string(0, column, heading, bold)
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values):
            if isinstance(value, str):
                if value:
                    sheet.write_string(row, column, value, text)
            elif isinstance(value, bool):
                sheet.write_boolean(row, column, value)
            elif value is not None and math.isfinite(value):
                sheet.write_number(row, column, value)
