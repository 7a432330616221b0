"""Tracks as a table with one sample in each row."""

import math

from cellcore.config.errors import InputError
from relaycell.inputs.mobility.recording import Recording
from relaycell.inputs.mobility.sumo import read_sumo_table, sumo_tags
from relaycell.inputs.mobility.time_column import TimeColumn
from relaycell.inputs.names import one_line
from relaycell.inputs.notes import tell, warn
from relaycell.inputs.tables.sources import Source
from relaycell.inputs.tables.table import InputTable, row_error

_METRES, _DEGREES = ("x_m", "y_m"), ("longitude", "latitude")
# Headings, by their letters, that count where the table has no better one.
_TIME = (
    "(recorded|created|measured|logged|captured|observed)(at|on)|ts|epoch|.*time(stamp)?(utc)?|date"
)
_MOVER = "car|bus|taxi|cab|truck|bike|ship|vessel|drone|uav|robot|ped|pedestrian|object|tag|driver"
_NAME = f"u?uid|guid|mmsi|imei|imsi|({_MOVER}|trip|traj|trajectory|tracker)(id|name|no|number)?"
_NO_NAMES = "with no column name, all rows are taken for one track"


def has_tracks(quantities: set[str]) -> bool:
    return "time_s" in quantities and (quantities >= {*_METRES} or quantities >= {*_DEGREES})


def read_table(source: Source, label: str, recording: Recording, also_ues: bool) -> None:
    """`also_ues`: the same file is the table of UEs, whose reader speaks of the other columns."""
    wanted = ("time_s", "name", *_METRES, *_DEGREES)
    table = InputTable(source, label, wanted, "time_s, name, x_m and y_m")
    if not also_ues:
        if tags := sumo_tags(table):
            return read_sumo_table(table, tags, recording)
        table.use("time_s", _TIME)
        table.use("name", _NAME)
    columns = table.columns
    in_degrees = not columns.keys() >= {*_METRES} and columns.keys() & {*_DEGREES}
    axes, unused = (_DEGREES, _METRES) if in_degrees else (_METRES, _DEGREES)
    table.drop(*unused)
    table.require("time_s", *["name"] * also_ues, *axes)
    date = table.find("date", "(utc|gps|local)?(date|day|datum)(utc)?")
    table.prefer_repeated_names("(?!)" if also_ues else _NAME)
    times = TimeColumn(table, date)
    recording.origin = "enb"
    recording.unit = "degrees" if in_degrees else "metres" if columns["x_m"].scale else "unstated"
    skipped, lost = 0, []
    for row, cells in table:
        try:
            time_s = times.seconds(cells)
            x, y = table.number(cells, axes[0]), table.number(cells, axes[1])
            name = cells.get("name", "ue-1")
            if math.isnan(x) and math.isnan(y):
                skipped += 1
            elif in_degrees and x == y == 0:
                lost.append(row)
            elif math.isnan(time_s + x + y) or not name:
                given = {"time_s": time_s, axes[0]: x, axes[1]: y, "name": math.nan}
                raise InputError(f"a sample needs {next(k for k in given if math.isnan(given[k]))}")
            else:
                recording.add(one_line(name), time_s, x, y)
        except InputError as error:
            doubts = [times.doubt(), _NO_NAMES * ("name" not in columns)]
            raise row_error(row, "; ".join(filter(None, [str(error), *doubts]))) from None
    if recording.unsorted and times.passes_midnight:
        raise InputError(
            f"time runs backwards in the track of {recording.unsorted!r:.40}, perhaps at midnight; "
            "add a column date, or sort the rows by time"
        )
    if not also_ues:
        table.report(recording.tracks, "; tracks give only times, names and positions")
    if "name" not in columns:
        tell(f"{label}: {_NO_NAMES}")
    if doubt := times.doubt():
        warn(f"{label}: {doubt}")
    if skipped:
        tell(f"{label}: rows with no position were skipped ({skipped:,})")
    if lost:
        warn(
            f"{label}: rows at 0, 0 were skipped as lost fixes ({len(lost):,}, from row {lost[0]})"
        )
    _check_names(recording, label)


def _check_names(recording: Recording, label: str) -> None:
    """A slip in one row's name splits a track in two."""
    spellings: dict[str, str] = {}
    for name in recording.tracks:
        if (other := spellings.setdefault(name.casefold(), name)) != name:
            return warn(f"{label}: {other!r:.40} and {name!r:.40} were taken for two tracks")
        if len(recording.samples(name)) == 1 and recording.tracks[name]:
            return warn(f"{label}: {name!r:.40} has one sample only, and so is there for no time")
