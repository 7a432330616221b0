"""Each UE's traffic as its nodes are told it, and the part of it that only the eNB can count."""

import math
from typing import Any

from cellcore.channel.cell import Cell
from cellcore.config.keyed_random import seed_for
from cellcore.config.rules import MAX_BUFFER_KB, TrafficKind, ue_name
from cellcore.config.settings import Scenario
from cellcore.protocol.fields import Load, TrafficProfile
from cellcore.protocol.packets import timeliness
from cellcore.traffic.queue import Queue
from cellcore.traffic.sources import offered
from cellcore.traffic.stats import PacketStats
from enb.timed.flow_stats import FlowCounters, timeliness_keys


def load_of(scenario: Scenario, kind: TrafficKind) -> Load:
    """A file waits whole, as its transport protocol would lose none of it."""
    return Load(
        traffic=kind,
        packet_bits=scenario.packet_bits(kind),
        buffer_bits=8000 * MAX_BUFFER_KB if kind == "ftp" else scenario.buffer_bits,
        fading_margin=scenario.fading_margin,
        backlog_boost=scenario.backlog_boost,
        seed=seed_for("traffic", scenario.seed),
    )


def profiles_of(cell: Cell) -> list[TrafficProfile]:
    scenario, kinds = cell.scenario, cell.traffic
    loads = {kind: load_of(scenario, kind) for kind in set(kinds)}
    each = zip(kinds, cell.requirement_bps.tolist(), cell.deadline_ms.tolist(), strict=True)
    return [
        TrafficProfile(loads[kind], scenario.load * rate_bps, deadline_ms, 1000 * scenario.warmup_s)
        for kind, rate_bps, deadline_ms in each
    ]


def count_unheard(
    count: dict[str, Any], counters: FlowCounters, profile: TrafficProfile, end_ms: int
) -> None:
    """Add the traffic of a UE whose track, or the run, ends before an epoch starts on it."""
    load, span = profile.load, (counters.enters_ms, min(counters.leaves_ms, end_ms))
    if load.traffic == "saturated":
        packets = [(span[0], load.packet_bits)] * (load.buffer_bits // load.packet_bits)
    else:
        key = f"{load.seed} {ue_name(counters.id)}"
        packets = offered(load.traffic, key, profile.offered_bps, load.packet_bits, *span)
    queue = Queue(load.buffer_bits if counters.leaves_ms > end_ms else 0, 0)
    stats = PacketStats(profile.deadline_ms, profile.warmup_ms)
    for packet in packets:
        stats.offer(packet)
        if not queue.offer(packet):
            stats.drop(packet)
    counters.ue_bits = queue.bits
    late = timeliness_keys(timeliness(stats, stats.overdue(queue.packets, end_ms)), [])
    late |= {"offered_bits": stats.offered_bits, "dropped_bits": stats.dropped_bits}
    for key, value in late.items():
        count[key] = count[key] + value if key in count else value


# Of a queue that no node has reported on, the eNB knows only the bits. It takes the packets to be
# of full size, and as new as they can be.


def count_lost(
    count: dict[str, Any], counters: FlowCounters, bits: int, profile: TrafficProfile
) -> None:
    """Add bits that were lost from this UE's queues."""
    if not bits:
        return
    count["dropped_bits"] += bits
    count_late(count, bits, counters.held_ms, profile)
    left = _packets(counters.ue_bits + counters.relay_bits, profile)
    if overdue := min(count.pop("overdue_packets", 0), left):
        count["overdue_packets"] = overdue


def count_late(count: dict[str, Any], bits: int, held_ms: int, profile: TrafficProfile) -> None:
    """Judge dropped bits that were in a queue at that time."""
    if bits and held_ms <= profile.warmup_ms:
        count["warmup_dropped_bits"] = count.get("warmup_dropped_bits", 0) + bits
    elif bits:
        count["late_packets"] = count.get("late_packets", 0) + _packets(bits, profile)


def count_stranded(
    count: dict[str, Any], counters: FlowCounters, profile: TrafficProfile, end_ms: int
) -> None:
    """Add the overdue packets that wait for a UE or a relay that is away."""
    overdue = _packets(counters.ue_bits + counters.relay_bits, profile)
    if not profile.warmup_ms < counters.held_ms <= end_ms - profile.deadline_ms:
        overdue = min(overdue, counters.totals["overdue"])
    if overdue:
        count["overdue_packets"] = overdue


def _packets(bits: int, profile: TrafficProfile) -> int:
    return math.ceil(bits / profile.load.packet_bits)
