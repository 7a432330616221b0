"""A timed run's traffic without the packets that were offered in its warm-up."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from cellcore.scoring.result import Epoch
from cellcore.traffic.delays import percentile_ms
from relaycell.results.flows import Flows, ratio


class AfterWarmup:
    """Sums over the epochs, by the UE's id. With no warm-up, it gives the run's own flows."""

    def __init__(self, warmup_s: float) -> None:
        self._warmup_ms = round(1000 * warmup_s)
        self._early_bits = {name: Counter[int]() for name in ("offered", "carried", "dropped")}
        self._delay_sum_ms: defaultdict[int, float] = defaultdict(float)
        self._delays: defaultdict[int, Counter[int]] = defaultdict(Counter)  # packets by bin

    def add(self, epoch: Epoch) -> None:
        for ue in epoch.ues:
            for name, bits in self._early_bits.items():
                bits[ue.id] += getattr(ue, f"warmup_{name}_bits")
            self._delay_sum_ms[ue.id] += ue.delay_sum_ms - ue.warmup_delay_sum_ms
            counts = zip_longest(ue.delay_counts, ue.warmup_delay_counts, fillvalue=0)
            for bin_, (count, early) in zip(ue.delay_bins, counts, strict=False):
                if count > early:
                    self._delays[ue.id][bin_] += count - early

    @property
    def delays(self) -> Counter[int]:
        """The whole cell's packets, by bin."""
        return sum(self._delays.values(), Counter[int]())

    def flows(self, last: Epoch) -> Flows:
        """Its `end_ms` is the time that counts."""
        whole, ids = Flows.of(last), [ue.id for ue in last.ues]
        if not self._warmup_ms and not self._early_bits["offered"].total():
            return whole
        offered, carried, dropped = (
            getattr(whole, f"{name}_bits") - [bits[ue] for ue in ids]
            for name, bits in self._early_bits.items()
        )
        delays = [self._delays[ue] for ue in ids]
        return replace(
            whole,
            end_ms=whole.end_ms - self._warmup_ms,
            offered_bits=offered,
            carried_bits=carried,
            dropped_bits=dropped,
            queued_bits=offered - carried - dropped,
            delay_mean_ms=ratio(
                [self._delay_sum_ms[ue] for ue in ids], [d.total() for d in delays]
            ),
            delay_p95_ms=np.array([percentile_ms(counts, 95) for counts in delays], dtype=float),
        )
