"""Samples as a reader finds them, in the file's own clock and coordinates."""

import math
from array import array
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.config.errors import InputError
from cellcore.config.rules import MAX_UES

MAX_SAMPLES = 2**22
MAX_TRACK_FILE_BYTES = 2**31  # unpacked
LONGEST_WAIT_S = 60
SAME_TIME_S = 2e-6  # air time is kept to a microsecond


@dataclass
class Recording:
    """The samples of a file's tracks, in its own clock and coordinates.

    It keeps no more than a run of `wanted_s` needs, so a long file takes little memory.
    """

    wanted_s: float  # infinite for all of the file
    keeps_late: bool  # tracks that begin after the end, which say that their UEs are absent
    # A simulator's origin is a corner of its map; a table's is the eNB.
    origin: Literal["enb", "corner"] = "corner"
    unit: Literal["metres", "degrees", "unstated"] = "unstated"
    begin_s: float = 0.0  # when the file's own clock begins
    tracks: dict[str, "array[float]"] = field(default_factory=dict)  # time, x, y, time, x, y, ...
    periods_s: dict[str, float] = field(default_factory=dict)  # of tracks sampled while present
    persons: set[str] = field(default_factory=set)  # tracks that a table of UEs may leave out
    unsorted: str = ""  # a track whose samples came out of order
    _next: dict[str, tuple[float, float, float]] = field(default_factory=dict)  # past the end
    _first_s: float = math.inf
    _samples: int = 0
    _west: float = math.inf
    _south: float = math.inf
    _east: float = -math.inf
    _north: float = -math.inf

    @property
    def start_s(self) -> float:
        """The file's time at air time 0."""
        return start_of(self.begin_s, self._first_s)

    @property
    def corners(self) -> Floats:
        """Of the rectangle round all samples, kept or not: a shorter run has the same cell."""
        return np.array([[self._west, self._south], [self._east, self._north]])

    def add(self, name: str, time_s: float, x: float, y: float) -> None:
        if not math.isfinite(time_s + x + y):
            raise InputError(f"the time or position of {name!r:.40} is not a finite number")
        if not (self._west <= x <= self._east and self._south <= y <= self._north):
            self._west, self._east = min(self._west, x), max(self._east, x)
            self._south, self._north = min(self._south, y), max(self._north, y)
        self._first_s = min(self._first_s, time_s)
        track, after = self.tracks.get(name), self._next.get(name)
        if track and time_s < track[-3] + SAME_TIME_S:
            if time_s < track[-3]:
                self.unsorted = name
            elif (x, y) == (track[-2], track[-1]):
                return
            else:
                raise _two_places(name, time_s)
        late = time_s >= self._first_s + self.wanted_s  # whatever samples are still to come
        if track is None and (self.keeps_late or not late):
            track = self.tracks[name] = array("d")
            if len(self.tracks) > MAX_UES:
                raise InputError(
                    f"more tracks than the limit of {MAX_UES:,} UEs; keep fewer in the file, "
                    "or end the run before the rest begin, with --duration"
                )
        if track is not None and not late:
            track.extend((time_s, x, y))
            self._samples += 1
            check_samples(self._samples)
        elif time_s < after[0] if after else track is not None or len(self._next) < MAX_SAMPLES:
            self._next[name] = time_s, x, y

    def rename(self, names: dict[str, str]) -> None:
        self.tracks = {new: self.tracks[old] for old, new in names.items()}
        self._next = {new: self._next[old] for old, new in names.items() if old in self._next}
        self.unsorted = names.get(self.unsorted, "")

    def samples(self, name: str) -> Floats:
        """[sample, 3] in order of time, with the first of those past the end."""
        rows = np.append(self.tracks[name], self._next.get(name, ())).reshape(-1, 3)
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        steps = np.diff(rows, axis=0, prepend=-np.inf)
        again = steps[:, 0] < SAME_TIME_S
        for time_s in rows[again & steps[:, 1:].any(axis=1), 0]:
            raise _two_places(name, time_s)
        distinct: Floats = rows[~again]
        return distinct


def _two_places(name: str, time_s: float) -> InputError:
    return InputError(f"{name.lstrip(chr(0))!r:.40} is in two places at {time_s:.15g} s")


def start_of(begin_s: float, first_s: float) -> float:
    """A first sample long after the clock began, as with a time of day, starts the run."""
    return begin_s if 0 <= first_s - begin_s <= LONGEST_WAIT_S else first_s


def check_samples(count: int) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"more samples than the limit of {MAX_SAMPLES:,}; keep fewer in the file")
