"""A table: its header, its rows, and their numbers in our units."""

import difflib
import math
import re
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from cellcore.config.errors import InputError
from cellcore.config.per_ue import UE_SETTINGS
from relaycell.inputs.error_context import PlacedError
from relaycell.inputs.notes import tell, warn
from relaycell.inputs.tables import numerals
from relaycell.inputs.tables.headings import (
    OWN,
    QUANTITIES,
    VAGUE,
    Heading,
    letters,
    read_heading,
    unit_scale,
)
from relaycell.inputs.tables.numerals import Exact
from relaycell.inputs.tables.sources import ROWS_ABOVE_HEADER, Record, Source, header_score

MAX_COORDINATE_M = 1e5
_ROWS_FOR_MARK = 4096
_PLAIN = re.compile(r"-?\d+(\.\d+)?(e[+-]\d+)?", re.ASCII)  # as programs write them, by the million
_WITH_UNIT = re.compile(r"(.*[\d.,])\s*([^\W\d_][^\d]*|°)")
_SHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|#+)")
_FIGURE = re.compile(r"#|[-+−]?[.,]?\d")

Cells = dict[str, str]  # by quantity


class _Mark(NamedTuple):
    """The decimal mark of a table's numbers."""

    sign: str  # "" where it cannot be told
    decided: bool  # by a cell that has one reading only


_POINT = _Mark(".", decided=True)


def row_error(row: int, cause: object) -> PlacedError:
    return PlacedError(f"row {row}", cause)


