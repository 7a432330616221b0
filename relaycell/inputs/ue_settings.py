"""Each UE's own settings, from the columns of a table or the arrays of a channel file.

Such a column may be a user's own, with another meaning. So one that does not fit is left out with
a warning, unless the reader is `strict`.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cellcore.config.errors import InputError
from cellcore.config.per_ue import UE_SETTINGS
from relaycell.inputs.arrays.stored import Array
from relaycell.inputs.notes import warn
from relaycell.inputs.tables.headings import OWN, Heading, letters
from relaycell.inputs.tables.numerals import is_blank
from relaycell.inputs.tables.table import Cells, InputTable, row_error

_FIGURE = re.compile(r"\W*\d")
_BARE = "bare traffic"  # a column headed just so: its words are kinds, and its numbers rates


def find_columns(table: InputTable) -> None:
    """Before any row is read."""
    if "traffic" not in table.columns and (text := table.find("traffic", "traffic")):
        table.find(_BARE, "traffic")
        table.columns["traffic"] = Heading(text, "traffic", 1, OWN)


def from_table(table: InputTable, rows: list[tuple[int, Cells]], strict: bool) -> dict[str, Any]:
    """Fields of a placement. Kinds of traffic are taken out of the rows' rates."""
    are_rates = _part_kinds_from_rates(table, [cells for _, cells in rows])
    fields = {}
    for name in [name for name in UE_SETTINGS if name in table.columns]:
        values = []
        for row, cells in rows:
            try:
                given = cells[name] if UE_SETTINGS[name].choices else table.number(cells, name)
                values.append(_checked(name, given))
            except InputError as error:
                is_rate = are_rates and name == "traffic"
                if strict or (is_rate and not table.has_own_headings):
                    raise row_error(row, error) from None
                warn(f"{table.label}, {row_error(row, error)}; so that whole column is ignored")
                table.drop(name, *["rate_kbps"] * is_rate, warned=True)
                break
        else:
            fields[name] = _field(name, values)
    return fields


def from_array(name: str, array: Array) -> Any:
    """The field of a channel."""
    values = []
    for ue, given in enumerate(array.tolist(), 1):
        try:
            text = given.decode(errors="replace") if isinstance(given, bytes) else given
            values.append(_checked(name, text))
        except InputError as error:
            raise InputError(f"at UE {ue}, {error}") from None
    return _field(name, values)


def _part_kinds_from_rates(table: InputTable, rows: list[Cells]) -> bool:
    """Returns whether the column of kinds would otherwise be that of the rates."""
    if _BARE not in rows[0]:
        return False
    rates = table.columns.get("rate_kbps")
    are_rates = rates is not None and letters(rates.text) == "traffic"
    words = [not (is_blank(cells[_BARE]) or _FIGURE.match(cells[_BARE])) for cells in rows]
    for cells, is_word in zip(rows, words, strict=True):
        if not is_word:
            cells["traffic"] = ""
        elif are_rates:
            cells["rate_kbps"] = ""
    if not any(words):
        table.drop("traffic")
    elif are_rates and all(is_blank(cells["rate_kbps"]) for cells in rows):
        table.drop("rate_kbps")
    return are_rates


def _checked(name: str, given: Any) -> str | float:
    """Empty or NaN where the scenario's setting applies."""
    choices, highest = UE_SETTINGS[name]
    if not choices:
        if isinstance(given, complex) or not (0 < given <= highest or math.isnan(given)):
            raise InputError(
                f"{name} is {given:g}, but must be above 0, and at most {highest:,.0f}"
            )
        return float(given)
    if is_blank(given):
        return ""
    if letters(given) not in choices:
        raise InputError(f"{name} is {given!r:.40}, but must be one of {', '.join(choices)}")
    return letters(given)


def _field(name: str, values: Sequence[Any]) -> Any:
    """None if no UE has a value of its own."""
    if UE_SETTINGS[name].choices:
        return tuple(values) if any(values) else None
    return None if np.isnan(values).all() else np.array(values)
