"""What is taken from one run of one cell. A measure gives one or more rows of a table."""

import math
from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from cellcore.scoring.record import jain_index
from cellcore.scoring.result import Traffic
from cellcore.traffic.delays import percentile_ms
from relaycell.results.flows import Totals
from relaycell.studies.design import Row
from relaycell.studies.observing import Observed
from relaycell.studies.true_gains import under_true_gains


def outcome(run: Observed) -> list[Row]:
    """Rates are means over UEs, and traffic is per relay."""
    cell, result = run.cell, run.last
    pairs = [ue for ue in result.ues if ue.kind == "d2d"]
    traffic, relays = result.messages, cell.channel.relays
    x2 = traffic.get("x2-update", Traffic(count=0, bytes=0))
    row = {
        **result.summary.model_dump(include={"planned_bps", "delivered_bps", "served_share"}),
        "d2d_delivered_bps": fmean(ue.delivered_bps for ue in pairs) if pairs else None,
        "d2d_served_share": fmean(ue.served for ue in pairs) if pairs else None,
        "converged": int(result.converged),
        "rounds": result.rounds,
        "clean": int(result.audit.clean),
        "messages": sum(tally.count for tally in traffic.values()) / relays,
        "bytes": sum(tally.bytes for tally in traffic.values()) / relays,
        "x2_messages": x2.count / relays,
        "x2_bytes": x2.bytes / relays,
        "jain_index": result.summary.jain_index,
        "p5_bps": result.summary.p5_bps,
        "bits_per_joule": result.summary.bits_per_joule,
        "direct_share": fmean(ue.mode == "direct" for ue in pairs) if pairs else None,
    }
    return [row]


def by_round(run: Observed) -> list[Row]:
    """A cell that has converged keeps its last allocation, so every round has every draw."""
    cell, result = run.cell, run.last
    last = result.rounds
    rows = []
    for number in range(1, cell.scenario.max_rounds + 1):
        entry = result.history[min(number, last) - 1]
        done = result.converged and number >= last
        rows.append(
            entry.stored() | {"round": number, "clean": int(entry.clean), "converged": int(done)}
        )
    return rows


def carried(run: Observed) -> list[Row]:
    """Of a timed run. Traffic is that offered after the warm-up; delays are of what arrived."""
    flows, air = run.traffic.flows(run.last), run.air
    rate_bps, totals = flows.carried_bps, Totals.of(flows)
    row = {
        "offered_bps": float(flows.offered_bps.mean()),
        "carried_bps": float(rate_bps.mean()),
        "carried_share": totals.carried_share,
        "dropped_share": totals.dropped_share,
        "delay_mean_ms": totals.delay_mean_ms,
        "delay_p95_ms": percentile_ms(run.traffic.delays, 95),
        "decisions": air.deciding_ms.total(),
        "decision_ms": _over(sum(air.deciding_ms.elements()), air.deciding_ms.total()),
        "rounds": _over(air.rounds, air.deciding_ms.total()),
        "handovers": totals.handovers,
        "above_limit_share": max(air.above_limit_share.values(), default=0.0),
        "on_time_share": totals.on_time_share,
        "satisfied_share": totals.satisfied_share,
        "rb_use_share": None if air.rb_use is None else float(air.rb_use.mean()),
        "fairness_jain_index": totals.jain_index,
        "carried_jain_index": jain_index(rate_bps),
        "carried_p5_bps": float(np.percentile(rate_bps, 5)),
        "bits_per_joule": run.last.summary.bits_per_joule,
        "blocks": _count(flows.blocks.sum()),
        "block_errors": _count(flows.block_errors.sum()),
        "retransmissions": _count(flows.retransmissions.sum()),
        "direct_share": air.direct_share,
        "switches": sum(flow.switches or 0 for flow in run.last.flows or ()),
    }
    return [{name: None if v is None or math.isnan(v) else v for name, v in row.items()}]


def _count(total: float) -> int | None:
    return None if math.isnan(total) else int(total)


def yardstick(run: Observed) -> list[Row]:
    """The outcome, with what decides whether the bound of `optimum` applies to it."""
    (row,) = outcome(run)
    if not run.last.messages:  # solved in one place
        row |= dict.fromkeys(("rounds", "messages", "bytes", "x2_messages", "x2_bytes"))
    shared = any(share < 1 for ue in run.last.ues for share in ue.shares)
    return [row | {"time_shared": int(shared), "bound_bps": run.last.bound_bps} | _cost(run)]


def _cost(run: Observed) -> Row:
    assert run.compute_s is not None
    return {"compute_s": run.compute_s / run.last.epoch}


def _over(above: float, below: float | None) -> float | None:
    return float(above / below) if below else None


class Measure(NamedTuple):
    take: Callable[[Observed], list[Row]]
    labels: tuple[str, ...] = ()  # the columns that tell its rows apart
    timed: bool = False  # of runs in air time, and not of snapshots
    clocked: bool = False  # it needs the CPU time

    @property
    def slow(self) -> bool:
        """Whether a single run takes long enough to be recorded by itself."""
        return self.timed or self.clocked


MEASURES = {
    "outcome": Measure(outcome),
    "by_round": Measure(by_round, ("round",)),
    "true_gains": Measure(
        lambda run: under_true_gains(run.cell, run.last), ("wrong_links", "gain_error")
    ),
    "carried": Measure(carried, timed=True),
    "yardstick": Measure(yardstick, clocked=True),
    "timed_yardstick": Measure(
        lambda run: [carried(run)[0] | _cost(run)], timed=True, clocked=True
    ),
}
