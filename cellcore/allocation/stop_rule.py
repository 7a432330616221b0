"""When a relay tells the others that it has settled."""

import numpy as np

from cellcore.allocation.interface import Turn
from cellcore.phy.link import rb_rate_bps
from cellcore.phy.powers import Allocation


class StopRule:
    """A relay has settled if no RB changed hands and its rate moved less than the tolerance.

    Its planned sum rate is compared with the previous turn's twice: as the relay found it, and as
    it left it. The first catches power control that restores the same rate in every turn while
    the others' powers are still moving. A first turn is compared with how the relay found things.
    With time sharing no RB belongs to one UE, and only the rates count.
    """

    def __init__(self) -> None:
        self._previous_bps: tuple[float, float] | None = None

    def settled(self, turn: Turn, allocation: Allocation) -> bool:
        found, left = _planned_bps(turn, turn.last, allocation)
        found_before, left_before = self._previous_bps or (found, found)
        self._previous_bps = found, left
        if allocation.settled is not None:
            return bool(allocation.settled)
        if allocation.share is None and allocation.held.tobytes() != turn.last.held.tobytes():
            return False
        moved = max(abs(found - found_before), abs(left - left_before))
        return moved <= turn.view.tuning.tolerance * left


def _planned_bps(turn: Turn, *allocations: Allocation) -> list[float]:
    """The relay's sum rate under each."""
    sinr = np.array([each.power_w for each in allocations]) * turn.hop1_sinr_per_w
    rates = rb_rate_bps(sinr, turn.view.radio)
    for index, each in enumerate(allocations):
        if each.share is not None:
            rates[index] *= each.share
    sums: list[float] = np.add.reduce(np.add.reduce(rates, 2), 1).tolist()
    return sums
