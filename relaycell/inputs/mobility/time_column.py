"""The times of a table of tracks: numbers, times of day and dates."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from cellcore.config.errors import InputError
from relaycell.inputs.tables.headings import VAGUE, Heading
from relaycell.inputs.tables.numerals import clock_seconds
from relaycell.inputs.tables.table import Cells, InputTable

_LATEST_S = 1e11  # as Unix time, the year 5138
_DAY_S = 86400
_TIMES_JUDGED = 10_000
# Of those that fit equally well, the first is taken.
_DAYS = ("%d %m", "%m %d", "%d %b", "%b %d", "%d %B", "%B %d")
_DATES = ["%Y %m %d", *(f"{day} {year}" for year in ("%Y", "%y") for day in _DAYS), "%y %m %d"]
_MOMENT = re.compile(
    r"(?:(?P<date>.{6,30}?)[ T,_]+)?(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<zone>\d\d:?\d\d|\d\d))?",
    re.IGNORECASE,
)
_PACKED = re.compile(r"^((?:19|20)\d\d[01]\d[0-3]\d)[ T_]?([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)")
_NO_COLONS = re.compile(r"(([01]?\d|2[0-3])[0-5]\d|[01]\d|2[0-3])[0-5]\d([.,]\d+)?")


class TimeColumn:
    """A table's column of times, with the column `date` if there is one, read as seconds."""

    def __init__(self, table: InputTable, date_heading: str | None) -> None:
        self._table, self._heading = table, table.columns["time_s"]
        self._texts: dict[str, float] = {}  # the first distinct cells, with their seconds
        self._date = ""  # of the last row that had one
        moments = [(self._moment(cells), cells) for cells in table.first_rows]
        own = {moment["date"] for moment, _ in moments if moment and moment["date"]}
        apart = {cells.get("date", "") for moment, cells in moments if moment} - {""}
        self._dates = sorted(own or apart)
        spans = {}
        for form in _DATES if self._dates else ():
            with suppress(ValueError):
                days = [_midnight_s(date, form) for date in self._dates]
                spans[form] = max(days) - min(days)
        self._forms = sorted(spans, key=spans.__getitem__)
        if date_heading and self._forms and not own:
            table.columns["date"] = Heading(date_heading, "date", 1, VAGUE)

    def seconds(self, cells: Cells) -> float:
        """NaN for an empty cell."""
        text = cells["time_s"]
        if not self._date and text in self._texts:
            return self._texts[text]
        iso_s = clock_seconds(text) if text[4:5] == "-" else None
        if iso_s is not None:
            seconds = iso_s
        elif (self._forms or text[-1:] > "9") and (moment := self._moment(cells)):
            seconds = self._of_moment(moment, cells)
        elif (seconds := self._table.number(cells, "time_s")) > _LATEST_S:
            raise InputError(
                f"{seconds:.15g} s is too late a time; name the column's unit, as in time_ms"
            )
        if len(self._texts) < _TIMES_JUDGED and not math.isnan(seconds):
            self._texts[text] = seconds
        return seconds

    @property
    def passes_midnight(self) -> bool:
        """Whether these may be times of day on both sides of it."""
        clocks = [s for text, s in self._texts.items() if ":" in text and s < _DAY_S]
        return bool(clocks) and max(clocks) - min(clocks) > _DAY_S / 2

    def doubt(self) -> str:
        """Another reading of the times so far, if they have one."""
        for date in self._dates if self._forms else ():
            taken, *others = (f"{_day(date, form):%Y-%m-%d}" for form in self._forms)
            if other := set(others) - {taken}:
                return f"took {date!r} for {taken}, and not {min(other)}; put the year first"
        texts, times = list(self._texts), self._texts.values()
        if not texts:
            return ""
        if all(re.fullmatch(r"([01]?\d|2[0-3]):\d\d", text) for text in texts):
            readings = ["minutes and seconds", "hours and minutes"]
            taken, other_reading = readings[::-1] if self._forms else readings
            return (
                f"took {texts[0]!r} for {taken}, and not {other_reading}; "
                f"write 00:{texts[0]:0>5} or {texts[0]}:00"
            )
        if self._heading.scale or self._forms:
            return ""
        took = f"took {texts[0]!r} for seconds (as the heading time_s would confirm), but the times"
        # Within one minute, both readings give the same run.
        minutes = {time // 100 for time in times}
        odd = any(time % 100 for time in times) or min(times) >= 1e5
        if minutes - {min(minutes)} and odd and all(map(_NO_COLONS.fullmatch, texts)):
            return f"{took} look like hhmmss or hhmm; if they are, write them as hh:mm:ss"
        days = 3e4 < min(times) <= max(times) < min(7e4, min(times) + 0.05 * len(times))
        if days and any(abs(time - round(time, 3)) > 1e-7 for time in times):
            return f"{took} look like a spreadsheet's dates, in days; if so, call them time_days"
        return ""

    def _moment(self, cells: Cells) -> re.Match[str] | None:
        text = cells["time_s"]
        packed = self._heading.scale is None
        return _MOMENT.fullmatch(_PACKED.sub(r"\1 \2:\3:\4", text) if packed else text)

    def _of_moment(self, moment: re.Match[str], cells: Cells) -> float:
        hours, seconds = int(moment["h"]), float((moment["s"] or "0").replace(",", "."))
        if moment["half"]:
            hours = hours % 12 + 12 * (moment["half"].upper() == "PM")
        zone = (moment["zone"] or "").replace(":", "").ljust(4, "0")
        ahead_min = (60 * int(zone[:2]) + int(zone[2:])) * (-1 if moment["sign"] == "-" else 1)
        whole_s = 60.0 * (60 * hours + int(moment["min"]) - ahead_min)
        apart = cells["date"] if "date" in self._table.columns else ""
        if date := moment["date"] or apart or self._date:
            self._date = date
            try:
                whole_s += _midnight_s(date, (self._forms or _DATES)[0])
            except ValueError:
                raise InputError(
                    f"the date {date!r:.40} is not understood; write all as in 2024-02-29 16:40:00"
                ) from None
        return whole_s + seconds


def _day(date: str, form: str) -> datetime:
    """A spreadsheet may have added midnight to it, or have saved its number of days."""
    if re.fullmatch(r"[3-6]\d{4}", date):
        return datetime(1899, 12, 30, tzinfo=UTC) + timedelta(int(date))
    words = re.sub(r"[-/.,\s]+", " ", re.sub(r"[ T]0?0:00[:.0]*$", "", date)).strip()
    words = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", words)
    return datetime.strptime(words, form).replace(tzinfo=UTC)


@lru_cache(maxsize=64)
def _midnight_s(date: str, form: str) -> float:
    return _day(date, form).timestamp()
