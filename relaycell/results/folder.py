"""The output folder of a run. Nothing in it is ever overwritten by another run."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.config.errors import InputError, cannot_write
from cellcore.config.per_ue import UE_SETTINGS
from cellcore.protocol.fields import TraceRow
from cellcore.scoring.result import Epoch
from relaycell.inputs.channel_file import read_channel, write_channel
from relaycell.inputs.mobility.stored import same_tracks, write_tracks
from relaycell.inputs.toml_file import read_scenario, scenario_toml
from relaycell.results.atomic import append_whole, drop_torn_line, replacing, write_atomically
from relaycell.results.brief import ABSENT
from relaycell.results.latest import Latest
from relaycell.results.lock import lock_folder
from relaycell.results.saved import UNFINISHED, EpochReader, stored_epochs
from relaycell.results.ue_csv import ues_csv

DEFAULT = "out"
TRACKS = "tracks.npz"
_EPOCHS = "epochs.jsonl"  # made first and moved last: it marks the other files as a run's
_FILES = (
    UNFINISHED,
    "report.html",
    "result.json",
    "ues.csv",
    "trace.jsonl",
    ABSENT,
    "nodes.json",
    TRACKS,
    "channels.npz",
    "scenario.toml",
    _EPOCHS,
)
_GAINS = ("relay_of", "is_d2d", "ue_to_relay", "relay_to_rx")
_TRACE_KEYS = ("sender", "type", "epoch", "round", "attempt", "bytes", "fate", "air_ms")


class _Unavailable(InputError):
    """Another run is writing there, or this user may not."""


class Folder:
    """Holds a lock on the folder for as long as the process lives."""

    def __init__(self, path: Path, cell: Cell, may_resume: bool) -> None:
        self.path = path
        self.moved_to: Path | None = None
        self.began_at = time.time()
        self._last_files = Latest()
        self._brief = cell.scenario.record == "brief"
        self._reader = EpochReader(path, cell.scenario, None)
        try:
            self._lock()
            self.resumed = may_resume and self._was_cut_short(cell)
            if self.resumed:
                self.began_at = float((path / UNFINISHED).read_text())
                for name in (_EPOCHS, ABSENT, "trace.jsonl"):
                    drop_torn_line(path / name)
            else:
                self._put_away()
                self._begin(cell)
        except OSError as error:
            moved = f"; the earlier run is in {self.moved_to}" if self.moved_to else ""
            fault = cannot_write(f"to {path}", error)
            raise type(fault)(f"{fault}{moved}") from None

    def recorded(self) -> Iterator[Epoch]:
        try:
            yield from stored_epochs(self.path, self._reader)
        except InputError as error:
            raise InputError(f"{error}, so that run cannot go on; give another --out") from None

    def write_nodes(self, nodes: list[dict[str, Any]]) -> None:
        write_atomically(self.path / "nodes.json", _json(nodes, indent=1))

    def add_epoch(self, result: Epoch) -> int:
        """Returns the bytes of its line."""
        kept = result
        if self._brief:
            kept, absences = self._reader.absent.take_out(result.replaced(history=[]))
            append_whole(self.path / ABSENT, b"".join(_json(each.stored()) for each in absences))
        line = _json(kept.stored())
        append_whole(self.path / _EPOCHS, line)
        self.show_last(result, None if self._brief else line)
        return len(line)

    def show_last(self, result: Epoch, line: bytes | None = None) -> None:
        """result.json and ues.csv follow within a second, and by `finish` at the latest."""
        self._last_files.update(partial(self._write_last, result, line))

    def add_trace(self, receiver: str, rows: list[TraceRow], origin_s: float) -> None:
        lines = [
            _json(
                {"time_s": round(at - origin_s, 6), "receiver": receiver}
                | dict(zip(_TRACE_KEYS, rest, strict=False))  # only a timed run has air_ms
            )
            for at, *rest in rows
        ]
        append_whole(self.path / "trace.jsonl", b"".join(lines))

    def finish(self) -> None:
        try:
            self._last_files.close()
        finally:
            (self.path / UNFINISHED).unlink(missing_ok=True)

    def _write_last(self, result: Epoch, line: bytes | None) -> None:
        write_atomically(self.path / "result.json", line or _json(result.stored()))
        write_atomically(self.path / "ues.csv", ues_csv(result))

    def _lock(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise _Unavailable(f"{self.path} is a file; --out names a folder")
        self.path.mkdir(parents=True, exist_ok=True)
        if not os.access(self.path, os.R_OK | os.W_OK | os.X_OK):
            raise _Unavailable(f"cannot write to {self.path}: Permission denied")
        if not lock_folder(self.path):
            raise _Unavailable(f"another run is writing to {self.path}; give another --out")

    def _was_cut_short(self, cell: Cell) -> bool:
        """Whether an eNB died here while it ran this very cell."""
        if not all((self.path / name).exists() for name in (UNFINISHED, _EPOCHS, "nodes.json")):
            return False
        # By meaning and not by text: an earlier version spelled out fewer settings.
        scenario = read_scenario(self.path / "scenario.toml")
        if scenario.spelled_out() != cell.scenario.spelled_out():
            return False
        if not same_tracks(self.path / TRACKS, cell):
            return False
        stored = Cell(scenario, read_channel(self.path / "channels.npz"))
        return all(map(np.array_equal, _essentials(stored), _essentials(cell)))

    def _put_away(self) -> None:
        """Move an earlier run to earlier/NNNN. A move that was cut short is taken up again."""
        moving = self.path / "earlier" / ".moving"
        there = [name for name in _FILES if os.path.lexists(self.path / name)]
        if there and _EPOCHS not in there:
            raise InputError(
                f"{self.path / there[-1]} is not from a run, and a run would replace it; "
                "give another --out"
            )
        if there or moving.exists():
            moving.mkdir(parents=True, exist_ok=True)
            for name in there:
                (self.path / name).rename(moving / name)
            taken = [int(p.name) for p in moving.parent.iterdir() if p.name.isdecimal()]
            self.moved_to = moving.rename(moving.with_name(f"{max(taken, default=0) + 1:04}"))

    def _begin(self, cell: Cell) -> None:
        """All of it or, on a full disk, none."""
        try:
            (self.path / _EPOCHS).touch()
            write_atomically(self.path / UNFINISHED, repr(self.began_at).encode())
            write_atomically(self.path / "scenario.toml", scenario_toml(cell.scenario).encode())
            with replacing(self.path / "channels.npz") as file:
                write_channel(cell.channel, file)
            if cell.tracks is not None:
                with replacing(self.path / TRACKS) as file:
                    write_tracks(file, cell)
        except OSError:
            for name in _FILES:
                with suppress(OSError):
                    (self.path / name).unlink()
            raise


def open_folder(wanted: Path | None, cell: Cell, may_resume: bool = False) -> Folder:
    """The folder asked for, or else the first of out, out-2, … that is free to be written."""
    path, number = wanted or Path(DEFAULT), 1
    while True:
        try:
            return Folder(path, cell, may_resume)
        except _Unavailable:
            if wanted is not None:
                raise
        number += 1
        path = Path(f"{DEFAULT}-{number}")


def _json(value: object, indent: int | None = None) -> bytes:
    return json.dumps(value, indent=indent, allow_nan=False).encode() + b"\n"


def _essentials(cell: Cell) -> list[Any]:
    """What of a cell's channel decides its results."""
    series = cell.channel.series
    over_time = [] if series is None else [series.step_ms, series.ue_to_relay, series.relay_to_rx]
    gains = [getattr(cell.channel, name) for name in _GAINS]
    settings = [getattr(cell, name) for name in UE_SETTINGS]
    return [len(over_time), cell.requirement_bps, *settings, *gains, *over_time]
