"""A timed run epoch by epoch, as arrays for Python users."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.scoring.result import Epoch
from cellcore.traffic.delays import edge_ms
from relaycell.results.flows import ratio

_BITS = ("offered_bits", "carried_bits", "dropped_bits", "queued_bits", "relay_queued_bits")


@dataclass(frozen=True, eq=False)
class Series:
    """What is not known is NaN."""

    # [epoch]
    start_ms: Ints
    granted_ms: Floats
    decided_ms: Floats
    end_ms: Ints
    above_limit_share: dict[str, Floats]
    # [epoch, ue]
    offered_bits: Ints
    carried_bits: Ints
    dropped_bits: Ints
    queued_bits: Ints
    relay_queued_bits: Ints
    delay_mean_ms: Floats
    relay_of: Ints
    present: Bools
    is_direct: Bools
    x_m: Floats
    y_m: Floats
    rx_x_m: Floats  # of a receiver that has a track of its own
    rx_y_m: Floats

    @classmethod
    def of(cls, epochs: Iterable[Epoch]) -> Self:
        rows: defaultdict[str, list[Any]] = defaultdict(list)
        above = []
        for epoch in epochs:
            ues = epoch.ues
            above.append(epoch.above_limit_share or {})
            for key in ("start_ms", "end_ms"):
                rows[key].append(getattr(epoch, key))
            for key in ("granted_ms", "decided_ms"):
                rows[key].append(np.array(getattr(epoch, key), dtype=float))
            for key in (*_BITS, "present"):
                rows[key].append(np.array([getattr(ue, key) for ue in ues]))
            for key in ("x_m", "y_m", "rx_x_m", "rx_y_m"):
                rows[key].append(np.array([getattr(ue, key) for ue in ues], dtype=float))
            rows["relay_of"].append(np.array([ue.relay for ue in ues]))
            rows["is_direct"].append(np.array([ue.mode == "direct" for ue in ues]))
            rows["delay_mean_ms"].append(
                ratio([ue.delay_sum_ms for ue in ues], [sum(ue.delay_counts) for ue in ues])
            )
        limits = dict.fromkeys(limit for shares in above for limit in shares)
        return cls(
            above_limit_share={n: _frozen([s.get(n, np.nan) for s in above]) for n in limits},
            **{key: _frozen(values) for key, values in rows.items()},
        )


def _frozen(values: list[Any]) -> NDArray[Any]:
    array = np.array(values)
    array.flags.writeable = False
    return array


def delay_histogram(epochs: Iterable[Epoch], ues: int) -> tuple[Ints, Floats]:
    """Packets [ue, bin], and the edges [bin + 1] in ms."""
    packets: defaultdict[int, list[int]] = defaultdict(lambda: [0] * ues)
    for epoch in epochs:
        for index, ue in enumerate(epoch.ues):
            for bin_, count in zip(ue.delay_bins, ue.delay_counts, strict=True):
                packets[bin_][index] += count
    bins = range(min(packets, default=0), max(packets, default=0) + 1)
    edges_ms = [edge_ms(bin_) for bin_ in (*bins, bins.stop)]
    return np.array([packets[bin_] for bin_ in bins]).T, np.array(edges_ms)
