"""A sheet of an .xlsx or .ods workbook, with the values that its formulas last gave."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from cellcore.config.errors import InputError
from relaycell.inputs.notes import tell, warn
from relaycell.inputs.tables.headings import read_heading
from relaycell.inputs.tables.sheet_survey import Survey, survey_ods, survey_xlsx
from relaycell.inputs.tables.sources import ROWS_ABOVE_HEADER, Record, Source, cell_text

MAX_WORKBOOK_BYTES = 2**26  # unpacked


def is_zip(file: io.BufferedReader) -> bool:
    return file.peek(4).startswith(b"PK\x03\x04")


@contextmanager
def open_zip(file: io.BufferedReader, max_bytes: int) -> Iterator[zipfile.ZipFile]:
    """zipfile unpacks no more of a member than the size that is checked here."""
    try:
        with zipfile.ZipFile(file) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > max_bytes:
                raise InputError(f"it unpacks to {size:,} bytes, and the limit is {max_bytes:,}")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError):
        raise InputError("this is a workbook or an archive, but it is damaged") from None


def from_workbook(file: io.BufferedReader, label: str, fits: Callable[[set[str]], bool]) -> Source:
    """The first sheet that has a row of headings for which `fits` holds."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    with open_zip(file, MAX_WORKBOOK_BYTES) as archive:
        survey, checked = _surveyed(archive)
    try:
        book = CalamineWorkbook.from_filelike(checked)
        hidden_last = sorted(
            book.sheets_metadata, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible
        )
        sheets = {
            sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            for sheet in hidden_last
            if sheet.name in survey.spoilt
        }
    except CalamineError as error:
        raise InputError(f"the workbook is damaged: {' '.join(str(error).split()):.80}") from None
    if not any(sheets.values()):
        raise InputError("the workbook is empty")
    fitting = [name for name, rows in sheets.items() if any(map(fits, _quantities(rows)))]
    name = fitting[0] if fitting else next(name for name, rows in sheets.items() if rows)
    if fitting[1:]:
        warn(f"{label}: read the sheet {name!r:.40}, and not {fitting[1]!r:.40}, which also fits")
    elif len(sheets) > 1:
        tell(f"{label}: read the sheet {name!r:.40}")
    return Source(_records(sheets[name], survey.spoilt[name]))


def _surveyed(archive: zipfile.ZipFile) -> tuple[Survey, io.BytesIO]:
    """calamine would unpack past the sizes that an archive claims, so it gets a checked copy."""
    names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    if any(name.endswith(".npy") for name in names):
        raise InputError("this is a .npz file, not a table (a file of gains goes to --channels)")
    checked = io.BytesIO()
    with zipfile.ZipFile(checked, "w") as copy:
        for part, name in names.items():
            if re.search(r"(\.xml|\.rels|^mimetype)$", part):
                copy.writestr(name.replace("\\", "/"), archive.read(name))
        survey = survey_ods(copy) if "content.xml" in names else survey_xlsx(copy)
    checked.seek(0)
    return survey, checked


def _quantities(rows: list[list[Any]]) -> Iterator[set[str]]:
    for row in islice(rows, ROWS_ABOVE_HEADER + 1):
        headings = (read_heading(cell) for cell in row if cell and isinstance(cell, str))
        yield {heading.quantity for heading in headings if heading}


def _records(rows: list[list[Any]], spoilt: dict[int, dict[int, str]]) -> Iterator[Record]:
    for row, values in enumerate(rows, 1):
        cells = [cell_text(value) for value in values]
        for column, fault in spoilt.get(row, {}).items():
            cells += [""] * (column - len(cells))
            cells[column - 1] = fault
        yield row, cells
