"""Which of a UE's bits each hop has yet to send, and which have crossed it out of order.

Bits are numbered as they leave the UE's queue. The relay forwards what it has decoded, also from
behind a failed block. The queues move only by bits that follow no gap, so packets arrive in order.
"""

from copy import copy
from heapq import heappop, heappush

from cellcore.mac.buffers import Buffers

Segment = tuple[int, int]  # its first bit, and the one after its last


class Reordering:
    """One UE's bits on both hops. It only shadows the queues, so dropping it loses no bit."""

    def __init__(self, buffers: Buffers) -> None:
        self.buffers = buffers
        self._fresh = held_bits = buffers.unsent_bits[1]  # the first bit that hop 1 has never sent
        self._in_order = [held_bits, 0]  # [hop] all bits before this one have crossed
        self._to_send: list[list[Segment]] = [[], [(0, held_bits)] if held_bits else []]  # heaps
        self._early: list[dict[int, int]] = [{}, {}]  # the segments that crossed behind a gap

    def continued(self, buffers: Buffers) -> "Reordering | None":
        """A copy for the next epoch's queues, if they are what this epoch left."""
        buffers.under_way_bits = self.buffers.under_way_bits
        if _state(buffers) != _state(self.buffers):
            buffers.under_way_bits = 0
            return None
        twin = copy(self)
        twin.buffers, twin._in_order = buffers, list(self._in_order)
        twin._to_send = [list(heap) for heap in self._to_send]
        twin._early = [dict(segments) for segments in self._early]
        return twin

    def take(self, hop: int, size_bits: int) -> list[Segment]:
        """The payload of a new block: the oldest bits that wait for this hop."""
        waiting, payload, room_bits = self._to_send[hop], [], size_bits
        while waiting and room_bits:
            first, end = heappop(waiting)
            if end - first > room_bits:
                heappush(waiting, (first + room_bits, end))
                end = first + room_bits
            payload.append((first, end))
            room_bits -= end - first
        if room_bits and not hop:
            first = self._fresh
            end = min(first + room_bits, self._in_order[0] + self.buffers.unsent_bits[0])
            if end > first:
                payload.append((first, end))
                room_bits, self._fresh = room_bits - (end - first), end
        self.buffers.under_way_bits += size_bits - room_bits
        return payload

    def put_back(self, hop: int, payload: list[Segment]) -> None:
        """Let these bits wait for this hop."""
        for segment in payload:
            heappush(self._to_send[hop], segment)
            self.buffers.under_way_bits -= segment[1] - segment[0]

    def decoded(self, hop: int, payload: list[Segment]) -> int:
        """Returns the bits by which the hop's queue can now move."""
        early, before = self._early[hop], self._in_order[hop]
        end = before
        if len(payload) == 1 and payload[0][0] == before:
            end = payload[0][1]
        else:
            early.update(payload)
        while end in early:
            end = early.pop(end)
        self._in_order[hop] = end
        if hop:
            self.buffers.under_way_bits -= end - before
        else:
            self.put_back(1, payload)
        return end - before


def _state(buffers: Buffers) -> tuple[object, ...]:
    return (
        buffers.direct,
        buffers.ue_bits,
        buffers.relay_bits,
        buffers.unsent_bits,
        buffers.status(),
    )
