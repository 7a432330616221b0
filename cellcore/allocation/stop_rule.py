"""When a relay tells the others that it has settled."""

import numpy as np

from cellcore.allocation.interface import Turn
from cellcore.radio.powers import Allocation
from cellcore.radio.rates import ue_rates_bps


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
        found, left = _planned_bps(turn, turn.last), _planned_bps(turn, allocation)
        found_before, left_before = self._previous_bps or (found, found)
        self._previous_bps = found, left
        if allocation.settled is not None:
            return bool(allocation.settled)
        if allocation.share is None and not np.array_equal(allocation.held, turn.last.held):
            return False
        moved = max(abs(found - found_before), abs(left - left_before))
        return moved <= turn.view.tuning.tolerance * left


def _planned_bps(turn: Turn, allocation: Allocation) -> float:
    sinr = allocation.power_w * turn.hop1_sinr_per_w
    return float(ue_rates_bps(sinr, allocation.share, turn.view.radio.rb_bandwidth_hz).sum())