class InputTable:
    """A user's table, with its header found and its columns known by quantity.

    Iterate over it once for the rows. `wanted` are the quantities that the reader can use.
    """

    def __init__(self, source: Source, label: str, wanted: Collection[str], example: str) -> None:
        self.label, self._source = label, source
        top = list(islice(source.records, ROWS_ABOVE_HEADER + 2))
        at = max(range(len(top)), key=lambda index: header_score(top[index][1]), default=0)
        if not top or header_score(top[at][1])[1] < 2:
            between = ", with commas, semicolons or tabs between them" * bool(source.delimiter)
            raise InputError(f"found no header; one row must name the columns {example}{between}")
        (self.header_row, self._header), below = top[at], top[at + 1 :]
        if source.delimiter == " " and self._header[0] in ("#", "%"):
            del self._header[0]
        self._texts = self._header
        if below and (with_units := _with_units(self._header, below[0][1])):
            self._texts, below = with_units, below[1:]
        self._width = max(index for index, text in enumerate(self._texts, 1) if text)
        self.columns: dict[str, Heading] = {}
        self._places: dict[str, int] = {}
        self._choose_columns(wanted)
        self._rows = self._cells(chain(below, source.records))
        self._marks: dict[str, _Mark] = {}
        self._doubt = ""
        self._warned: set[str] = set()  # quantities that are ignored, as the user has been told
        self._comments: list[tuple[int, str]] = []  # those that look like data

    def __iter__(self) -> Iterator[tuple[int, Cells]]:
        self._choose_marks(self.first_rows)
        return chain(self._first, self._rows)

    @cached_property
    def _first(self) -> list[tuple[int, Cells]]:
        return list(islice(self._rows, _ROWS_FOR_MARK))

    @property
    def first_rows(self) -> list[Cells]:
        """Enough to judge a column by. Once they are read, no column can be added."""
        return [cells for _, cells in self._first]

    def find(self, key: str, pattern: str) -> str | None:
        """Give each row's cell under `key` too, for the first heading whose letters fit."""
        for place, text in enumerate(self._texts):
            if re.fullmatch(pattern, letters(text)):
                self._places[key] = place
                return text
        return None

    def use(self, quantity: str, pattern: str) -> None:
        """If no column has this quantity, a heading that is known only in this kind of table."""
        if quantity not in self.columns and (text := self.find(quantity, pattern)):
            self.columns[quantity] = Heading(text, quantity, None, VAGUE)

    def prefer_repeated_names(self, pattern: str = "(?!)") -> None:
        """A track has many rows, so a column that only numbers the rows yields to another."""
        rivals = {
            f"name {place}": (Heading(text, "name", None, VAGUE), place)
            for place, text in enumerate(self._texts)
            if _meanings([text]) == [("name", None)] or re.fullmatch(pattern, letters(text))
        }
        self._places |= {key: place for key, (_, place) in rivals.items()}
        for key in ("name", *rivals) if "name" in self.columns else ():
            names = [cells[key] for cells in self.first_rows if cells[key]]
            if len(set(names)) < len(names):
                if key != "name":
                    self.columns["name"], self._places["name"] = rivals[key]
                    self._first = [(row, c | {"name": c[key]}) for row, c in self._first]
                return

    @property
    def has_own_headings(self) -> bool:
        """Whether it says kind, x_m and y_m in just those words."""
        return header_score(self._header)[0]

    def require(self, *quantities: str) -> None:
        missing = [quantity for quantity in quantities if quantity not in self.columns]
        if not missing:
            return
        if missing[1:]:
            cause = f"the columns {', '.join(missing[:-1])} and {missing[-1]} are missing"
        else:
            near = self.resembling(missing[0], 0.6)
            cause = f"the column {missing[0]} is missing" + f" (is it {near!r:.40}?)" * bool(near)
        raise self.fault(f"{cause}; the headings are {_listed(self._texts)}")

    def fault(self, cause: str) -> InputError:
        return row_error(self.header_row, cause) if self.header_row else InputError(cause)

    def resembling(self, quantity: str, cutoff: float) -> str | None:
        """The heading that means nothing to us and is most like this column's."""
        unknown = {letters(text): text for text in self._texts if not read_heading(text)}
        near = difflib.get_close_matches(letters(quantity), unknown, 1, cutoff)
        if quantity == "rate_kbps":
            near += [other for other in unknown if other.startswith("rate")]
        return unknown[near[0]] if near else None

    def drop(self, *quantities: str, warned: bool = False) -> None:
        self._warned.update(quantities * warned)
        for quantity in quantities:
            self.columns.pop(quantity, None)

    def number(self, cells: Cells, quantity: str) -> float:
        """In the quantity's own unit. NaN for an empty cell."""
        text = cells.get(quantity)
        if not text or quantity not in self.columns:
            return math.nan
        heading = self.columns[quantity]
        scale = heading.scale
        if isinstance(text, Exact) or _is_plain(text, self._marks[quantity]):
            value = float(text)
        elif numerals.is_blank(text):
            return math.nan
        elif quantity == "time_s" and (seconds := numerals.clock_seconds(text)) is not None:
            return seconds
        else:
            figures, own_scale = _without_unit(text, quantity)
            value, scale = self._read(figures, heading), own_scale or scale
        if not math.isfinite(value):
            raise InputError(f"{heading.text:.40} {text!r:.40} is not a number")
        if scale is None and quantity == "rate_kbps":
            raise InputError(
                f"{heading.text!r:.40} names no unit; call it rate_kbps, rate_bps or rate_mbps"
            )
        if scale is None and quantity in UE_SETTINGS:
            raise InputError(f"{heading.text!r:.40} names no unit; call it {quantity}")
        # Rounded, so that 0.1505 km is exactly 150.5 m.
        return value if scale in (None, 1) else float(f"{value * (scale or 1):.15g}")

    def report(self, names: Collection[str], advice: str | None = "") -> None:
        """Say how the table was taken. With no `advice` on ignored columns, they go unsaid."""
        taken = [_taken_as(h) for h in self.columns.values() if h.rank != OWN or h.scale != 1]
        if taken:
            tell(f"{self.label}: took {', '.join(taken)}")
        used = {self._places[quantity] for quantity in {*self.columns, *self._warned}}
        ignored = [text for at, text in enumerate(self._texts) if text and at not in used]
        if ignored and advice is not None:
            plural = "s" * (len(ignored) > 1)
            warn(f"{self.label}: ignored the column{plural} {_listed(ignored)}{advice}")
        if self._comments:
            (row, first), *others = self._comments
            warn(
                f"{self.label}: row {row} begins with {first!r:.40}, and was skipped as a comment"
                + f", like {len(others):,} more" * bool(others)
                + "; if it is data, mend that cell, or put another column first"
            )
        if self._doubt:
            warn(f"{self.label}: {self._doubt}")
        guessed = self._source.guessed
        if guessed and (foreign := [name for name in names if not name.isascii()]):
            warn(
                f"{self.label} is not Unicode, and was read as Windows code page {guessed[2:]}; "
                f"if names such as {foreign[0]!r} look wrong, save it as CSV UTF-8"
            )

    def _choose_columns(self, wanted: Collection[str]) -> None:
        for place, text in enumerate(self._texts):
            heading = read_heading(text)
            if heading is None or heading.quantity not in wanted:
                continue
            rival = self.columns.get(heading.quantity)
            may_repeat = heading.quantity in ("time_s", *UE_SETTINGS)
            if rival and rival.rank == heading.rank == OWN and not may_repeat:
                raise self.fault(f"the column {heading.quantity} appears twice")
            if not rival or (heading.rank, not heading.scale) < (rival.rank, not rival.scale):
                self.columns[heading.quantity], self._places[heading.quantity] = heading, place

    def _cells(self, records: Iterator[Record]) -> Iterator[tuple[int, Cells]]:
        delimiter, width = self._source.delimiter, self._width
        places = self._places.items()
        kind_at = self._places.get("kind")
        # A column of figures holds its heading only where the header is repeated.
        telling = next((at for name, at in places if name.endswith(("x_m", "tude"))), kind_at or 0)
        again = letters(self._header[telling])
        for row, record in records:
            if not any(record):
                continue
            record += [""] * (width - len(record))
            spills = delimiter and "\n" in "".join(record)
            if spills and any(cell.partition("\n")[2].count(delimiter) > 1 for cell in record):
                raise row_error(row, "a quotation mark is left open")
            kind = "" if kind_at is None else record[kind_at].lower()
            if kind == "kind" or (record[telling][-1:] > "9" and letters(record[telling]) == again):
                if _meanings(record[:width]) != _meanings(self._header[:width]):
                    raise row_error(row, "a second header, with other columns than the first")
            elif record[0].startswith("#") and not self._is_data(record, kind, telling):
                if _SHEET_ERROR.fullmatch(record[0]) or any(map(_FIGURE.match, record[1:])):
                    self._comments.append((row, record[0]))
            elif any(record[width:]):
                hint = "; with commas between cells, write decimals with a point"
                raise row_error(
                    row, f"more cells than the header's {width} columns{hint * (delimiter == ',')}"
                )
            else:
                yield row, {quantity: record[place] for quantity, place in places}

    def _is_data(self, record: list[str], kind: str, telling: int) -> bool:
        """Whether a row that begins with # has a name such as #3 or #3 crane, and is no comment."""
        if kind in ("cue", "d2d"):
            return True
        return self._places.get("name") == 0 and bool(
            re.match(r"#\d+\b", record[0]) and numerals.readings(record[telling])
        )

    def _choose_marks(self, rows: list[Cells]) -> None:
        """Under our own headings, numbers keep their meaning whatever columns stand beside them."""
        figures = [each for each, known in QUANTITIES.items() if known.units or each == "relay"]
        settings = [each for each in figures if each in self.columns and each in UE_SETTINGS]
        figures = [each for each in figures if each in self.columns and each not in settings]
        own = [each for each in figures if self.columns[each].rank == OWN and each != "time_s"]
        of_all, of_own = self._mark(rows, figures), self._mark(rows, own)
        self._marks = dict.fromkeys(figures, of_all)
        if self.has_own_headings and of_own.sign not in ("", of_all.sign):
            self._marks |= dict.fromkeys(own, of_own)
        self._marks |= {each: self._mark(rows, [*figures, each]) for each in settings}

    def _mark(self, rows: list[Cells], quantities: list[str]) -> _Mark:
        """With no clear cell to go by, only the mark that is usual beside the delimiter is safe."""
        cells, written = [], set()
        for quantity in quantities:
            scale = self.columns[quantity].scale or 1
            for text in {row[quantity] for row in rows if not isinstance(row[quantity], Exact)}:
                meanings = numerals.readings(_without_unit(text, quantity)[0])
                if quantity.endswith(("_m", "tude")):  # 125.000 cannot be 125 km
                    most = MAX_COORDINATE_M / scale if "_m" in quantity else 180
                    near = {mark: x for mark, x in meanings.items() if abs(x) <= most}
                    meanings = near or meanings
                cells.append(meanings)
                written |= set(text) & set(".,") if meanings else set()
        usual = "," if self._source.delimiter == ";" else "."
        sign = numerals.decimal_mark(cells, usual if written <= {usual} else "")
        return _Mark(sign, decided=any(len(cell) == 1 for cell in cells))

    def _read(self, figures: str, heading: Heading) -> float:
        mark = self._marks[heading.quantity]
        try:
            value = numerals.number(figures, mark.sign)
        except InputError as error:
            timely = heading.quantity == "time_s" and not numerals.readings(figures)
            clock = ", or a time such as 16:40:00 or 2024-02-29 16:40:00" * timely
            raise InputError(f"{heading.text:.40} {error}{clock}") from None
        if not (mark.decided or self._doubt):
            for other in set(numerals.readings(figures).values()) - {value}:
                self._doubt = (
                    f"read {heading.text:.40} {figures!r} as {value:g}, and not as {other:g}; "
                    "nothing else in the file says which is meant, so if that is wrong, "
                    "write it without a thousands separator"
                )
        return value


