"""One end of an ordered, lossless way for parcels between a UE and its relay.

What the host's network loses is sent again, so that only the modelled queues drop packets. Parcels
are numbered in each direction, and each `data` says how many have come in the other.
"""

import math
from collections import deque

from cellcore.protocol.traffic import Data, Packet

ACK_WITHIN_S = 0.01
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.04, 0.5
_MOST_BYTES = 2**20  # in one message


class ReliableChannel:
    """One end of a stream of packets that arrive in order, and once."""

    def __init__(self, number: int) -> None:
        """A UE gives each new lane a higher number."""
        self.number = number
        self._unconfirmed: deque[Packet] = deque()
        self._confirmed = self._sent = self._received = 0
        self._wait_s = _FIRST_WAIT_S
        self._again_at = self._ack_at = math.inf

    @property
    def wake_at(self) -> float:
        return min(self._again_at, self._ack_at)

    def put(self, parcel: Packet) -> None:
        self._unconfirmed.append(parcel)

    def take(self, data: Data, now: float) -> list[Packet]:
        """The parcels that are next in order."""
        if self._confirmed < data.received <= self._confirmed + len(self._unconfirmed):
            for _ in range(data.received - self._confirmed):
                self._unconfirmed.popleft()
            self._confirmed, self._sent = data.received, max(self._sent, data.received)
            self._wait_s = _FIRST_WAIT_S
            self._again_at = now + self._wait_s if self._unconfirmed else math.inf
        if data.parcels:
            self._ack_at = min(self._ack_at, now + ACK_WITHIN_S)
        news = data.parcels[self._received - data.first :] if data.first <= self._received else []
        self._received += len(news)
        return news

    def due(self, now: float) -> list[Data]:
        """What is to be sent now."""
        if now >= self._again_at:
            self._sent, self._again_at = self._confirmed, math.inf
            self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)
        messages = []
        while self._sent < self._confirmed + len(self._unconfirmed) or now >= self._ack_at:
            first, parcels, size = self._sent, [], 0
            while size < _MOST_BYTES and self._sent < self._confirmed + len(self._unconfirmed):
                parcels.append(self._unconfirmed[self._sent - self._confirmed])
                size += len(parcels[-1].payload) + 100
                self._sent += 1
            messages.append(Data(self.number, first, self._received, parcels))
            self._ack_at = math.inf
            if parcels:
                self._again_at = min(self._again_at, now + self._wait_s)
        return messages
