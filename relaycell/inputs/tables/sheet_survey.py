"""What must be known of a workbook before calamine reads it.

calamine takes memory for the whole rectangle round a sheet's cells, however few they are. It also
gives an empty cell for an error and for a formula with no stored value, which would pass for "use
the default".
"""

import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

from cellcore.config.errors import InputError

MAX_CELLS = 2**22  # of all sheets, each counted from A1 to its last row and column
MAX_CHARACTERS = 2**27  # of all cells, as a text that is stored once can fill any number of them
UNCOMPUTED = "=(a formula with no stored value)"

Attributes = dict[str, str]


@dataclass
class Survey:
    """The size of a workbook's sheets, and the cells that hold an error or no stored value."""

    spoilt: dict[str, dict[int, dict[int, str]]] = field(default_factory=dict)  # sheet, row, column
    _corners: dict[str, tuple[int, int]] = field(default_factory=dict)
    _cells: int = 0
    _characters: int = 0

    def filled(self, sheet: str, row: int, column: int, characters: int) -> None:
        rows, columns = self._corners.get(sheet, (0, 0))
        self._corners[sheet] = corner = max(rows, row), max(columns, column)
        self._cells += corner[0] * corner[1] - rows * columns
        self._characters += characters
        if self._cells > MAX_CELLS:
            raise InputError(
                f"the sheet {sheet!r:.40} reaches to row {corner[0]:,} and column {corner[1]:,}, "
                f"and a workbook may span {MAX_CELLS:,} cells; save the table alone, or as CSV"
            )
        if self._characters > MAX_CHARACTERS:
            raise InputError(f"its cells hold more than the limit of {MAX_CHARACTERS:,} characters")

    def spoil(self, sheet: str, row: int, column: int, fault: str) -> None:
        self.spoilt[sheet].setdefault(row, {})[column] = fault


def survey_xlsx(archive: zipfile.ZipFile) -> Survey:
    books = _related(archive, "", "officeDocument").values()
    book = next(iter(books), "xl/workbook.xml")
    if not _member(archive, book):
        raise InputError("this archive is no .xlsx or .ods workbook; save it as one, or as CSV")
    survey, lengths = Survey(), _shared_lengths(archive, posixpath.dirname(book))
    parts = _related(archive, book, "worksheet")
    for found in _elements(archive, book, "sheet"):
        if part := parts.get(found.get("id")):
            sheet = _XlsxSheet(survey, found.get("name", ""), lengths)
            _parse(archive, part, sheet.start, sheet.end, sheet.text)
    return survey


def _related(archive: zipfile.ZipFile, part: str, kind: str) -> dict[str | None, str]:
    """By id, the parts of this kind to which a part refers, or with "", the archive itself."""
    folder, name = posixpath.split(part)
    listing = posixpath.join(folder, "_rels", f"{name}.rels")
    links = _elements(archive, listing, "Relationship") if _member(archive, listing) else []
    paths = {
        link.get("Id"): link.get("Target", "").removeprefix(f"{folder or '.'}/")
        for link in links
        if link.get("Type", "").endswith(f"/{kind}")
    }
    return {key: posixpath.join(folder, path).lstrip("/") for key, path in paths.items()}


def _member(archive: zipfile.ZipFile, part: str) -> str:
    """The name under which a part is stored, in any letter case; "" if it is not."""
    return next((name for name in archive.namelist() if name.lower() == part.lower()), "")


def survey_ods(archive: zipfile.ZipFile) -> Survey:
    sheets = _OdsSheets(Survey())
    _parse(archive, "content.xml", sheets.start, sheets.end, sheets.text)
    return sheets.survey


class _XlsxSheet:
    """A parser that enters the cells of one .xlsx sheet in a survey."""

    def __init__(self, survey: Survey, name: str, shared_lengths: list[int]) -> None:
        self._survey, self._name, self._lengths = survey, name, shared_lengths
        survey.spoilt[name] = {}
        self._row = self._column = 0
        self._type = self._tag = self._value = ""
        self._inside: set[str] = set()

    def start(self, tag: str, attributes: Attributes) -> None:
        self._tag = tag
        self._inside.add(tag)
        if tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "c":
            self._column += 1
            if "r" in attributes:
                self._row, self._column = _reference(attributes["r"])
            self._type, self._value, self._inside = attributes.get("t", ""), "", set()

    def text(self, text: str) -> None:
        if self._tag == "v":
            self._value += text

    def end(self, tag: str) -> None:
        self._tag = ""
        if tag != "c" or not self._inside:
            return
        shared = self._lengths[int(self._value)] if self._type == "s" and self._value else 0
        self._survey.filled(self._name, self._row, self._column, shared)
        if self._type == "e":
            self._survey.spoil(self._name, self._row, self._column, self._value)
        elif "f" in self._inside and not self._value and self._type not in ("str", "inlineStr"):
            self._survey.spoil(self._name, self._row, self._column, UNCOMPUTED)


