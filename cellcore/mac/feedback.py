"""What a scheduler knows: buffer and channel reports that are `feedback_delay_ms` old.

The relay's process holds the true queues. Only what passes through here reaches its scheduler.
"""

import math
from copy import copy
from typing import Annotated, Any

import numpy as np

from cellcore.config.arrays import Bools, Float32s, Floats, Ints
from cellcore.config.kernels import WRITTEN, kernel
from cellcore.config.rules import Radio
from cellcore.mac.interface import Reports, Waiting

AVERAGING_MS = 100  # of the interference, which comes and goes with other relays' packets
_UNCHANGED = -1.0  # in place of a report's bits
_NO_GAIN = 1e-60  # stands in for 0 in a denominator

_ByHop = Annotated[Floats, "subframe hop ue rb"]
_ByReceiver = Annotated[Floats, "subframe receiver rb"]


class BufferReports:
    """Each UE's backlog as last reported, and the grants since.

    What happens in subframe t is kept in place t modulo the delay, until it becomes known.
    """

    def __init__(self, delay_ms: int) -> None:
        self._delay_ms = delay_ms
        self._ue_ids: list[int] = []
        # [place, part, ue] The queues at the subframe's end: their bits, and when the oldest was
        # offered. One more place has what is known now.
        self._reports = np.zeros((delay_ms + 1, 2, 0))
        self._granted_bits = np.zeros((delay_ms, 0))

    def __deepcopy__(self, memo: object) -> "BufferReports":
        return copy(self)  # `serve` replaces all that an epoch changes

    def serve(self, ue_ids: list[int]) -> None:
        """The UEs of a new epoch. Of a new one, nothing is known."""
        row_of = {ue: row for row, ue in enumerate(self._ue_ids)}
        rows, self._ue_ids = np.array([row_of.get(ue, -1) for ue in ue_ids], np.int64), ue_ids
        self._reports, self._granted_bits = (
            np.concatenate([kept, np.zeros((*kept.shape[:-1], 1))], axis=-1).take(rows, axis=-1)
            for kept in (self._reports, self._granted_bits)
        )
        self._present = np.ones(len(ue_ids), bool)
        self._entries: Any = self._reports.data  # takes single numbers faster than an array does

    def exclude(self, rows: list[int]) -> None:
        self._present[rows] = False

    def report(self, time_ms: int, row: int, status: tuple[int, float]) -> None:
        """A queue that has changed, as it stands at the end of this subframe."""
        place = time_ms % self._delay_ms
        self._entries[place, 0, row], self._entries[place, 1, row] = status

    def read(self, time_ms: int, waiting: Waiting) -> tuple[int, Floats]:
        """Fill in `waiting`, and return how many UEs do, and the array [ue] for the bits that they
        are now granted. Call it for every subframe."""
        place, granted_bits = time_ms % self._delay_ms, self._granted_bits
        count = _read(place, time_ms, self._present, self._reports, granted_bits, waiting)
        return count, granted_bits[place]


@kernel
def _read(
    place: int,
    time_ms: int,
    present: Annotated[Bools, "ue"],
    reports: Annotated[Floats, "place part ue", WRITTEN],
    granted_bits: Annotated[Floats, "place ue", WRITTEN],
    waiting: Annotated[Waiting, WRITTEN],
) -> int:
    count, known = 0, len(granted_bits)
    for row in range(len(present)):
        if reports[place, 0, row] != _UNCHANGED:
            reports[known, 0, row] = reports[place, 0, row]
            reports[known, 1, row] = reports[place, 1, row]
        reports[place, 0, row], granted_bits[place, row] = _UNCHANGED, 0
        bits = reports[known, 0, row] if present[row] else 0.0
        if bits > 0:
            for since in range(known):
                bits -= granted_bits[since, row]
        count += bits > 0
        waiting[0, row] = max(bits, 0.0)
        waiting[1, row] = time_ms - reports[known, 1, row] if bits > 0 else 0.0
    return count