def _listed(texts: list[str]) -> str:
    shown = [repr(text[:40]) for text in texts if text]
    return ", ".join(shown[:30]) + f" and {len(shown) - 30:,} more" * (len(shown) > 30)


def _is_plain(text: str, mark: _Mark) -> bool:
    return bool(_PLAIN.fullmatch(text)) and (mark == _POINT or "." not in text)


def _meanings(record: list[str]) -> list[object]:
    return [(heading := read_heading(cell)) and heading[1:3] for cell in record]


def _without_unit(text: str, quantity: str) -> tuple[str, float | None]:
    """A cell may carry a unit of its own, as in 1.5 Mbit/s."""
    found = _WITH_UNIT.fullmatch(text) if len(text) < 100 else None
    scale = found and unit_scale(quantity, found[2])
    return (found[1], scale) if found and scale else (text, None)


def _with_units(header: list[str], below: list[str]) -> list[str] | None:
    """The headings with their units, where those stand in a row of their own."""
    pairs = list(zip(header, below + [""] * len(header), strict=False))
    known = [(heading, unit) for text, unit in pairs if (heading := read_heading(text))]
    given = [(heading, unit) for heading, unit in known if letters(unit) or unit == "°"]
    if not given or not all(unit_scale(heading.quantity, unit) for heading, unit in given):
        return None
    bare = {heading.text for heading, _ in given if heading.scale is None}
    return [f"{text} {unit}" if text in bare else text for text, unit in pairs]


def _taken_as(heading: Heading) -> str:
    scale = f" (× {heading.scale:g})" if heading.scale not in (None, 1) else ""
    return f"{heading.text!r:.40} as {heading.quantity}{scale}"
