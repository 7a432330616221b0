"""A timed run from its start: its totals, and the little that its plots need of each epoch."""

from collections import Counter, defaultdict, deque
from typing import NamedTuple

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.scoring.result import Epoch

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
    rx_xy_m: Floats  # [ue, 2]; NaN unless its receiver has a track of its own
    handed_over: list[int]  # indices of UEs
    switched: list[int]  # likewise, between direct and relayed


def rb_use(epoch: Epoch) -> Floats | None:
    """[relay, rb] None unless a scheduler ran. A relay that was lost used nothing."""
    rbs = max(len(relay.rb_use or ()) for relay in epoch.relays)
    return np.array([relay.rb_use or [0.0] * rbs for relay in epoch.relays]) if rbs else None


class RunTotals:
    """The sums over a timed run's epochs that the terminal, the report and studies share."""

    def __init__(self) -> None:
        self.deciding_ms: Counter[int] = Counter()  # epochs, by how long they took to decide
        self.rounds = 0  # of those
        # Packets by the UE's kind and by their bin of cellcore.traffic.delays.
        self.delays: defaultdict[str, defaultdict[int, int]] = defaultdict(lambda: defaultdict(int))
        self._above_limit_ms: defaultdict[str, float] = defaultdict(float)
        self._span_ms = 0
        self._pair_ms = self._direct_ms = 0  # summed over the pairs that were there
        self._used_ms: Floats | None = None  # [relay, rb]

    def add(self, epoch: Epoch) -> None:
        start_ms, end_ms = epoch.start_ms or 0, epoch.end_ms or 0
        for ue in epoch.ues:
            counts = self.delays[ue.kind]
            for bin_, count in zip(ue.delay_bins, ue.delay_counts, strict=False):
                counts[bin_] += count
            if ue.kind == "d2d" and ue.present:
                self._pair_ms += end_ms - start_ms
                self._direct_ms += (end_ms - start_ms) * (ue.mode == "direct")
        if epoch.decided_ms is not None:
            self.deciding_ms[epoch.decided_ms - start_ms] += 1
            self.rounds += epoch.rounds
        self._span_ms += end_ms - start_ms
        for limit, share in (epoch.above_limit_share or {}).items():
            self._above_limit_ms[limit] += share * (end_ms - start_ms)
        if (use := rb_use(epoch)) is not None:
            before = 0 if self._used_ms is None else self._used_ms
            self._used_ms = before + use * (end_ms - start_ms)

    @property
    def rb_use(self) -> Floats | None:
        """[relay, rb] Under a scheduler: the share of all subframes in which it was granted."""
        return None if self._used_ms is None else self._used_ms / max(self._span_ms, 1)

    @property
    def direct_share(self) -> float | None:
        """Of the pairs' time. An epoch counts for the mode that it ends in."""
        return self._direct_ms / self._pair_ms if self._pair_ms else None

    @property
    def all_delays(self) -> Counter[int]:
        return sum(map(Counter, self.delays.values()), Counter[int]())

    @property
    def above_limit_share(self) -> dict[str, float]:
        return {limit: ms / max(self._span_ms, 1) for limit, ms in self._above_limit_ms.items()}


class Timeline(RunTotals):
    """A run's totals, with its traffic in each epoch and its UEs' latest tracks."""

    def __init__(self) -> None:
        super().__init__()
        self.steps: list[Step] = []
        self.fixes: deque[Fix] = deque(maxlen=_TRACKED_EPOCHS)
        self._counts: list[tuple[int, int]] = []  # [ue] handovers and switches

    def add(self, epoch: Epoch) -> None:
        super().add(epoch)
        start_ms = epoch.start_ms or 0
        offered = carried = dropped = 0
        xy_m: list[float | None] = []
        for ue in epoch.ues:
            offered += ue.offered_bits
            carried += ue.carried_bits
            dropped += ue.dropped_bits
            xy_m += (ue.x_m, ue.y_m, ue.rx_x_m, ue.rx_y_m) if ue.present else (None,) * 4
        self.steps.append(Step(start_ms, epoch.end_ms or 0, offered, carried, dropped))
        now = [(flow.handovers, flow.switches or 0) for flow in epoch.flows or ()]
        before, self._counts = self._counts or [(0, 0)] * len(now), now
        handed_over, switched = (
            [index for index, counts in enumerate(now) if counts[at] > before[index][at]]
            for at in (0, 1)
        )
        ends = np.array(xy_m, dtype=float).reshape(-1, 4)
        self.fixes.append(Fix(start_ms, ends[:, :2], ends[:, 2:], handed_over, switched))