class _OdsSheets:
    """A parser that enters the cells of all .ods sheets in a survey.

    A row or a cell can stand for any number of equal ones, and an element for many spaces.
    """

    def __init__(self, survey: Survey) -> None:
        self.survey, self._name = survey, ""
        self._row = self._rows = self._column = self._columns = self._characters = 0
        self._cell: Attributes = {}
        self._shown, self._has_paragraph = "", False

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "table":
            self._name, self._row = attributes.get("name", ""), 0
            self.survey.spoilt[self._name] = {}
        elif tag == "table-row":
            self._rows, self._column = _count(attributes, "number-rows-repeated"), 0
            self._row += self._rows
        elif tag in ("table-cell", "covered-table-cell"):
            self._columns = _count(attributes, "number-columns-repeated")
            self._column += self._columns
            self._cell, self._shown, self._has_paragraph = attributes, "", False
            self._characters = len(attributes.get("string-value", ""))
        elif tag == "p":
            self._has_paragraph = True
        elif tag == "s":
            self._characters += _count(attributes, "c")

    def text(self, text: str) -> None:
        self._characters += len(text)
        self._shown = text.strip() or self._shown

    def end(self, tag: str) -> None:
        held = self._cell.keys() - {"style-name", "content-validation-name"}
        if not tag.endswith("table-cell") or all(key.startswith("number-") for key in held):
            return
        characters = self._characters * self._rows * self._columns
        self.survey.filled(self._name, self._row, self._column, characters)
        if self._cell.get("value-type") == "error":
            self.survey.spoil(self._name, self._row, self._column, self._shown)
        elif "formula" in held and "value-type" not in held and not self._has_paragraph:
            self.survey.spoil(self._name, self._row, self._column, UNCOMPUTED)


def _count(attributes: Attributes, key: str) -> int:
    if (count := int(attributes.get(key, 1))) < 0:
        raise ValueError(key)
    return count


def _reference(text: str) -> tuple[int, int]:
    """B7 is row 7, column 2."""
    found = re.fullmatch(r"([A-Z]{1,7})(\d+)", text.upper())
    if found is None:
        raise ValueError(text)
    column = 0
    for letter in found[1]:
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(found[2]), column


def _shared_lengths(archive: zipfile.ZipFile, folder: str) -> list[int]:
    lengths = [0]

    def text(text: str) -> None:
        lengths[-1] += len(text)

    def end(tag: str) -> None:
        if tag == "si":
            lengths.append(0)

    if part := _member(archive, posixpath.join(folder, "sharedStrings.xml")):
        _parse(archive, part, lambda *_: None, end, text)
    return lengths


def _elements(archive: zipfile.ZipFile, part: str, wanted: str) -> list[Attributes]:
    found: list[Attributes] = []
    _parse(archive, part, lambda tag, given: found.append(given) if tag == wanted else None)
    return found


def _parse(
    archive: zipfile.ZipFile,
    part: str,
    start: Callable[[str, Attributes], None],
    end: Callable[[str], None] = lambda _: None,
    text: Callable[[str], None] = lambda _: None,
) -> None:
    """Names come without their prefixes. With no document type, there is no entity to expand."""

    def local(name: str) -> str:
        return name.rpartition(":")[2]

    def refuse(*_: object) -> None:
        raise ValueError(part)

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda tag, given: start(
        local(tag), {local(key): value for key, value in given.items()}
    )
    parser.EndElementHandler = lambda tag: end(local(tag))
    parser.CharacterDataHandler = text
    try:
        parser.Parse(archive.read(_member(archive, part)), True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError):
        raise InputError(f"the workbook is damaged, in its part {part!r:.60}") from None
