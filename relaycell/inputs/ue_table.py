"""A table of UEs. docs/inputs.md describes the columns."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellcore.channel.placement import Placement
from cellcore.config.arrays import Floats
from cellcore.config.errors import InputError
from cellcore.config.rules import MAX_UES
from cellcore.config.settings import Scenario
from relaycell.inputs import site, ue_settings
from relaycell.inputs.channel_file import MAX_RATE_KBPS
from relaycell.inputs.error_context import error_context
from relaycell.inputs.names import clean_name
from relaycell.inputs.notes import tell, warn
from relaycell.inputs.tables.headings import OWN, QUANTITIES, VAGUE, letters
from relaycell.inputs.tables.numerals import is_blank
from relaycell.inputs.tables.sources import from_columns, from_text
from relaycell.inputs.tables.table import MAX_COORDINATE_M, Cells, InputTable, row_error
from relaycell.inputs.tables.workbook import from_workbook, is_zip
from relaycell.inputs.text import open_bytes, stream_text

MAX_TABLE_BYTES = 2**22
_METRES = ("x_m", "y_m", "rx_x_m", "rx_y_m")
_DEGREES = ("longitude", "latitude", "rx_longitude", "rx_latitude")
_NOUN = "(ue|user|device|link|pair|mode)?s?"
_CUE = re.compile(f"(cue|cu|cellular|cell|macro|uplink|ul|v2i|v2n){_NOUN}")
_PAIR = re.compile(f"(d2d|due|du|pair|devicetodevice|direct|sidelink|sl|prose|v2v){_NOUN}")
_FLAGS = dict.fromkeys(("1", "true", "yes", "y"), True) | dict.fromkeys(
    ("0", "false", "no", "n"), False
)

Rows = list[tuple[int, Cells]]


class _UeRow(NamedTuple):
    """One UE, as a row of the table describes it."""

    is_d2d: bool
    place: list[float]  # of the transmitter, then of the receiver; NaN where there is none
    relay: int
    rate_kbps: float
    name: str


class _ColumnError(InputError):
    """A fault in one cell of a row, with the quantity of its column."""

    def __init__(self, quantity: str, cause: object) -> None:
        super().__init__(cause)
        self.quantity = quantity


def read_ue_table(
    given: object, scenario: Scenario, moving: bool = False, also_tracks: bool = False
) -> Placement:
    """From a path or from columns. UEs that are `moving` may have NaN for their positions.

    Their tracks place them, so it is left to `mobility` to refuse those that are far away.
    """
    label = str(given) if isinstance(given, Path) else "ues"
    with error_context(label), _opened(given, label) as table:
        axes = _position_columns(table, moving)
        ue_settings.find_columns(table)
        if also_tracks:
            table.prefer_repeated_names()
        rows = _rows(table, moving)
        settings = ue_settings.from_table(table, rows, strict=scenario.scheduler is not None)
        ues = _ues(table, rows, axes, scenario.relays, moving)
        xy_m = _metres(table, np.array([ue.place for ue in ues]), axes, scenario)
        if not moving:
            _check_near(table, rows, axes, xy_m, scenario)
    named = "name" in table.columns and any(cells["name"] for _, cells in rows)
    table.report([ue.name for ue in ues])
    is_d2d, rates = np.array([ue.is_d2d for ue in ues]), np.array([ue.rate_kbps for ue in ues])
    return Placement(
        is_d2d=is_d2d,
        tx_xy_m=xy_m[:, :2].copy(),
        rx_xy_m=np.where(is_d2d[:, None], xy_m[:, 2:], 0.0),
        relay_of=np.array([ue.relay for ue in ues], dtype=np.int64),
        names=tuple(ue.name for ue in ues) if named else None,
        rate_kbps=None if np.isnan(rates).all() else rates,
        **settings,
    )


@contextmanager
def _opened(given: object, label: str) -> Iterator[InputTable]:
    def fits(found: set[str]) -> bool:
        return any(found >= {*pair} for pair in (_METRES[:2], _DEGREES[:2], ("name", "kind")))

    if not isinstance(given, Path):
        yield InputTable(from_columns(given), label, QUANTITIES, "kind, x_m and y_m")
        return
    with open_bytes(given) as file:
        if is_zip(file):
            source = from_workbook(file, label, fits)
        else:
            source = from_text(stream_text(file, MAX_TABLE_BYTES))
        yield InputTable(source, label, QUANTITIES, "kind, x_m and y_m")


def _position_columns(table: InputTable, moving: bool) -> tuple[str, ...]:
    """Metres outrank degrees. A heading that looks like a slip of the pen is refused."""
    columns = table.columns
    in_degrees = not columns.keys() >= {"x_m", "y_m"} and columns.keys() & {*_DEGREES}
    axes, unused = (_DEGREES, _METRES) if in_degrees else (_METRES, _DEGREES)
    table.drop(*unused, *["is_d2d"] * ("kind" in columns))
    if not moving or columns.keys() & {*axes}:
        table.require(*axes[:2])
    for column in ("kind", "name", *axes[2:], "relay", "rate_kbps"):
        cutoff = 0.75 if column == "kind" else 0.8
        if column not in columns and (near := table.resembling(column, cutoff)):
            raise table.fault(f"unknown column {near!r:.40}; did you mean {column}?")
    return axes


def _rows(table: InputTable, moving: bool) -> Rows:
    """Names that repeat beside a column of times mean that this is a table of tracks."""
    timed = table.columns.keys() >= {"time_s", "name"}
    if timed and moving:
        firsts: dict[object, tuple[int, Cells]] = {}
        for row, cells in table:
            firsts.setdefault(cells["name"] or row, (row, cells))
        rows = list(firsts.values())
    else:
        rows = list(islice(table, MAX_UES + 1))
        table.drop("time_s")
    if not rows:
        raise InputError("there are no UEs below the header")
    advice = ""
    if timed and (names := Counter(cells["name"] for _, cells in rows if cells["name"])):
        ((name, count),) = names.most_common(1)
        if count > 1:
            advice = (
                f"{name!r:.40} appears more than once, at different times, and each row was taken "
                "for a UE of its own; to move UEs along tracks, give the file to --mobility"
            )
    if len(rows) > MAX_UES:
        more = f"; {advice}" * bool(advice)
        raise row_error(rows[MAX_UES][0], f"more UEs than the limit of {MAX_UES:,}{more}")
    if advice:
        warn(f"{table.label}: {advice}")
    return rows


def _ues(
    table: InputTable, rows: Rows, axes: tuple[str, ...], relays: int, moving: bool
) -> list[_UeRow]:
    """Beside our own three headings, a column that is ours only by a guess never stops a run."""
    own = table.has_own_headings
    ues: list[_UeRow] = []
    dropped: dict[str, InputError] = {}
    while len(ues) < len(rows):
        row, cells = rows[len(ues)]
        try:
            ues.append(_ue(table, cells, len(ues) + 1, axes, relays, moving))
        except _ColumnError as error:
            heading = table.columns.get(error.quantity)
            if not own or not heading or heading.rank == OWN or letters(heading.text)[:4] == "rate":
                raise dropped.get(error.quantity, row_error(row, error)) from None
            dropped[error.quantity] = row_error(row, error)
            table.drop(error.quantity)
            ues = []
    for fault in dropped.values():
        warn(f"{table.label}, {fault}; so that whole column is ignored")
    if (rates := table.columns.get("rate_kbps")) and rates.rank == VAGUE:
        warn(
            f"{table.label}: took {rates.text!r:.40} for what each UE requires; if it is, call it "
            "rate, with its unit, and if not, remove it"
        )
    if not table.columns.keys() & {"kind", "is_d2d"}:
        tell(
            f"{table.label}: with no column kind, a row with a receiver is a pair, any other a CUE"
        )
    return ues


def _ue(
    table: InputTable, cells: Cells, ue_id: int, axes: tuple[str, ...], relays: int, moving: bool
) -> _UeRow:
    def value(column: str, lowest: float, highest: float, rule: str) -> float:
        """NaN for an empty cell."""
        try:
            found = table.number(cells, column)
        except InputError as error:
            raise _ColumnError(column, error) from None
        if found < lowest or found > highest or (column == "relay" and found % 1 > 0):
            raise _ColumnError(column, f"{_quoted(table, cells, column)}, but {rule}")
        return found

    is_d2d = _is_d2d(table, cells, axes)
    limits = (180, 90) * 2 if axes == _DEGREES else (math.inf,) * 4
    place = [
        value(column, -limit, limit, f"must be −{limit} to {limit} degrees")
        for column, limit in zip(axes, limits, strict=True)
    ]
    needed = 4 if is_d2d else 0 if moving and np.isnan(place[:2]).all() else 2
    for index, (column, found) in enumerate(zip(axes, place, strict=True)):
        if index < needed and math.isnan(found):
            raise _ColumnError(column, f"a {'d2d' if is_d2d else 'cue'} row needs {column}")
        if index >= 2 and not is_d2d and abs(found) > 0:
            raise _ColumnError(
                column, f"{column} must be empty for a cue, whose receiver is the eNB"
            )
    if "relay" in cells:
        cells = cells | {
            "relay": re.sub(r"(?i)^(relay|rn?)[-_ #]*(?=\d)|^relay$", "", cells["relay"])
        }
    ids = f"the scenario's relays are 1 to {relays} (set relays or relay_positions_m for more)"
    relay = value("relay", 1, relays, ids)
    rate = value("rate_kbps", 0, MAX_RATE_KBPS, f"must be 0 to {MAX_RATE_KBPS:,.0f} kbit/s")
    try:
        name = clean_name(cells["name"] if "name" in table.columns else "", ue_id)
    except InputError as error:
        raise _ColumnError("name", error) from None
    place = place if is_d2d else [*place[:2], math.nan, math.nan]
    return _UeRow(is_d2d, place, 0 if math.isnan(relay) else int(relay), rate, name)


def _quoted(table: InputTable, cells: Cells, column: str) -> str:
    return f"{table.columns[column].text:.40} is {cells[column]:.40}"


def _is_d2d(table: InputTable, cells: Cells, axes: tuple[str, ...]) -> bool:
    if "kind" in table.columns:
        kind = letters(cells["kind"])
        if not (_CUE.fullmatch(kind) or _PAIR.fullmatch(kind)):
            hint = "" if kind else "; remove the row if it is not a UE"
            heading = table.columns["kind"].text
            raise _ColumnError(
                "kind", f"{heading:.40} is {cells['kind']!r:.40}, but must be cue or d2d{hint}"
            )
        return not _CUE.fullmatch(kind)
    if "is_d2d" in table.columns:
        flag = _FLAGS.get(re.sub(r"[.,]0*$", "", cells["is_d2d"].lower()))
        if flag is None:
            raise _ColumnError("is_d2d", f"{_quoted(table, cells, 'is_d2d')}, but must be 1 or 0")
        return flag
    return not all(is_blank(cells.get(axis, "")) or cells[axis] == "0" for axis in axes[2:])


def _metres(table: InputTable, places: Floats, axes: tuple[str, ...], scenario: Scenario) -> Floats:
    """[ue, 4] from the eNB."""
    points, enb = places.reshape(-1, 2), site.site_of(scenario)
    known = points[~np.isnan(points).any(axis=1)]
    if not len(known):
        return places
    if axes == _METRES and site.mostly_degrees(known) and not scenario.enb_position_m:
        if order := site.order_near(known, enb):
            tell(f"{table.label}: took the positions for degrees, as they lie round the eNB's site")
            points, axes = points[:, order], _DEGREES
        else:
            warn(
                f"{table.label}: the positions look like degrees, but were taken for metres; "
                "if they are degrees, call the columns longitude and latitude, and set "
                "enb_latitude_deg and enb_longitude_deg"
            )
    if axes == _DEGREES:
        if enb is None:
            raise InputError(
                "positions in degrees need the eNB's site in the scenario; the middle of these "
                f"UEs would be {site.site_settings(site.middle(known))}"
            )
        return site.from_degrees(points, enb).reshape(-1, 4)
    if scenario.enb_position_m is None:
        return places
    position = np.array(scenario.enb_position_m)
    tell(f"{table.label}: the eNB stands at {site.position_setting(position)} in its coordinates")
    shifted: Floats = (points - position).reshape(-1, 4)
    return shifted


def _check_near(
    table: InputTable, rows: Rows, axes: tuple[str, ...], xy_m: Floats, scenario: Scenario
) -> None:
    for ue, axis in np.argwhere(np.abs(xy_m) > MAX_COORDINATE_M)[:1]:
        row, cells = rows[ue]
        if axes == _DEGREES:
            where = "; are latitude and longitude swapped, here or in the scenario?"
        elif scenario.enb_position_m:
            where = ", which is at enb_position_m"
        else:
            where = ", which is at the origin unless enb_position_m places it"
        raise row_error(
            row,
            f"{_quoted(table, cells, axes[axis])}, but must be within "
            f"{MAX_COORDINATE_M:,.0f} m of the eNB{where}",
        )
