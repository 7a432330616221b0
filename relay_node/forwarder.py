"""One UE's traffic at its relay, for one epoch: the queue in front of the second hop."""

import math
from collections.abc import Iterable
from itertools import pairwise
from operator import gt

from msgspec import UNSET

from cellcore.protocol.codec import BadFrame
from cellcore.protocol.fields import FlowCount, Load, TrafficProfile, UeContext
from cellcore.protocol.packets import NOTHING_LATE, timeliness
from cellcore.protocol.traffic import Packets
from cellcore.traffic.queue import Backlog, Queue, QueuedPacket
from cellcore.traffic.stats import PacketStats


class Forwarder:
    """One UE's queue at its relay, and the counts of both of its queues."""

    def __init__(
        self,
        load: Load,
        profile: TrafficProfile | None,
        account: UeContext,
        start_ms: int,
        backlog: Backlog,
    ) -> None:
        self.queue = Queue(load.buffer_bits, start_ms, backlog)
        self._packet_bits, self._account, self._profile = load.packet_bits, account, profile
        self._found_bits, self._received_bits = self.queue.bits, 0
        self._stats = (
            PacketStats(profile.deadline_ms, profile.warmup_ms) if profile else PacketStats()
        )
        # A UE that never answers is taken to have lost its queue.
        self._told = Packets([], [], found_bits=0, offered_bits=0, dropped_bits=0, queued_bits=0)

    def check(self, packets: Packets, from_ms: int, to_ms: int) -> None:
        times, bits = [from_ms, *packets.sent_ms, to_ms], self._sizes(packets)
        if (
            not len(packets.born_ms) == len(packets.sent_ms) == len(bits)
            or any(earlier > later for earlier, later in pairwise(times))
            or any(map(gt, packets.born_ms, packets.sent_ms))
        ):
            raise BadFrame("malformed", "packets: `born_ms` and `sent_ms` are out of order")
        if packets.found_bits > self._account.ue_bits or (
            packets.found_bits + packets.offered_bits
            != self._received_bits + sum(bits) + packets.dropped_bits + packets.queued_bits
        ):
            raise BadFrame("malformed", "packets: its bits do not add up")

    def forward(self, packets: Packets | None, bits_per_ms: Iterable[float]) -> None:
        """The next stretch of air, with what the UE has sent in it, unless it is lost."""
        queue = self.queue
        queue.extend(bits_per_ms, queue.known_to_ms)
        arrived: list[tuple[QueuedPacket, float]] = []
        if packets is not None:
            self._told, bits = packets, self._sizes(packets)
            self._received_bits += sum(bits)
            sent = zip(packets.born_ms, bits, strict=True)
            for packet, sent_ms in zip(sent, packets.sent_ms, strict=True):
                arrived += queue.leaving(sent_ms)
                if not queue.offer(packet):
                    self._stats.drop(packet)
        arrived += queue.leaving(queue.known_to_ms)
        self._stats.carry(arrived)

    def drain(self, bits_per_ms: list[float]) -> int:
        """The next stretch of a direct link. Returns the milliseconds that this queue takes."""
        queue, from_ms = self.queue, self.queue.known_to_ms
        queue.extend(bits_per_ms, from_ms)
        self._stats.carry(arrived := list(queue.leaving(queue.known_to_ms)))
        if queue.packets:
            return len(bits_per_ms)
        return math.ceil(arrived[-1][1]) - from_ms if arrived else 0

    def count_direct(self, packets: Packets) -> None:
        """What the UE has sent straight to its receiver in that stretch."""
        self._told, bits = packets, self._sizes(packets)
        self._received_bits += sum(bits)
        sent = zip(packets.born_ms, bits, strict=True)
        self._stats.carry(list(zip(sent, packets.sent_ms, strict=True)))

    def flow(self, ue: int) -> FlowCount:
        told, stats = self._told, self._stats
        overdue = stats.overdue(self.queue.packets, self.queue.known_to_ms)
        late = timeliness(stats, overdue, told.timeliness or NOTHING_LATE)
        return FlowCount(
            ue=ue,
            found_bits=told.found_bits + self._found_bits,
            offered_bits=told.offered_bits,
            carried_bits=stats.carried_bits,
            dropped_bits=told.dropped_bits + stats.dropped_bits,
            ue_bits=told.queued_bits,
            relay_bits=self.queue.bits,
            delay_sum_ms=stats.delay_sum_ms,
            delays=dict(stats.delays),
            timeliness=late if self._profile else UNSET,
        )

    def _sizes(self, packets: Packets) -> list[int]:
        return packets.bits or [self._packet_bits] * len(packets.born_ms)