class ChannelReports:
    """The running mean of the interference at the relay and at each of its UEs' receivers."""

    ROWS = 1  # for each UE

    def __init__(self, delay_ms: int, rbs: int) -> None:
        self._ue_ids: list[int] = []
        # [place, 1 + ue, rb] After each of the last subframes. The relay's own row comes first.
        self._means_w, self._oldest = np.zeros((delay_ms, 1, rbs)), 0

    def __deepcopy__(self, memo: object) -> "ChannelReports":
        return copy(self)  # `serve` replaces all that an epoch changes

    def serve(self, ue_ids: list[int]) -> None:
        """A new UE's receiver is taken to hear what the relay does, until it has reported."""
        row_of = {ue: row for row, ue in enumerate(self._ue_ids, 1)}
        rows = [0]
        for part in range(self.ROWS):
            rows += [row_of[ue] + part * len(row_of) if ue in row_of else 0 for ue in ue_ids]
        self._means_w, self._ue_ids = self._means_w.take(rows, axis=1), ue_ids
        self._receivers, self._references = self._rows_of(np.arange(len(ue_ids)))

    def _rows_of(self, own: Ints) -> tuple[Ints, Ints]:
        """[hop, ue] Of the interference that each link meets, and of its reference user's gain."""
        ues = len(own)
        return np.array([0 * own, 1 + own]), np.array([2 * ues + own, 3 * ues + 0 * own])

    def measure(self, interference_w: Float32s) -> None:
        """Of the next subframes [subframe, 1 + ue, rb]."""
        self._oldest = _average(interference_w, self._oldest, self._means_w)

    def promise(self, first: int, gains: Float32s, most_w: Floats, radio: Radio) -> Reports:
        """For the subframes of a window from its `first` on. It follows the last one measured.

        `gains` is [subframe, 3·ue + 1, rb]: hop 1, hop 2, and the gains to the reference users of
        hop 1 and of hop 2. `most_w` is the window's envelope [subframe or 1, hop, ue, rb].
        """
        count, ues, (_, receivers, rbs) = len(gains), len(self._ue_ids), self._means_w.shape
        reports = Reports(
            np.empty((count, receivers, rbs)),
            np.empty((count, 2, ues, rbs)),
            np.empty((count, 2, ues, rbs)),
            np.empty((count, ues, rbs)),
        )
        _promise(
            first,
            gains,
            self._means_w,
            self._oldest,
            most_w,
            self._receivers,
            self._references,
            radio.noise_w,
            np.array([radio.hop1_limit_w, radio.hop2_limit_w]),
            np.array([1 + radio.xi_hop1, 1 + radio.xi_hop2]),
            *reports,
        )
        return reports


@kernel
def _average(
    interference_w: Annotated[Float32s, "subframe receiver rb"],
    place: int,
    means_w: Annotated[_ByReceiver, WRITTEN],
) -> int:
    """Returns the place that is then the oldest."""
    kept, (count, receivers, rbs) = math.exp(-1 / AVERAGING_MS), interference_w.shape
    for at in range(count):
        last = (place or len(means_w)) - 1
        for receiver in range(receivers):
            for rb in range(rbs):
                part_w = interference_w[at, receiver, rb] * (1 - kept)
                means_w[place, receiver, rb] = part_w + kept * means_w[last, receiver, rb]
        place = (place + 1) % len(means_w)
    return place


@kernel
def _promise(
    first: int,
    gains: Annotated[Float32s, "subframe row rb"],
    means_w: _ByReceiver,
    oldest: int,
    most_w: _ByHop,
    receivers: Annotated[Ints, "hop ue"],
    references: Annotated[Ints, "hop ue"],
    noise_w: float,
    limit_w: Annotated[Floats, "hop"],
    margin: Annotated[Floats, "hop"],
    heard_w: Annotated[_ByReceiver, WRITTEN],
    sinr_per_w: Annotated[_ByHop, WRITTEN],
    ceiling_w: Annotated[_ByHop, WRITTEN],
    sinr: Annotated[Floats, "subframe ue rb", WRITTEN],
) -> None:
    """The ceilings are those of `phy/limits.py`, within the envelope."""
    count, ues, rbs = sinr.shape
    for at in range(count):
        place, envelope = (oldest + first + at) % len(means_w), (first + at) % len(most_w)
        for receiver in range(means_w.shape[1]):
            for rb in range(rbs):
                heard_w[at, receiver, rb] = means_w[place, receiver, rb] + noise_w
        for row in range(ues):
            for hop in range(2):
                receiver, reference = receivers[hop, row], references[hop, row]
                own, allowed_w, worst = hop * ues + row, limit_w[hop], margin[hop]
                for rb in range(rbs):
                    sinr_per_w[at, hop, row, rb] = gains[at, own, rb] / heard_w[at, receiver, rb]
                for rb in range(rbs):
                    safe_w = allowed_w / max(worst * gains[at, reference, rb], _NO_GAIN)
                    ceiling_w[at, hop, row, rb] = min(safe_w, most_w[envelope, hop, row, rb])
            for rb in range(rbs):
                # A UE that has yet to report has no safe power.
                ceiling_w[at, 0, row, rb] *= gains[at, row, rb] > 0
            for rb in range(rbs):
                sinr[at, row, rb] = min(
                    sinr_per_w[at, 0, row, rb] * ceiling_w[at, 0, row, rb],
                    sinr_per_w[at, 1, row, rb] * ceiling_w[at, 1, row, rb],
                )
