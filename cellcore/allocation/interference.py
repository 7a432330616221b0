"""The interference that a relay works out from its own measurements and X2 messages."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from cellcore.allocation.interface import Neighbour, RelayView, Turn
from cellcore.radio.arrays import Floats, Ints
from cellcore.radio.powers import Allocation
from cellcore.radio.rates import worst_case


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
        hop1 = _worst_by_slot(terms, rb, rbs, radio.xi_interference)

        # [entry, ue]: a D2D receiver hears every entry, and the eNB only those of D2D pairs.
        heard = view.is_d2d[ue, None] | view.is_d2d[view.ue_ids - 1]
        gain = view.relays_to_my_receivers[view.relay_of[ue] - 1, :, rb]
        power = np.concatenate([n.relay_power_w for n in neighbours])
        terms = (gain * heard * power[:, None]).ravel()
        size = view.hop2_gain.size
        slot = (rb[:, None] + np.arange(0, size, rbs)).ravel()
        hop2 = _worst_by_slot(terms, slot, size, radio.xi_interference).reshape(-1, rbs)
    return Turn(
        view=view,
        round=round_,
        last=last,
        neighbours=tuple(neighbours),
        hop1_sinr_per_w=view.hop1_gain / (hop1 + radio.noise_w),
        hop2_sinr_per_w=view.hop2_gain / (hop2 + radio.noise_w),
    )


def _worst_by_slot(terms: Floats, slot: Ints, slots: int, xi: float) -> Floats:
    total, squares = np.bincount(slot, terms, slots), np.bincount(slot, terms * terms, slots)
    return worst_case(cast(Floats, total), cast(Floats, squares), xi)
