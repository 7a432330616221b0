"""A file of tracks in any of the formats, and the cell that moves along them."""

import io
import math
import re
from pathlib import Path

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel
from cellcore.channel.placement import Placement
from cellcore.channel.track import Track, Tracks
from cellcore.config.errors import InputError
from cellcore.config.settings import MAX_DURATION_S, Scenario
from cellcore.scenario.cell import build_cell
from relaycell.inputs.error_context import error_context
from relaycell.inputs.mobility import match_tracks, ns2, placing, stored
from relaycell.inputs.mobility.receivers import meet_both_ends
from relaycell.inputs.mobility.recording import MAX_TRACK_FILE_BYTES, Recording
from relaycell.inputs.mobility.sumo import read_sumo
from relaycell.inputs.mobility.table import has_tracks, read_table
from relaycell.inputs.notes import warn
from relaycell.inputs.tables.sources import from_columns, from_text
from relaycell.inputs.tables.workbook import from_workbook, is_zip
from relaycell.inputs.text import open_bytes, stream_text

_BARE_NUMBERS = re.compile(r"\s*+(#[23]D\s+)?\d[-+.\deE\s]*")


def moving_cell(
    scenario: Scenario, given: object, ues: Placement | Channel | None, also_ues: bool = False
) -> Cell:
    """`given` is a path or columns. `also_ues`: it is the table that `ues` were read from."""
    label = str(given) if isinstance(given, Path) else "mobility"
    with error_context(label):
        found = _read(given, label, scenario, ues, also_ues)
        if isinstance(found, tuple):
            tracks = found
        elif ues is None:
            ues, tracks = match_tracks.cues_on(placing.place(found, scenario, label))
        else:
            named = placing.place(found, scenario, label)
            tracks = meet_both_ends(named, ues, found.persons, label)
        channel = (
            match_tracks.started_channel(ues, tracks, label) if isinstance(ues, Channel) else None
        )
        placement = match_tracks.started(ues, tracks) if isinstance(ues, Placement) else None
    cell = build_cell(scenario, channel, placement, tracks)
    if all(tracks):
        _check_presence([track for track in tracks if track], cell.scenario, label)
    return cell


def _check_presence(tracks: list[Track], scenario: Scenario, label: str) -> None:
    end_ms = 1000 * (scenario.duration_s or math.inf)
    first_ms, last_ms = np.array([stay for track in tracks for stay in track.stays_ms]).T
    if not (np.ceil(first_ms) < np.minimum(last_ms, end_ms)).any():
        cause = (
            f"the first track begins after {first_ms.min() / 1000:g} s, when the run has ended"
            if first_ms.min() >= end_ms
            else "no track lasts a millisecond of the run; are its names and times right?"
        )
        warn(f"{label}: no UE is ever present, as {cause}")
    elif last_ms.max() < end_ms - 1 < math.inf:
        last_s = last_ms.max() / 1000
        warn(f"{label}: the last track ends after {last_s:g} s, and the cell is empty from then on")


def _read(
    given: object, label: str, scenario: Scenario, ues: Placement | Channel | None, also_ues: bool
) -> Recording | Tracks:
    recording = Recording(scenario.duration_s or math.inf, keeps_late=ues is not None)
    if not isinstance(given, Path):
        read_table(from_columns(given), label, recording, also_ues)
        return recording
    with open_bytes(given) as file:
        if not is_zip(file):
            _read_text(file, label, scenario, recording, also_ues)
        elif not stored.is_stored(file):
            read_table(from_workbook(file, label, has_tracks), label, recording, also_ues)
        elif ues is None:
            raise InputError(
                "these are a run's stored tracks; add --channels with its channels.npz"
            )
        else:
            return stored.read_stored(file, len(ues.is_d2d))
    return recording


def _read_text(
    file: io.BufferedReader, label: str, scenario: Scenario, recording: Recording, also_ues: bool
) -> None:
    """The content tells the format, whatever the file is called."""
    stream = stream_text(file, MAX_TRACK_FILE_BYTES)
    head = stream.head.content
    if head.lstrip().startswith("<"):
        read_sumo(head, stream.blocks, label, recording)
    elif ns2.LOOKS_LIKE.search(head):
        until_s = MAX_DURATION_S if scenario.duration_s == 0 else scenario.duration_s or 0
        ns2.read_ns2(stream.lines(), label, recording, until_s)
    elif _BARE_NUMBERS.fullmatch(head, 0, 2**17):
        raise InputError(
            "found no header; a table must name its columns, as in time_s, name, x_m and y_m, and "
            "BonnMotion's own .movements file must be exported for ns-2, with bm NSFile -f NAME"
        )
    else:
        read_table(from_text(stream), label, recording, also_ues)
