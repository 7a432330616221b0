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


def count_lost(count: dict[str, Any], bits: int, profile: TrafficProfile, end_ms: int) -> None:
    """Add a queue that was lost. Its packets are taken to be of full size, and as new as can be."""
    if bits:
        count["dropped_bits"] += bits
        count.pop("overdue_packets", None)
        early = end_ms <= profile.warmup_ms
        key = "warmup_dropped_bits" if early else "late_packets"
        count[key] = count.get(key, 0) + (
            bits if early else math.ceil(bits / profile.load.packet_bits)
        )
