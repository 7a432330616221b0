"""The interference that a relay works out from its own measurements and X2 messages."""

from collections.abc import Sequence

import numpy as np

from cellcore.allocation.interface import Neighbour, RelayView, Turn
from cellcore.config.arrays import Floats
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import worst_by_group


def make_turn(
    view: RelayView, round_: int, last: Allocation, neighbours: Sequence[Neighbour]
) -> Turn:
    radio, rbs = view.radio, view.ues_to_me.shape[1]
    hop1: Floats | float = 0.0
    hop2: Floats | float = 0.0
    if neighbours:
        ue = np.concatenate([n.ue_ids for n in neighbours]) - 1
        rb = np.concatenate([n.rb_index for n in neighbours])
        terms = view.ues_to_me[ue, rb] * np.concatenate([n.power_w for n in neighbours])
        hop1 = worst_by_group(terms, rb, rbs, radio.xi_interference)

        source, gains, slots = view.hop2_sources
        power = np.concatenate([n.relay_power_w for n in neighbours])
        terms = (gains[source[ue], rb] * power[:, None]).ravel()
        hop2 = worst_by_group(terms, slots[rb].ravel(), slots.size, radio.xi_interference)
        hop2 = hop2.reshape(-1, rbs)
    return Turn(
        view=view,
        round=round_,
        last=last,
        neighbours=tuple(neighbours),
        hop1_sinr_per_w=view.hop1_gain / (hop1 + radio.noise_w),
        hop2_sinr_per_w=view.hop2_gain / (hop2 + radio.noise_w),
    )
