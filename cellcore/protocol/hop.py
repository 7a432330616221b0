"""One hop's queue of real packets, on an air clock that follows the eNB's."""

import math
from collections import deque

from cellcore.protocol.codec import capacities
from cellcore.protocol.traffic import CapacityTrace, Packet
from cellcore.traffic.queue import Queue

_DRIFT = 1e-4  # by how much two hosts' clocks may differ in pace


class Hop:
    """The queue of real packets in front of one hop.

    Air time stands still at the end of the known capacities, until more of them come.
    """

    def __init__(self, schedule: CapacityTrace, now: float) -> None:
        self.room_bits = schedule.buffer_bits
        self.parcels: deque[Packet] = deque()
        self._queue = Queue(2**62, schedule.from_ms)
        self._time_ms = float(schedule.from_ms)  # up to which the queue has moved
        self._origin_s, self._heard_at = math.inf, now
        self._direct_ms: list[tuple[int, int]] = []
        self.follow(schedule, now)

    @property
    def bits(self) -> int:
        return self._queue.bits

    def follow(self, schedule: CapacityTrace, now: float) -> None:
        """The schedule that took the least time on its way tells the clock best."""
        bits, queue = capacities(schedule.bits), self._queue
        if schedule.from_ms > queue.known_to_ms:  # this node has missed some
            self._time_ms = schedule.from_ms
            self._queue = queue = Queue(2**62, schedule.from_ms, queue.backlog())
        queue.extend(bits[queue.known_to_ms - schedule.from_ms :], self._time_ms)
        spans = {*self._direct_ms, *(schedule.direct_ms or ())}
        self._direct_ms = sorted(span for span in spans if span[1] > self._time_ms)
        aged_s = self._origin_s + _DRIFT * (now - self._heard_at)
        self._origin_s, self._heard_at = min(aged_s, now - schedule.clock_ms / 1000), now
        self._air_origin_s = self._origin_s - schedule.shift_ms / 1000

    def air_ms(self, now: float) -> float:
        return max(min(1000 * (now - self._air_origin_s), self._queue.known_to_ms), self._time_ms)

    def stalled(self, now: float) -> bool:
        return not self._time_ms - 1 <= 1000 * (now - self._air_origin_s) < self._queue.known_to_ms

    def offer(self, parcel: Packet) -> bool:
        """At the time up to which the queue has moved. A stream's parcel is never dropped: its
        sender waits for room."""
        if not parcel.stream and self.bits + parcel.bits > self.room_bits:
            return False
        self._queue.offer((parcel.born_ms, parcel.bits))
        self.parcels.append(parcel)
        return True

    def leaving(self, until_ms: float) -> list[tuple[Packet, float]]:
        self._time_ms = min(max(until_ms, self._time_ms), self._queue.known_to_ms)
        return [(self.parcels.popleft(), ms) for _, ms in self._queue.leaving(self._time_ms)]

    def mode(self) -> tuple[bool, float]:
        """Whether the UE is direct at the time up to which the queue has moved, and until when."""
        for from_ms, to_ms in self._direct_ms:
            if self._time_ms < to_ms:
                return (True, to_ms) if from_ms <= self._time_ms else (False, from_ms)
        return False, math.inf

    def wait(self, until_ms: float) -> None:
        self._time_ms = min(max(until_ms, self._time_ms), self._queue.known_to_ms)
        self._queue.wait(self._time_ms)

    def next_leaves_at(self) -> float:
        """On the host's clock."""
        return self._air_origin_s + self._queue.next_leaves_ms() / 1000 + 1e-6
