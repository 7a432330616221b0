"""Where every bit of each UE is: offered = carried + dropped + queued.

An epoch counts as a whole or not at all. If a UE's relay dies in it, the UE goes back to the start
of that epoch, and its traffic since then is counted in the next. What a dead node had in its queue
is counted as dropped, and the node is told that the queue is void. So is a queue that a node should
have had and did not find; those bits are also counted apart, as they show a fault.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from cellcore.protocol.fields import FlowCount, Timeliness, UeContext
from cellcore.scoring import result
from cellcore.traffic.delays import percentile_ms

BLOCK_COUNTS = ("blocks", "block_errors", "retransmissions")


@dataclass
class FlowCounters:
    """The bits offered, carried, dropped and queued for one UE."""

    id: int
    relay: int  # in the last epoch
    stays_ms: list[tuple[float, float]]  # when it enters and leaves, each time
    stay: int = 0  # the one under way, or the next
    since_ms: float | None = 0.0  # up to when its traffic is counted; None while it is away
    ue_bits: int = 0
    relay_bits: int = 0
    holder: int = 0  # the relay that has `relay_bits`
    held_ms: int = 0
    handovers: int = 0
    switches: int | None = None  # None unless pairs may go direct
    mode: str | None = None  # when it was last there
    discovered_ms: int | None = None
    totals: Counter[str] = field(default_factory=Counter)
    delay_sum_ms: float = 0.0
    delays: Counter[int] = field(default_factory=Counter)
    ue_energy_j: float | None = 0.0  # None once an epoch was recorded without it
    relay_energy_j: float | None = 0.0

    @property
    def enters_ms(self) -> float:
        return self.stays_ms[self.stay][0]

    @property
    def leaves_ms(self) -> float:
        return self.stays_ms[self.stay][1]

    def attends(self, time_ms: int) -> bool:
        return any(enters_ms <= time_ms < leaves_ms for enters_ms, leaves_ms in self.stays_ms)

    def next_stay(self, time_ms: int) -> bool:
        """Turn to the next stay, if this one is over by then and there is another."""
        turns = self.leaves_ms <= time_ms and self.stay + 1 < len(self.stays_ms)
        self.stay += turns
        return turns

    def account(self, start_ms: int, previous_start_ms: int) -> UeContext:
        """A UE that is back offers traffic from now, and a new one from when it entered."""
        since_ms = self.since_ms
        if since_ms is None:
            since_ms = self.enters_ms if self.enters_ms > previous_start_ms else start_ms
        return UeContext(
            since_ms=float(max(since_ms, self.enters_ms)),
            until_ms=None if self.leaves_ms == math.inf else self.leaves_ms,
            ue_bits=self.ue_bits,
            relay_bits=self.relay_bits,
            holder=self.holder if self.relay_bits else None,
            held_ms=self.held_ms,
        )

    def enter(self, flow: FlowCount, relay: int, end_ms: int) -> dict[str, Any]:
        """Take an epoch's count, and return it as keys of a result."""
        missing_bits = self.ue_bits + self.relay_bits - flow.found_bits
        self.ue_bits, self.relay_bits = flow.ue_bits, flow.relay_bits
        self.since_ms, self.holder, self.held_ms = end_ms, relay, end_ms
        bins = sorted(flow.delays)
        correction: dict[str, Any] = {"unaccounted_bits": abs(missing_bits)} if missing_bits else {}
        if flow.timeliness:
            correction |= timeliness_keys(flow.timeliness, bins)
        if flow.blocks:
            correction |= zip(BLOCK_COUNTS, flow.blocks, strict=True)
        return correction | {
            # Real packets may have come since a count that a dead eNB never recorded.
            "offered_bits": flow.offered_bits + max(-missing_bits, 0),
            "carried_bits": flow.carried_bits,
            "dropped_bits": flow.dropped_bits + max(missing_bits, 0),
            "delay_sum_ms": flow.delay_sum_ms,
            "delay_bins": bins,
            "delay_counts": [flow.delays[bin_] for bin_ in bins],
        }

    def lose_ue(self) -> int:
        """Returns the bits that are dropped."""
        lost, self.ue_bits, self.since_ms = self.ue_bits, 0, None
        return lost

    def lose_relay(self) -> int:
        lost, self.relay_bits = self.relay_bits, 0
        return lost

    def standing(self, end_ms: int) -> dict[str, Any]:
        """Keys of a result, from which `resume` can go on."""
        keys = {
            "queued_bits": self.ue_bits + self.relay_bits,
            "relay_queued_bits": self.relay_bits,
        }
        counted_ms = self.held_ms if self.since_ms is None else int(self.since_ms)
        if counted_ms != end_ms and (self.since_ms is not None or self.relay_bits):
            keys["counted_to_ms"] = counted_ms
        return keys

    def add_up(self, row: result.Ue) -> None:
        for key in ("offered_bits", "carried_bits", "dropped_bits", "unaccounted_bits"):
            self.totals[key] += getattr(row, key)
        self.delay_sum_ms += row.delay_sum_ms
        self.delays.update(dict(zip(row.delay_bins, row.delay_counts, strict=True)))
        self.totals["on_time"] += row.on_time_packets or 0
        self.totals["late"] += row.late_packets
        self.totals["overdue"] = row.overdue_packets
        self.totals["unjudged"] += row.on_time_packets is None and bool(
            row.offered_bits or row.carried_bits
        )
        self.ue_energy_j = _plus(self.ue_energy_j, row.ue_energy_j)
        self.relay_energy_j = _plus(self.relay_energy_j, row.relay_energy_j)
        if row.blocks is not None:
            self.totals.update({key: getattr(row, key) or 0 for key in BLOCK_COUNTS})
        self.handovers += row.relay != self.relay
        self.relay = row.relay
        if row.second_power_w is not None:
            switched = None not in (self.mode, row.mode) and self.mode != row.mode
            self.switches = (self.switches or 0) + switched
            self.mode, self.discovered_ms = row.mode or self.mode, row.discovered_ms

    def resume(self, epoch: result.Epoch, end_ms: int) -> None:
        """Take the queues over from the last recorded epoch."""
        row = epoch.ues[self.id - 1]
        self.ue_bits = row.queued_bits - row.relay_queued_bits
        self.relay_bits, self.holder = row.relay_queued_bits, row.relay
        self.held_ms = end_ms if row.counted_to_ms is None else row.counted_to_ms
        behind = row.counted_to_ms is not None and not epoch.relays[row.relay - 1].present
        self.since_ms = self.held_ms if row.present or behind else None

    def flow(self) -> result.Flow:
        packets, totals = self.delays.total(), self.totals
        due = 0 if totals["unjudged"] else totals["on_time"] + totals["late"] + totals["overdue"]
        flow = result.Flow(
            id=self.id,
            offered_bits=self.totals["offered_bits"],
            carried_bits=self.totals["carried_bits"],
            dropped_bits=self.totals["dropped_bits"],
            delay_mean_ms=self.delay_sum_ms / packets if packets else None,
            delay_p95_ms=percentile_ms(self.delays, 95),
            handovers=self.handovers,
            ue_energy_j=self.ue_energy_j,
            relay_energy_j=self.relay_energy_j,
            on_time_share=totals["on_time"] / due if due else None,
        )
        if self.switches is not None:
            flow.switches, flow.discovered_ms = self.switches, self.discovered_ms
        if "blocks" in totals:
            flow.blocks, flow.block_errors, flow.retransmissions = (totals[k] for k in BLOCK_COUNTS)
        if self.totals["unaccounted_bits"]:
            flow.unaccounted_bits = self.totals["unaccounted_bits"]
        return flow


def timeliness_keys(counts: Timeliness, bins: list[int]) -> dict[str, Any]:
    """As keys of a result, whose packets arrived in these bins of delay."""
    keys: dict[str, Any] = {"on_time_packets": counts.on_time, "late_packets": counts.late}
    if counts.overdue:
        keys["overdue_packets"] = counts.overdue
    if any(counts.warmup_bits):
        names = ("warmup_offered_bits", "warmup_carried_bits", "warmup_dropped_bits")
        keys |= dict(zip(names, counts.warmup_bits, strict=True))
        keys["warmup_delay_sum_ms"] = counts.warmup_delay_sum_ms
        keys["warmup_delay_counts"] = [counts.warmup_delays.get(bin_, 0) for bin_ in bins]
    return keys


def _plus(total: float | None, more: float | None) -> float | None:
    return None if total is None or more is None else total + more
