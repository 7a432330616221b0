"""The charts: a run over time, from a bounded sample of its epochs."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.scoring.result import Epoch
from relaycell.results.flows import Flows, rates_between, ratio

MOST_POINTS = 240


class Sample(NamedTuple):
    """What the charts need of an epoch. Arrays are [ue]."""

    epoch: int
    at: float  # its end in seconds of air time, or else its number
    rounds: int
    deciding_ms: float
    flows: Flows | None
    present: Bools
    served: Bools
    direct: Bools
    relay: Ints
    rbs: Ints
    requirement_bps: Floats
    delivered_bps: Floats
    delay_sum_ms: Floats
    packets: Ints
    xy_m: Floats  # [ue, 2]; NaN where it is not known

    @classmethod
    def of(cls, epoch: Epoch) -> Self:
        ues, decided_ms = epoch.ues, epoch.decided_ms
        return cls(
            epoch=epoch.epoch,
            at=epoch.epoch if epoch.end_ms is None else epoch.end_ms / 1000,
            rounds=epoch.rounds,
            deciding_ms=math.nan if decided_ms is None else decided_ms - (epoch.start_ms or 0),
            flows=None if epoch.flows is None else Flows.of(epoch),
            present=np.array([ue.present for ue in ues]),
            served=np.array([ue.served for ue in ues]),
            direct=np.array([ue.mode == "direct" for ue in ues]),
            relay=np.array([ue.relay for ue in ues]),
            rbs=np.array([len(ue.rbs) for ue in ues]),
            requirement_bps=np.array([ue.requirement_bps for ue in ues]),
            delivered_bps=np.array([ue.delivered_bps for ue in ues]),
            delay_sum_ms=np.array([ue.delay_sum_ms for ue in ues]),
            packets=np.array([sum(ue.delay_counts) for ue in ues]),
            xy_m=np.array([(ue.x_m, ue.y_m) for ue in ues], dtype=float),
        )


def coarse_to_fine(epochs: range) -> list[int]:
    """Both ends, and the multiples of a power of two: they stay the same as a run grows."""
    step = 2 ** max(math.ceil(math.log2(len(epochs) / MOST_POINTS)), 0)
    inner = range((epochs[0] // step + 1) * step, epochs[-1], step)
    return [*{epochs[0], epochs[-1]}, *sorted(inner, key=lambda number: -(number & -number))]


def plain(values: ArrayLike) -> Any:
    """For JSON, which has no NaN."""
    numbers = np.round(np.asarray(values, dtype=float), 3)
    return np.where(np.isnan(numbers), np.array(None), numbers).tolist()


def history(
    samples: Sequence[Sample], before: Sample | None, ue: int | None, modes: bool = False
) -> dict[str, Any]:
    """Of one UE, or else of the cell. `before` is the epoch before the first sample."""
    own = slice(None) if ue is None else slice(ue - 1, ue)

    def summed(key: str) -> Floats:
        return np.array([getattr(sample, key)[own].sum() for sample in samples], dtype=float)

    if flows := [sample.flows for sample in samples if sample.flows]:
        pairs = pairwise([before.flows if before else None, *flows])
        rates = np.array(
            [rates_between(then, now) for then, now in pairs if now]
        )  # [sample, 2, ue]
        offered, carried = rates[:, :, own].sum(axis=2).T / 1000
        queued_kb = [each.queued_bits[own].sum() / 8000 for each in flows]
        charts = [
            _chart("Rate", "kbit/s", carried=carried, offered=offered),
            _chart("Queued", "kB", queued=queued_kb),
            _chart("Mean delay", "ms", delay=ratio(summed("delay_sum_ms"), summed("packets"))),
        ]
        last = _chart("Time to decide", "ms", time=[sample.deciding_ms for sample in samples])
    else:
        delivered, required = summed("delivered_bps") / 1000, summed("requirement_bps") / 1000
        charts = [
            _chart("Rate", "kbit/s", delivered=delivered, required=required),
            _chart("UEs served", "", served=summed("served"), present=summed("present"))
            if ue is None
            else _chart("RBs held", "", held=summed("rbs")),
        ]
        last = _chart("Rounds", "", rounds=[sample.rounds for sample in samples])
    if modes:
        charts.append(_chart("Pairs direct" if ue is None else "Direct", "", on=summed("direct")))
    trail = []
    if ue is not None:
        last = _chart("Relay", "", relay=np.where(summed("present"), summed("relay"), np.nan))
        trail = [
            sample.xy_m[ue - 1] if sample.present[ue - 1] else [np.nan] * 2 for sample in samples
        ]
    return {
        "epochs": [sample.epoch for sample in samples],
        "from": before.at if before else 0 if flows else samples[0].at - 1,
        "at": [sample.at for sample in samples],
        "charts": [*charts, last],
        "trail": plain(trail),
    }


def _chart(title: str, unit: str, **lines: ArrayLike) -> dict[str, Any]:
    return {"title": title, "unit": unit, "lines": {n: plain(v) for n, v in lines.items()}}
