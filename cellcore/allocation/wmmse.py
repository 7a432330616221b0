"""`wmmse`: weighted minimum mean square error power control (Shi, Razaviyayn, Luo and He, 2011).

A link with amplitude v, gain h² and interference and noise I has the receiver u = hv/(h²v² + I) and
the weight w = 1 + SINR. Its next amplitude is wuh / Σ w'u'²h'², summed over all who hear it, and
cut to its ceiling. So all that a link needs of another is wu², which travels over X2.

Here a link has two hops at the same SINR, so its one amplitude is heard on both. Its wu² is split
between its two receivers, in proportion to what holds each hop back.
"""

import numpy as np

from cellcore.allocation.baselines import Greedy
from cellcore.allocation.interface import Turn
from cellcore.config.arrays import Bools, Floats
from cellcore.phy.hearing import heard_on_hop2
from cellcore.phy.limits import TINY
from cellcore.phy.powers import Allocation

# A relay's steps in each turn, while the others' weights stand. One step moves the power of a link
# at 20 dB by only a few per cent, and the stop rule would take that for the end.
STEPS = 5
OFF = 1e-6  # of its ceiling: a link that sinks below this is switched off


class Wmmse(Greedy):
    """Gives out RBs as `greedy` does, and the rest by SINR. Then it sets the powers by WMMSE."""

    direct_pairs = False
    power_w: Floats | None = None  # [ue, rb]

    def choose(self, turn: Turn) -> Bools:
        held = super().choose(turn)
        sinr = turn.ceiling_w(held.sum(axis=1) + 1, held.shape[1]) * turn.hop1_sinr_per_w
        free = np.flatnonzero(~held.any(axis=0))
        held[sinr.argmax(axis=0)[free], free] = True
        return held

    def allocate(self, turn: Turn) -> Allocation:
        if self.held is None:
            self.held = self.choose(turn)
        rbs_of_ue, per_w = self.held.sum(axis=1), np.maximum(turn.hop1_sinr_per_w, TINY)
        ceiling_w = self.held * turn.ceiling_w(rbs_of_ue, int(rbs_of_ue.sum()))
        harm = self._harm_per_w(turn)
        power_w = ceiling_w
        if self.power_w is not None:
            power_w, others = self.power_w, harm.sum(axis=0) / per_w
            for _ in range(STEPS):
                # The new amplitude over the old is 1 / (its own term + the others').
                terms = np.maximum(1 - 1 / (1 + power_w * per_w) + others, TINY)
                power_w = np.minimum(power_w / terms / terms, ceiling_w)
            power_w = power_w * (power_w > OFF * ceiling_w)
        self.power_w = power_w

        budget_w = self.view.radio.ue_power_w / np.maximum(rbs_of_ue, 1)[:, None]
        capped_on_hop1 = ceiling_w >= np.minimum(self.view.hop1_ceiling_w, budget_w)
        weights = self._weights(turn, power_w, harm, capped_on_hop1)
        return Allocation(power_w, power_w * turn.power_ratio, note=weights)

    def _harm_per_w(self, turn: Turn) -> Floats:
        """[hop, ue, rb] Σ w'u'²h'² over the other relays' receivers, for each watt of the UE."""
        view = self.view
        harm = np.zeros((2, *view.hop1_gain.shape))
        source_is_d2d = view.is_d2d[view.ue_ids - 1, None]
        for other in turn.neighbours:
            if other.note:
                harm[0] += other.note["hop1"] * view.my_ues_to_relays[:, other.relay_id - 1]
                ue, rb = other.ue_ids - 1, other.rb_index
                heard = heard_on_hop2(view.is_d2d[ue], source_is_d2d, view.radio)
                harm[1][:, rb] += heard * other.note["hop2"][rb] * view.me_to_receivers[ue, rb]
        harm[1] *= turn.power_ratio
        return harm

    def _weights(
        self, turn: Turn, power_w: Floats, harm: Floats, capped_on_hop1: Bools
    ) -> dict[str, Floats]:
        """[rb] for each hop: its part of wu² = SINR / (1 + SINR) / I.

        The parts are the Lagrange multipliers of the two hops' rates. Each hop has what its harm
        costs, and the hop whose ceiling is the lower has the rest.
        """
        whole = 1 - 1 / (1 + power_w * turn.hop1_sinr_per_w)
        parts = power_w * harm
        rest = np.maximum(whole - parts.sum(axis=0), 0)
        parts += rest * np.array([capped_on_hop1, ~capped_on_hop1])
        parts *= whole / np.maximum(parts.sum(axis=0), TINY)
        parts *= [turn.hop1_sinr_per_w, turn.hop2_sinr_per_w]
        parts /= np.maximum([self.view.hop1_gain, self.view.hop2_gain], TINY)
        return dict(zip(("hop1", "hop2"), parts.sum(axis=1), strict=True))
