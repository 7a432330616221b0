"""`full-reuse`: no negotiation. Each relay uses every RB, up to the five limits."""

import numpy as np

from cellcore.allocation.interface import Allocator, Turn
from cellcore.phy.powers import Allocation


class FullReuse(Allocator):
    """Deals the RBs to the UEs in turn. Under a scheduler that plan binds nobody."""

    turns = "together"
    direct_pairs = True

    def allocate(self, turn: Turn) -> Allocation:
        ues, rbs = self.view.hop1_gain.shape
        held = np.arange(ues)[:, None] == np.arange(rbs) % ues
        power_w = held * turn.ceiling_w(held.sum(axis=1), rbs)
        return Allocation(power_w, power_w * turn.power_ratio, settled=True)
