"""Worst-case interference and rates: the paper's rate under uncertainty, on both hops.

An allocation's arrays may have a leading axis of rounds, and the results then have it too.
"""

from typing import NamedTuple

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.rules import Radio
from cellcore.phy.hearing import KINDS, co_channel, gains_between, heard_on_hop2
from cellcore.phy.link import rb_rate_bps as rb_rate_bps
from cellcore.phy.powers import Allocation


class Rates(NamedTuple):
    planned_bps: Floats  # [ue] from the first hop's SINR: the paper's figure
    delivered_bps: Floats  # [ue] from the lower of both hops' SINRs


def worst_case(total: Floats, total_of_squares: Floats, xi: float) -> Floats:
    """Σa + ξ·sqrt(Σa²): the most that a sum of terms a = gain × power can be.

    The gains lie in an ellipsoid whose axes are ξ times their nominal values.
    """
    return total + xi * np.sqrt(total_of_squares)


def worst_sum(terms: Floats, xi: float, axis: int | tuple[int, ...] | None = 0) -> Floats:
    """`worst_case` of the terms along these axes."""
    return worst_case(terms.sum(axis=axis), (terms * terms).sum(axis=axis), xi)


def worst_by_group(terms: Floats, group: Ints, groups: int, xi: float) -> Floats:
    """[group] `worst_case` of the terms that belong to each."""
    total, squares = np.bincount(group, terms, groups), np.bincount(group, terms * terms, groups)
    return worst_case(total, squares, xi)  # type: ignore[arg-type]


def rates_at(
    hop1_sinr: Floats,
    hop2_sinr: Floats,
    share: Floats | None,
    radio: Radio,
    direct: Bools | None = None,
) -> Rates:
    """The sums over RBs, from SINRs [ue, rb]. Both rates of a direct pair add up its halves."""
    per_rb = rb_rate_bps(np.array([hop1_sinr, np.minimum(hop1_sinr, hop2_sinr)]), radio)
    if direct is not None:
        per_rb = np.where(direct[:, None], per_rb[0] + rb_rate_bps(hop2_sinr, radio), per_rb)
    return Rates(*(per_rb if share is None else share * per_rb).sum(axis=-1))


def interference_w(channel: Channel, allocation: Allocation, radio: Radio) -> tuple[Floats, Floats]:
    """[ue, rb] The worst-case interference on both hops of the RBs that each UE holds.

    Entries for RBs that a UE does not hold are 0.
    """
    xi = radio.xi_interference
    mean1, mean2 = allocation.mean_powers_w()
    held, relays = allocation.held, np.arange(channel.relays)
    round_, ue, rb = held.reshape(-1, channel.ues, channel.rbs).nonzero()
    own, d2d = channel.relay_of[ue] - 1, channel.is_d2d[ue]
    foreign = own[:, None] != relays  # [entry, relay]
    # A slot is one relay on one RB in one round.
    first = (round_ * channel.rbs + rb) * len(relays)
    slot, every_slot = first + own, first[:, None] + relays
    slots = held.size // channel.ues * len(relays)
    hop1, hop2 = np.zeros((2, *held.shape))

    terms = channel.ue_to_relay[ue, :, rb] * mean1[held][:, None] * foreign
    hop1[held] = worst_by_group(terms.ravel(), every_slot.ravel(), slots, xi)[slot]

    audible = heard_on_hop2(KINDS[:, None], d2d, radio)  # [kind of receiver, entry]

    def heard(gain: Floats, sent: Floats) -> Floats:
        at_enb, at_pairs = (np.bincount(slot, sent * by_kind, slots) for by_kind in audible)
        by_relay = np.where(d2d[:, None], at_pairs[every_slot], at_enb[every_slot])
        total: Floats = (by_relay * gain).sum(axis=1)
        return total

    gain, sent_w = channel.relay_to_rx[:, ue, rb].T * foreign, mean2[held]
    hop2[held] = worst_case(heard(gain, sent_w), heard(gain * gain, sent_w * sent_w), xi)
    return hop1, hop2


def cell_sinrs(channel: Channel, allocation: Allocation, radio: Radio) -> tuple[Floats, Floats]:
    """[ue, rb] The worst-case SINRs of both hops."""
    if allocation.direct is not None:
        return _mixed_sinrs(channel, allocation, radio)
    ues, relay = np.arange(channel.ues), channel.relay_of - 1
    hop1, hop2 = interference_w(channel, allocation, radio)
    sinr1 = allocation.power_w * channel.ue_to_relay[ues, relay] / (hop1 + radio.noise_w)
    sinr2 = allocation.relay_power_w * channel.relay_to_rx[relay, ues] / (hop2 + radio.noise_w)
    return sinr1, sinr2


def cell_rates(channel: Channel, allocation: Allocation, radio: Radio) -> Rates:
    sinrs = cell_sinrs(channel, allocation, radio)
    return rates_at(*sinrs, allocation.share, radio, allocation.direct)


def _mixed_sinrs(channel: Channel, allocation: Allocation, radio: Radio) -> tuple[Floats, Floats]:
    """[ue, rb] Of both halves, in a cell with direct pairs."""
    held, direct, across = allocation.held, allocation.direct, channel.ue_to_rx
    assert direct is not None and across is not None
    round_, ue, rb = held.reshape(-1, channel.ues, channel.rbs).nonzero()
    relay, is_d2d = channel.relay_of - 1, channel.is_d2d

    def gains(to: Ints, of: Ints, on: Ints) -> Floats:
        up, down = channel.ue_to_relay[of, relay[to], on], channel.relay_to_rx[relay[of], to, on]
        return gains_between(up, down, across[of, to, on], direct[to], direct[of])

    victim, source = co_channel(round_ * channel.rbs + rb, relay[ue])
    terms = gains(ue[victim], ue[source], rb[source])
    terms *= [mean_w[held][source] for mean_w in allocation.mean_powers_w()]
    terms[1] *= heard_on_hop2(is_d2d[ue[victim]], is_d2d[ue[source]], radio)
    heard_w = np.array([worst_by_group(t, victim, len(ue), radio.xi_interference) for t in terms])
    signal_w = gains(ue, ue, rb) * [allocation.power_w[held], allocation.relay_power_w[held]]
    sinr = np.zeros((2, *held.shape))
    sinr[:, held] = signal_w / (heard_w + radio.noise_w)
    return sinr[0], sinr[1]
