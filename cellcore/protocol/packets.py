"""Queues and counts of modelled packets between their working form and their form on the wire."""

from collections import Counter
from collections.abc import Iterable, Sequence
from operator import add

from msgspec import UNSET, UnsetType

from cellcore.protocol.fields import Timeliness
from cellcore.protocol.scheduling import PacketList
from cellcore.traffic.queue import Backlog, QueuedPacket
from cellcore.traffic.stats import PacketStats

NOTHING_LATE = Timeliness()


def to_list(packets: Sequence[QueuedPacket], head_sent_bits: float = 0.0) -> PacketList:
    return PacketList([born_ms for born_ms, _ in packets], [b for _, b in packets], head_sent_bits)


def from_list(packets: PacketList) -> Backlog:
    sent_bits = min(packets.head_sent_bits, packets.bits[0] if packets.bits else 0)
    return Backlog(tuple(zip(packets.born_ms, packets.bits, strict=True)), sent_bits)


def sizes(packets: Iterable[QueuedPacket], packet_bits: int) -> list[int] | UnsetType:
    """Unset if all have the usual size, as released nodes know no other."""
    bits = [size for _, size in packets]
    return UNSET if bits.count(packet_bits) == len(bits) else bits


def timeliness(stats: PacketStats, overdue: int, told: Timeliness = NOTHING_LATE) -> Timeliness:
    """A node's own counts, added to those that it was told."""
    early = stats.warmup
    counts = told.on_time + stats.on_time, told.late + stats.late, told.overdue + overdue
    if early is None:
        return Timeliness(*counts)
    offered, carried, dropped = map(
        add, told.warmup_bits, (early.offered_bits, early.carried_bits, early.dropped_bits)
    )
    delays = dict(early.delays + Counter(told.warmup_delays))
    return Timeliness(*counts, (offered, carried, dropped), early.delay_sum_ms, delays)
