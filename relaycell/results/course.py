"""A timed run from its start, in as little memory as its plots and its verdict need."""

from collections import Counter, defaultdict, deque
from typing import NamedTuple

import numpy as np

from cellcore.radio.arrays import Floats
from cellcore.result import Epoch

_TRACKED_EPOCHS = 600  # longer tracks would blot out the map


class Step(NamedTuple):
    """One epoch, over all UEs."""

    start_ms: int
    end_ms: int
    offered_bits: int
    carried_bits: int
    dropped_bits: int


class Fix(NamedTuple):
    """Where the UEs were at the start of one epoch."""

    start_ms: int
    xy_m: Floats  # [ue, 2]; NaN for one that was absent
    handed_over: list[int]  # indices of UEs


class Course:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.deciding_ms: list[int] = []  # of the epochs that did decide
        self.fixes: deque[Fix] = deque(maxlen=_TRACKED_EPOCHS)
        # Packets by the UE's kind and by their bin of cellcore.air.delays.
        self.delays: defaultdict[str, defaultdict[int, int]] = defaultdict(lambda: defaultdict(int))
        self._above_limit_ms: defaultdict[str, float] = defaultdict(float)
        self._handovers: list[int] = []

    def add(self, epoch: Epoch) -> None:
        start_ms, end_ms = epoch.start_ms or 0, epoch.end_ms or 0
        offered = carried = dropped = 0
        xy_m: list[float | None] = []
        for ue in epoch.ues:
            offered += ue.offered_bits
            carried += ue.carried_bits
            dropped += ue.dropped_bits
            xy_m += (ue.x_m, ue.y_m) if ue.present else (None, None)
            counts = self.delays[ue.kind]
            for bin_, count in zip(ue.delay_bins, ue.delay_counts, strict=False):
                counts[bin_] += count
        self.steps.append(Step(start_ms, end_ms, offered, carried, dropped))
        if epoch.decided_ms is not None:
            self.deciding_ms.append(epoch.decided_ms - start_ms)
        for limit, share in (epoch.above_limit_share or {}).items():
            self._above_limit_ms[limit] += share * (end_ms - start_ms)

        now = [flow.handovers for flow in epoch.flows or ()]
        before, self._handovers = self._handovers or [0] * len(now), now
        handed_over = [index for index, count in enumerate(now) if count > before[index]]
        self.fixes.append(Fix(start_ms, np.array(xy_m, dtype=float).reshape(-1, 2), handed_over))

    @property
    def all_delays(self) -> Counter[int]:
        return sum(map(Counter, self.delays.values()), Counter[int]())

    @property
    def above_limit_share(self) -> dict[str, float]:
        span_ms = max(self.steps[-1].end_ms - self.steps[0].start_ms, 1)
        return {limit: time_ms / span_ms for limit, time_ms in self._above_limit_ms.items()}
