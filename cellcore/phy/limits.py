"""The reference users whom the two interference limits protect, and the ceilings that follow."""

import numpy as np

from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.rules import Radio

TINY = 1e-60  # stands in for a gain of 0 in a denominator


def hop1_reference_gain(to_relays: Floats, relay_id: int) -> Floats:
    """[ue, rb] Each UE's gain to the strongest other relay, from its gains [ue, relay, rb].

    It is 0 where there is no other relay, which voids the limit.
    """
    others = np.arange(to_relays.shape[1]) != relay_id - 1
    gain: Floats = to_relays[:, others].max(axis=1, initial=0.0)
    return gain


def hop2_reference_gain(to_receivers: Floats, foreign_d2d: Bools) -> Floats:
    """[rb] A relay's gain to the strongest D2D receiver of another relay, or 0 if there is none."""
    gain: Floats = to_receivers[foreign_d2d].max(axis=0, initial=0.0)
    return gain


def guarded_receivers(is_d2d: Bools, relay_of: Ints, relay_id: int | Ints) -> Bools:
    """[any_ue] Where a direct pair keeps hop 2's limit: the eNB, and other relays' receivers."""
    guarded: Bools = ~is_d2d | (relay_of != relay_id)
    return guarded


def second_reference_gain(
    of_relay: Floats, to_receivers: Floats, direct: Bools, guarded: Bools
) -> Floats:
    """[ue, rb] Of whoever sends for each UE in the second half: its relay, which has this reference
    gain [rb], or the pair itself, which has these gains [ue, any_ue, rb]."""
    gain = np.tile(of_relay, (len(direct), 1))
    gain[direct] = to_receivers[direct][:, guarded].max(axis=1, initial=0.0)
    return gain


def hop1_ceiling_w(reference_gain: Floats, radio: Radio) -> Floats:
    """The most that a UE alone on an RB may send under the hop 1 limit."""
    return radio.hop1_limit_w / np.maximum((1 + radio.xi_hop1) * reference_gain, TINY)


def hop2_ceiling_w(reference_gain: Floats, radio: Radio) -> Floats:
    """The most that a relay may send for one UE on an RB under the hop 2 limit."""
    return radio.hop2_limit_w / np.maximum((1 + radio.xi_hop2) * reference_gain, TINY)


def relay_share_w(rbs: int, radio: Radio) -> float:
    """What a relay may send on each of so many RBs under its own power limit."""
    return radio.relay_power_w / ((1 + radio.xi_relay_power) * max(rbs, 1))
