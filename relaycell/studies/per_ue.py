"""Each UE's own values in a run: for a CDF, and for the means over CUEs and over pairs."""

import math
from collections.abc import Container, Iterator
from statistics import fmean
from typing import Any

import numpy as np

from relaycell.results.flows import ratio
from relaycell.studies.design import Row
from relaycell.studies.observing import Observed

KINDS = {"cue": "CUEs", "d2d": "pairs"}
WHO = ("ue", "name", "kind", "relay")
SNAPSHOT_COLUMNS = ("planned_bps", "delivered_bps", "served_share", "rbs_held", "power_w")
TIMED_COLUMNS = (
    *("offered_bps", "carried_bps", "carried_share", "dropped_share"),
    *("delay_mean_ms", "delay_p95_ms", "on_time_share", "handovers"),
)

Columns = dict[str, list[Any]]  # each is [ue]


def ue_columns(run: Observed) -> Columns:
    ues = run.last.ues
    who = zip(*((ue.id, ue.name, ue.kind, ue.relay) for ue in ues), strict=True)
    columns = dict(zip(WHO, map(list, who), strict=True))
    if run.cell.scenario.timed:
        flows = run.traffic.flows(run.last)
        carried_share = ratio(flows.carried_bits, flows.offered_bits)
        for name in TIMED_COLUMNS:
            values = carried_share if name == "carried_share" else getattr(flows, name)
            columns[name] = [None if math.isnan(value) else value for value in values.tolist()]
        return columns
    return columns | {
        "planned_bps": [ue.planned_bps for ue in ues],
        "delivered_bps": [ue.delivered_bps for ue in ues],
        "served_share": [int(ue.served) for ue in ues],
        "rbs_held": [len(ue.rbs) for ue in ues],
        "power_w": [float(np.dot(ue.power_w, ue.shares)) for ue in ues],
    }


def ue_rows(columns: Columns) -> list[Row]:
    return [dict(zip(columns, one, strict=True)) for one in zip(*columns.values(), strict=True)]


def means_by_kind(ues: list[Row]) -> Row:
    """`cue_X` and `d2d_X` for each column X, and X itself, over the UEs that have a value."""

    def mean(kinds: Container[str], name: str) -> float | None:
        values = [ue[name] for ue in ues if ue["kind"] in kinds and ue[name] is not None]
        return fmean(values) if values else None

    names = [name for name in ues[0] if name not in WHO]
    split = {f"{kind}_{name}": mean([kind], name) for kind in KINDS for name in names}
    return {name: mean(KINDS, name) for name in names} | split


def ue_table(rows: list[Row], labels: Row) -> Iterator[Row]:
    """The lines of NAME-ues.csv."""
    for row in rows:
        head = {name: row[name] for name in ("draw", "seed", *labels)}
        yield from (head | ue for ue in row["per_ue"] or ())
