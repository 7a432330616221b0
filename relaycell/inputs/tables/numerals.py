"""Numbers as spreadsheets write them, with either decimal mark and grouped thousands."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

from cellcore.config.errors import InputError

_BLANKS = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "<na>", "nat"}
_SIGNS = str.maketrans("−–—’", "---'")
_FORMS = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?(e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Exact(str):
    """A cell that a workbook or Python held as a number, so that no mark is in doubt."""


def readings(text: str) -> dict[str, float]:
    """What a cell means with each decimal mark that it can be read with."""
    plain = _plain(text)
    return {
        mark: float(re.sub(rf"[^\de+{mark}-]", "", plain).replace(",", "."))
        for mark, form in _FORMS.items()
        if form.fullmatch(plain)
    }


def is_blank(text: str) -> bool:
    return _plain(text) in _BLANKS


def decimal_mark(cells: Iterable[dict[str, float]], usual: str) -> str:
    """The mark that a file's clear cells agree on, else the usual one, or "" if they differ."""
    marks = {mark for cell in cells if len(cell) == 1 for mark in cell}
    return "" if len(marks) > 1 else marks.pop() if marks else usual


def number(text: str, mark: str) -> float:
    """A cell's value. `mark` decides between the two meanings of 1,234 or 1.234."""
    meanings = readings(text)
    values = sorted(set(meanings.values()), key=abs)
    if not values:
        raise InputError(f"{text!r:.40} is not a number")
    if len(values) == 1:
        return values[0]
    if mark not in meanings:
        raise InputError(
            f"{text!r} is ambiguous: it could be {values[0]:g} or {values[1]:g}; "
            "write it without a thousands separator, or with a fourth decimal"
        )
    return meanings[mark]


def clock_seconds(text: str) -> float | None:
    """[[days:]hours:]minutes:seconds, or an ISO 8601 date and time. None if it is neither."""
    if re.fullmatch(r"\d{1,9}(:\d\d){1,3}([.,]\d+)?", text):
        parts = reversed(text.replace(",", ".").split(":"))
        return sum(float(part) * s for part, s in zip(parts, (1, 60, 3600, 86400), strict=False))
    if not re.match(r"\d{4}-\d\d-\d\d", text):
        return None
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _plain(text: str) -> str:
    # A leading apostrophe is how a spreadsheet marks a number that it keeps as text.
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).strip().lstrip("'").lower()
