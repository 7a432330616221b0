"""Many UEs' queues in front of one hop. Packets leave when those of `queue.Queue` would.

A link's *work* is the bits that it could have carried so far. In work, a packet leaves its own size
after it came or after the one before it left, whichever is later. So NumPy turns times into work
and back, and little is left to do for each packet.
"""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from cellcore.config.arrays import Float32s, Floats, Ints
from cellcore.traffic.queue import QueuedPacket


class PacketBatch(NamedTuple):
    """The packets that pass one place, UE after UE."""

    packets: list[QueuedPacket]
    ue: Ints  # [packet]
    at_ms: Floats  # [packet]


def newly_offered(by_ue: list[list[QueuedPacket]]) -> PacketBatch:
    packets = list(chain.from_iterable(by_ue))
    ue = np.arange(len(by_ue)).repeat([len(own) for own in by_ue])
    return PacketBatch(packets, ue, np.array([born_ms for born_ms, _ in packets]))


class QueueBatch:
    """A drop-tail queue for each UE. `extend` gives the next air time, and `serve` lets it pass."""

    def __init__(self, room_bits: list[int]) -> None:
        ues = len(room_bits)
        self.packets: list[list[QueuedPacket]] = [[] for _ in range(ues)]  # those that wait
        self.bits = [0] * ues
        self.dropped_bits = [0] * ues  # so far
        self._ends: list[list[float]] = [[] for _ in range(ues)]  # the work at which they leave
        self._gone = [0] * ues  # how many of them have left, and no longer count in `bits`
        self._room_bits, self._done = room_bits, np.zeros(ues)

    def clear(self, ue: int) -> None:
        """Drop all that waits."""
        self.dropped_bits[ue] += self.bits[ue]
        self.packets[ue], self._ends[ue], self.bits[ue] = [], [], 0

    def offer(self, ue: int, packets: list[QueuedPacket]) -> None:
        """Add packets between two air times."""
        work = self._done.item(ue)
        self._admit(ue, [(packet, work) for packet in packets])

    def extend(self, from_ms: int, bits_per_ms: Float32s) -> None:
        """The links' capacities [ue, ms] are laid end to end, so one interpolation serves all."""
        ues, length = bits_per_ms.shape
        self._clock, self._work = np.arange(ues * length + 1.0), np.zeros(ues * length + 1)
        np.cumsum(bits_per_ms, dtype=float, out=self._work[1:])
        # [ue] From a UE's own time and work to those of the joined link.
        self._shift_ms = self._clock[:-1:length] - from_ms
        self._shift = self._work[:-1:length] - self._done
        self._done = self._work[length::length] - self._shift

    def replace_leaving(self, ue: int, until_ms: float) -> None:
        """Saturated traffic: offer a packet for each that will leave before then."""
        ends, size = self._ends[ue], self.packets[ue][0][1]
        leaves = np.arange(ends[0], self._done[ue], size)
        left_ms = self._time_ms(leaves, np.full(len(leaves), ue))
        new = [(time_ms, size) for time_ms in left_ms.tolist() if time_ms < until_ms]
        self.packets[ue] += new
        self.bits[ue] += size * len(new)
        ends += (ends[-1] + size * np.arange(1, len(new) + 1)).tolist()

    def serve(self, coming: PacketBatch) -> PacketBatch:
        """The packets that leave, while these come."""
        ues, joined_ms = len(self.bits), coming.at_ms + self._shift_ms[coming.ue]
        work = np.interp(joined_ms, self._clock, self._work) - self._shift[coming.ue]
        arrivals = zip(coming.packets, work.tolist(), strict=True)
        arriving = np.bincount(coming.ue, minlength=ues).tolist()
        counts, packets, left = [], [], []
        for ue, done in enumerate(self._done.tolist()):
            if arriving[ue]:
                self._admit(ue, islice(arrivals, arriving[ue]))
            ends, waiting = self._ends[ue], self.packets[ue]
            counts.append(count := bisect_right(ends, done, self._gone[ue]))
            for _, size in waiting[self._gone[ue] : count]:
                self.bits[ue] -= size
            self._gone[ue] = 0
            packets += waiting[:count]
            left += ends[:count]
            del waiting[:count], ends[:count]
        of_ue = np.arange(ues).repeat(counts)
        return PacketBatch(packets, of_ue, self._time_ms(np.array(left), of_ue))

    def _admit(self, ue: int, arrivals: Iterable[tuple[QueuedPacket, float]]) -> None:
        """Each packet comes at some work. Who has left by then matters only if room is short."""
        ends, waiting, room = self._ends[ue], self.packets[ue], self._room_bits[ue]
        bits, gone, last = self.bits[ue], 0, ends[-1] if ends else 0.0
        for packet, work in arrivals:
            size = packet[1]
            while bits + size > room and gone < len(ends) and ends[gone] <= work:
                bits -= waiting[gone][1]
                gone += 1
            if bits + size > room:
                self.dropped_bits[ue] += size
            else:
                bits += size
                last = (work if work > last else last) + size
                ends.append(last)
                waiting.append(packet)
        self.bits[ue], self._gone[ue] = bits, gone

    def _time_ms(self, work: Floats, ue: Ints) -> Floats:
        time_ms: Floats = np.interp(work + self._shift[ue], self._work, self._clock)
        time_ms -= self._shift_ms[ue]
        return time_ms
