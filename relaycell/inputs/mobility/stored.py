"""tracks.npz: a run's tracks as it used them, so that they are neither shifted nor matched again.

One entry for each sample, sorted by UE: `ue` (its id), `time_ms`, and `xy_m` from the eNB. If a UE
leaves and returns, `leaves` marks the samples after which it is absent until the next. The
tracks of pairs' receivers, if any has one, are in the same form under names that begin with `rx_`.
"""

import io
import zipfile
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cellcore.channel.cell import Cell
from cellcore.channel.track import Track, Tracks
from cellcore.config.errors import InputError
from relaycell.inputs.mobility.placing import within_reach
from relaycell.inputs.mobility.recording import MAX_SAMPLES
from relaycell.inputs.tables.table import MAX_COORDINATE_M
from relaycell.inputs.tables.workbook import open_zip
from relaycell.inputs.text import open_bytes

_NAMES = ("ue", "time_ms", "xy_m")
_MAX_BYTES = 34 * MAX_SAMPLES


def write_tracks(file: Path | IO[bytes], cell: Cell) -> None:
    """With the same run's channels.npz and scenario.toml, `--mobility` repeats it exactly."""
    if isinstance(file, Path):
        with file.open("wb") as opened:
            return write_tracks(opened, cell)
    arrays: dict[str, Any] = _arrays(cell.tracks or ())
    return np.savez(file, **arrays)


def same_tracks(path: Path, cell: Cell) -> bool:
    """Whether the file holds this cell's tracks, or there is neither."""
    if cell.tracks is None or not path.exists():
        return cell.tracks is None and not path.exists()
    try:
        with open_bytes(path) as file:
            stored = _arrays(read_stored(file, cell.channel.ues))
    except InputError:
        return False
    own = _arrays(cell.tracks)
    return stored.keys() == own.keys() and all(np.array_equal(stored[n], own[n]) for n in own)


def is_stored(file: io.BufferedReader) -> bool:
    """Of a zip archive."""
    with open_zip(file, 2**63) as archive:
        return "time_ms.npy" in archive.namelist()


def read_stored(file: io.BufferedReader, ues: int) -> Tracks:
    with open_zip(file, _MAX_BYTES) as archive:
        tracks = _tracks(archive, "", ues)
        if "rx_ue.npy" not in archive.namelist():
            return tracks
        ends = zip(tracks, _tracks(archive, "rx_", ues), strict=True)
    return tuple(track and replace(track, receiver=receiver) for track, receiver in ends)


def _tracks(archive: zipfile.ZipFile, prefix: str, ues: int) -> Tracks:
    ue, time_ms, xy_m = (_array(archive, prefix + name) for name in _NAMES)
    has_gaps = not prefix and "leaves.npy" in archive.namelist()
    leaves = _array(archive, "leaves") if has_gaps else 0 * ue
    alike = time_ms.shape == leaves.shape == ue.shape
    if not (ue.ndim == 1 and len(ue) and alike and xy_m.shape == (len(ue), 2)):
        raise InputError("ue, time_ms and xy_m must have one entry for each sample")
    if not np.isin(ue, np.arange(1, ues + 1)).all():
        raise InputError(f"it has a track with no UE: this cell's UEs are 1 to {ues}")
    steps = np.diff(ue)
    rising = (steps > 0) | ((steps == 0) & (time_ms[1:] > time_ms[:-1]))
    if not (rising.all() and np.isfinite(time_ms).all() and time_ms.min() >= 0):
        raise InputError("samples must be sorted by UE, and time must rise from 0 or more in each")
    if not (np.abs(xy_m) <= MAX_COORDINATE_M).all():
        raise InputError(f"xy_m must be within {MAX_COORDINATE_M:,.0f} m of the eNB")
    edges = np.searchsorted(ue, np.arange(1, ues + 2))

    def track(own: slice) -> Track:
        kept_ms, kept_m = within_reach(time_ms[own], xy_m[own], per_s=1000)
        return Track(kept_ms, kept_m, tuple(np.flatnonzero(leaves[own][: len(kept_ms) - 1])))

    return tuple(track(slice(a, b)) if b > a else None for a, b in pairwise(edges))


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[np.float64]:
    try:
        with archive.open(f"{name}.npy") as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
        return np.ascontiguousarray(array.astype(np.float64, casting="same_kind"))
    except (KeyError, ValueError, TypeError, MemoryError):
        raise InputError(f"the array {name} is missing, or holds no numbers") from None


def _arrays(tracks: Tracks) -> dict[str, NDArray[Any]]:
    kept = {ue: track for ue, track in enumerate(tracks, 1) if track is not None}
    counts = [len(track.time_ms) for track in kept.values()]
    leaves = [np.isin(np.arange(len(track.time_ms)), track.gaps) for track in kept.values()]
    more = {"leaves": np.concatenate(leaves)} if any(map(np.any, leaves)) else {}
    if any(receivers := tuple(track and track.receiver for track in tracks)):
        more |= {f"rx_{name}": array for name, array in _arrays(receivers).items()}
    return more | {
        "ue": np.repeat(np.array([*kept], dtype=np.int32), counts),
        "time_ms": np.concatenate([np.empty(0), *(track.time_ms for track in kept.values())]),
        "xy_m": np.concatenate([np.empty((0, 2)), *(track.xy_m for track in kept.values())]),
    }
