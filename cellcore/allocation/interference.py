"""The interference that a relay works out from its own measurements and X2 messages."""

from collections.abc import Sequence

import numpy as np

from cellcore.allocation.interface import Neighbour, RelayView, Turn
from cellcore.allocation.sidelinks import Sidelinks
from cellcore.config.arrays import Floats
from cellcore.phy.hearing import gains_between, heard_on_hop2
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import worst_by_group


def make_turn(
    view: RelayView, round_: int, last: Allocation, neighbours: Sequence[Neighbour]
) -> Turn:
    radio, rbs = view.radio, view.ues_to_me.shape[1]
    hop1: Floats | float = 0.0
    hop2: Floats | float = 0.0
    if neighbours and view.sidelinks is not None:
        hop1, hop2 = _with_direct_pairs(view, view.sidelinks, neighbours)
    elif neighbours:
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


def _with_direct_pairs(
    view: RelayView, sidelinks: Sidelinks, neighbours: Sequence[Neighbour]
) -> list[Floats]:
    """[half][ue, rb] In the worst case."""
    ue = np.concatenate([n.ue_ids for n in neighbours]) - 1
    rb = np.concatenate([n.rb_index for n in neighbours])
    direct = np.concatenate([n.ue_ids < 0 if n.direct is None else n.direct for n in neighbours])
    terms = gains_between(  # [half, entry, ue]
        view.ues_to_me[ue, rb, None],
        view.relays_to_my_receivers[view.relay_of[ue] - 1, :, rb],
        sidelinks.ues_to_my_receivers[ue, :, rb],
        view.direct,
        direct[:, None],
    )
    terms *= np.hstack([(n.power_w, n.relay_power_w) for n in neighbours])[..., None]
    terms[1] *= heard_on_hop2(view.is_d2d[view.ue_ids - 1], view.is_d2d[ue, None], view.radio)
    shape, xi = view.hop1_gain.shape, view.radio.xi_interference
    slots = (rb[:, None] + shape[1] * np.arange(shape[0])).ravel()
    return [worst_by_group(t.ravel(), slots, shape[0] * shape[1], xi).reshape(shape) for t in terms]
