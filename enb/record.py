"""The result of an epoch, as result.json holds it. docs/results.md describes the format."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from cellcore.protocol.messages import Entries, Report, ue_name
from cellcore.radio.arrays import Floats
from cellcore.radio.audit import LIMITS, broken_limits, limit_use
from cellcore.radio.channel import Channel
from cellcore.radio.powers import Allocation
from cellcore.radio.rates import Rates, cell_rates
from cellcore.scenario.cell import Cell

FORMAT = 1
Json = dict[str, Any]


def epoch_result(
    cell: Cell,
    channel: Channel,
    epoch: int,
    rounds: Iterable[Allocation],
    converged: bool,
    absent_ues: Collection[int] = (),
) -> Json:
    """Rate and audit the whole cell's allocation after each round, the last being the outcome."""
    radio, requirement_bps = cell.scenario.radio(), cell.requirement_bps
    history = []
    for number, allocation in enumerate(rounds, 1):
        rates = cell_rates(channel, allocation, radio)
        use = limit_use(channel, allocation, radio)
        clean = not broken_limits(use)
        history.append({"round": number, **summary(rates, requirement_bps), "clean": clean})
    return {
        "format": FORMAT,
        "allocator": cell.scenario.allocator,
        "epoch": epoch,
        "converged": converged,
        "rounds": len(history),
        "summary": summary(rates, requirement_bps),
        "audit": audit(use),
        "ues": ue_rows(channel, allocation, rates, requirement_bps, absent_ues),
        "history": history,
    }


def audit(use: Mapping[str, float]) -> Json:
    broken = broken_limits(use)
    return {"clean": not broken, "broken": broken, "limit_use": {n: use[n] for n in LIMITS}}


def summary(rates: Rates, requirement_bps: Floats) -> Json:
    """Means over all the UEs of the cell."""
    return {
        "planned_bps": float(rates.planned_bps.mean()),
        "delivered_bps": float(rates.delivered_bps.mean()),
        "served_share": float((rates.delivered_bps >= requirement_bps).mean()),
    }


def ue_rows(
    channel: Channel,
    allocation: Allocation,
    rates: Rates,
    requirement_bps: Floats,
    absent_ues: Collection[int] = (),
) -> list[Json]:
    rows = []
    for index, held in enumerate(allocation.held):
        row = {
            "id": index + 1,
            "name": channel.names[index] if channel.names else ue_name(index + 1),
            "relay": int(channel.relay_of[index]),
            "kind": "d2d" if channel.is_d2d[index] else "cue",
            "rbs": (np.flatnonzero(held) + 1).tolist(),
            "power_w": allocation.power_w[index, held].tolist(),
            "relay_power_w": allocation.relay_power_w[index, held].tolist(),
            "requirement_bps": float(requirement_bps[index]),
            "planned_bps": float(rates.planned_bps[index]),
            "delivered_bps": float(rates.delivered_bps[index]),
            "served": bool(rates.delivered_bps[index] >= requirement_bps[index]),
            "present": index + 1 not in absent_ues,
        }
        if allocation.share is not None:
            row["share"] = allocation.share[index, held].tolist()
        rows.append(row)
    return rows


def total_traffic(reports: Iterable[Report]) -> Json:
    total: Json = {}
    for report in reports:
        for kind, (count, size) in report.traffic.items():
            tally = total.setdefault(kind, {"count": 0, "bytes": 0})
            tally["count"] += count
            tally["bytes"] += size
    return total


def carried_over(result: Json | None, relay_id: int, ue_ids: Collection[int]) -> Entries:
    """What these UEs held at this relay in a recorded epoch."""
    rows = [] if result is None else result["ues"]
    rows = [row for row in rows if row["relay"] == relay_id and row["id"] in ue_ids]

    def column(name: str) -> list[Any]:
        return [value for row in rows for value in row[name]]

    return Entries(
        ues=[row["id"] for row in rows for _ in row["rbs"]],
        rbs=[rb - 1 for rb in column("rbs")],
        power_w=column("power_w"),
        relay_power_w=column("relay_power_w"),
        share=column("share") if rows and "share" in rows[0] else None,
    )
