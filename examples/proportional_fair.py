"""An allocator with a parameter and a memory. It favours UEs that have had little carried."""

import numpy as np

from relaycell import Allocation, Allocator


class ProportionalFair(Allocator):
    def __init__(self, view):
        super().__init__(view)
        beta, mean = view.options.get("beta", 0.5), view.memory
        for ue, bits in zip(view.ue_ids, view.carried_bits, strict=True):
            mean[ue] = (1 - beta) * mean.get(ue, 0) + beta * bits
        self.mean_bits = np.array([mean[ue] for ue in view.ue_ids]) + 1000
        self.held = np.zeros(view.hop1_gain.shape, bool)

    def allocate(self, turn):
        held, rbs = self.held, self.held.shape[1]
        if not held.any():  # RBs are chosen in the first turn, in a random order
            rate = self.view.rb_rate_bps(turn.ceiling_w(2, rbs) * turn.hop1_sinr_per_w)
            for rb in self.view.rng.permutation(rbs):
                expected_bits = 0.1 * (rate * held).sum(axis=1)  # in an epoch of 100 ms
                held[np.argmax(rate[:, rb] / (self.mean_bits + expected_bits)), rb] = True
        power_w = held * turn.ceiling_w(held.sum(axis=1), rbs)
        return Allocation(power_w, power_w * turn.power_ratio)
