"""When a relay tells the others that it has settled."""

import numpy as np

from cellcore.allocation.interface import Turn
from cellcore.radio.powers import Allocation


class StopRule:
    """A relay has settled if no RB changed hands and its rate moved less than the tolerance.

    Two moves count: that of its planned sum rate since its last turn, and the sum of what this
    turn did to each UE's delivered rate. The second catches power control that restores the
    same rate in every turn while the others' interference still undoes it in between.
    With time sharing no RB belongs to one UE, and only the rates count.
    """

    def __init__(self) -> None:
        self._last_bps: float | None = None

    def settled(self, turn: Turn, allocation: Allocation) -> bool:
        before, after = turn.rates(turn.last), turn.rates(allocation)
        total_bps = float(after.planned_bps.sum())
        last_bps = total_bps if self._last_bps is None else self._last_bps
        self._last_bps = total_bps
        if allocation.settled is not None:
            return bool(allocation.settled)
        if allocation.share is None and (allocation.held != turn.last.held).any():
            return False
        this_turn = float(np.abs(after.delivered_bps - before.delivered_bps).sum())
        return max(abs(total_bps - last_bps), this_turn) <= turn.view.tuning.tolerance * total_bps
