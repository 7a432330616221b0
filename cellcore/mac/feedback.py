"""What a scheduler knows: buffer and channel reports that are `feedback_delay_ms` old.

The relay's process holds the true queues. Only what passes through here reaches its scheduler.
"""

import math
from collections import deque
from copy import copy

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.config.rules import Radio
from cellcore.mac.interface import Reports
from cellcore.phy.limits import hop1_ceiling_w, hop2_ceiling_w

AVERAGING_MS = 100  # of the interference, which comes and goes with other relays' packets


class BufferReports:
    """Each UE's backlog as last reported, and the grants since. UEs are known by their ids."""

    def __init__(self, delay_ms: int) -> None:
        self._delay_ms = delay_ms
        self._known: dict[int, tuple[int, float]] = {}  # the bits, and when the oldest was offered
        self._granted_bits: dict[int, int] = {}
        # By subframe, what becomes known `delay_ms` later: new reports, and that grants are done.
        self._reports: dict[int, dict[int, tuple[int, float]]] = {}
        self._grants: dict[int, dict[int, int]] = {}

    def __deepcopy__(self, memo: object) -> "BufferReports":
        twin = copy(self)
        twin._known, twin._granted_bits = dict(self._known), dict(self._granted_bits)
        twin._reports, twin._grants = dict(self._reports), dict(self._grants)
        return twin

    def report(self, time_ms: int, status: dict[int, tuple[int, float]]) -> None:
        """The queues that have changed, as they stand at the end of this subframe."""
        self._reports[time_ms] = self._reports.get(time_ms, {}) | status

    def granted(self, time_ms: int, bits: dict[int, int]) -> None:
        self._grants[time_ms] = bits
        for ue, count in bits.items():
            self._granted_bits[ue] = self._granted_bits.get(ue, 0) + count

    def waiting(self, time_ms: int, row_of: dict[int, int]) -> dict[int, tuple[int, float]]:
        """By row, the backlog and the age of those that have one. Call it for every subframe."""
        known, granted_bits, then_ms = self._known, self._granted_bits, time_ms - self._delay_ms
        if reports := self._reports.pop(then_ms, None):
            known.update(reports)
        if grants := self._grants.pop(then_ms, None):
            for ue, count in grants.items():
                granted_bits[ue] -= count
        waiting, done = {}, []
        for ue, (bits, born_ms) in known.items():
            if not bits or ue not in row_of:
                done.append(ue)
            elif (bits := bits - granted_bits.get(ue, 0)) > 0:
                waiting[row_of[ue]] = bits, time_ms - born_ms
        for ue in done:
            del known[ue]
        return waiting


class ChannelReports:
    """The running mean of the interference at the relay and at each of its UEs' receivers."""

    ROWS = 1  # for each UE

    def __init__(self, delay_ms: int, rbs: int) -> None:
        self._ue_ids: list[int] = []
        # For each of the last subframes [1 + ue, rb]. The relay's own row comes first.
        self._means_w = deque([np.zeros((1, rbs))] * delay_ms, maxlen=delay_ms)

    def __deepcopy__(self, memo: object) -> "ChannelReports":
        twin = copy(self)
        twin._means_w = copy(self._means_w)
        return twin

    def serve(self, ue_ids: list[int]) -> None:
        """A new UE's receiver is taken to hear what the relay does, until it has reported."""
        if ue_ids != self._ue_ids:
            row_of = {ue: row for row, ue in enumerate(self._ue_ids, 1)}
            rows = [0]
            for part in range(self.ROWS):
                rows += [row_of[ue] + part * len(row_of) if ue in row_of else 0 for ue in ue_ids]
            self._means_w.extend([mean_w[rows] for mean_w in self._means_w])
            self._ue_ids = ue_ids

    def measure(self, interference_w: Floats) -> None:
        """Of the next subframes [subframe, 1 + ue, rb]."""
        means_w, kept = self._means_w, math.exp(-1 / AVERAGING_MS)
        for part_w in np.multiply(interference_w, 1 - kept, dtype=float):
            part_w += kept * means_w[-1]
            means_w.append(part_w)

    def promise(self, gains: Floats, most_w: Floats, radio: Radio) -> Reports:
        """For the subframes after the last one measured, and at most `delay_ms` of them.

        `gains` is [subframe, 3·ue + 1, rb]: hop 1, hop 2, and the gains to the reference users of
        hop 1 and of hop 2. `most_w` is the envelope [subframe or 1, hop, ue, rb].
        """
        count, ues = len(gains), len(self._ue_ids)
        shape = (count, 2, ues, gains.shape[2])
        heard_w = np.array(list(self._means_w)[:count])
        heard_w += radio.noise_w
        sinr_per_w, ceiling_w = np.empty(shape), np.empty(shape)
        np.divide(gains[:, :ues], heard_w[:, :1], out=sinr_per_w[:, 0])
        np.divide(gains[:, ues : 2 * ues], heard_w[:, 1:], out=sinr_per_w[:, 1])
        references = gains[:, 2 * ues :].astype(float)
        np.minimum(hop1_ceiling_w(references[:, :-1], radio), most_w[:, 0], out=ceiling_w[:, 0])
        np.minimum(hop2_ceiling_w(references[:, -1:], radio), most_w[:, 1], out=ceiling_w[:, 1])
        ceiling_w[:, 0] *= gains[:, :ues] > 0  # a UE that has yet to report has no safe power
        sinr = sinr_per_w[:, 0] * ceiling_w[:, 0]
        np.minimum(sinr, sinr_per_w[:, 1] * ceiling_w[:, 1], out=sinr)
        return Reports(heard_w, sinr_per_w, ceiling_w, sinr)
