"""`d2d_mode = "best"`: a relay's choice for each of its pairs, from mean gains alone.

For each mode it estimates the SINR of both halves. The sender is at the highest power that the
limits allow, and each other relay sends for one of its UEs. The mode that leaves the wider margin
over the SINR that the pair's requirement needs is the one that serves it more surely, and with less
power. A direct pair needs only half the rate in each half. Its margin beyond `SURE_DB` counts
twice, as it is then served in any case, and each dB brings it twice the rate.
"""

import numpy as np

from cellcore.allocation.interface import RelayView
from cellcore.config.arrays import Bools, Floats
from cellcore.config.units import HOP_SHARE
from cellcore.phy import limits
from cellcore.phy.limits import TINY

SURE_DB = 5.0
USUAL_POWER = 0.1  # the part of its budget at which another relay's sender is taken to be


def best_modes(view: RelayView) -> Bools:
    """[ue] Whether to go direct. A pair leaves its mode only for one that is clearly better."""
    known = view.sidelinks
    assert known is not None
    needed_db = known.hysteresis_db * (1.0 * known.was_relayed - known.was_direct)
    return advantage_db(view) > needed_db


def advantage_db(view: RelayView) -> Floats:
    """[ue] Of going direct."""
    rate = np.clip(view.requirement_bps / HOP_SHARE / view.radio.rb_bandwidth_hz, 0.1, 20)
    relayed_db, direct_db = 10 * np.log10(_sinrs(view))
    relayed_db = relayed_db.min(axis=0) - 10 * np.log10(np.exp2(rate) - 1)
    direct_db = direct_db.mean(axis=0) - 10 * np.log10(np.exp2(rate / 2) - 1)
    advantage: Floats = direct_db - relayed_db + np.maximum(direct_db - SURE_DB, 0)
    return advantage


def _sinrs(view: RelayView) -> Floats:
    """[mode, half, ue] Relayed, and direct."""
    assert view.sidelinks is not None
    mean, radio, own = view.sidelinks.mean, view.radio, view.ue_ids - 1
    foreign, rows = view.relay_of != view.relay_id, np.arange(len(own))
    guarded = limits.guarded_receivers(view.is_d2d, view.relay_of, view.relay_id)
    hop1_gain = limits.hop1_reference_gain(mean.my_ues_to_relays, view.relay_id)
    relay_gain = limits.hop2_reference_gain(mean.me_to_receivers, view.is_d2d & foreign)
    pair_gain = mean.my_ues_to_receivers[:, guarded].max(axis=1, initial=0.0)
    first_w = np.minimum(limits.hop1_ceiling_w(hop1_gain, radio), radio.ue_power_w)
    second_w = np.minimum(limits.hop2_ceiling_w(pair_gain, radio), radio.ue_power_w)
    share_w = limits.relay_share_w(view.ues_to_me.shape[1], radio)
    relay_w = np.minimum(limits.hop2_ceiling_w(relay_gain, radio), share_w)

    at_me, at_receivers = 0.0, np.zeros((2, len(own)))
    for relay in np.unique(view.relay_of[foreign]):
        theirs = view.relay_of == relay
        at_me += radio.ue_power_w * np.median(mean.ues_to_me[theirs])
        at_receivers[0] += radio.ue_power_w * np.median(mean.ues_to_my_receivers[theirs], axis=0)
        at_receivers[1] += share_w * mean.relays_to_my_receivers[relay - 1]
    at_me = USUAL_POWER * at_me + radio.noise_w
    at_receivers = USUAL_POWER * at_receivers + radio.noise_w
    across = mean.my_ues_to_receivers[rows, own]
    relayed = (
        first_w * mean.ues_to_me[own] / at_me,
        relay_w * mean.me_to_receivers[own] / at_receivers[1],
    )
    direct = np.array([first_w, second_w]) * across / at_receivers
    sinrs: Floats = np.maximum([relayed, direct], TINY)
    return sinrs
