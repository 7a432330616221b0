"""A plug-in allocator: one RB for each UE, assigned so that the relay's sum rate is highest.

In this folder: relaycell run --allocator best_assignment:BestAssignment
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from relaycell import Allocation, Allocator, Turn


class BestAssignment(Allocator):
    def allocate(self, turn: Turn) -> Allocation:
        ues, rbs = turn.hop1_sinr_per_w.shape
        # The highest powers [ue, rb] that keep every limit, with one RB for each UE.
        ceiling_w = turn.ceiling_w(rbs_of_ue=1, rbs_of_relay=min(ues, rbs))
        rate = np.log2(1 + ceiling_w * turn.hop1_sinr_per_w)

        # A growing bonus on held RBs stops the relays from chasing each other for ever.
        bonus = 0.05 * 1.3**turn.round * turn.last.held
        ue, rb = linear_sum_assignment(rate * (1 + bonus), maximize=True)

        power_w = np.zeros((ues, rbs))
        power_w[ue, rb] = ceiling_w[ue, rb]
        # With this ratio, the second hop has the same SINR as the first.
        return Allocation(power_w=power_w, relay_power_w=power_w * turn.power_ratio)
