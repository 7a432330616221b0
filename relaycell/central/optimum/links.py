"""Power control on one RB: the least powers that give its links their SINRs, and the room left.

A link is one relay's use of the RB, on both hops. Powers are kept as SNRs y, so that the SINRs t
need y ≥ t·(1 + worst(F·y)), where F holds the cross gains over each source's own gain.

For any unit vector c, worst(a) ≥ Σ(1 + ξ·c)·a, with equality where c is along a. So the linear
system with those weights asks for no more power than the model does, whatever c is: the bound
rests on that. Taking c from the last solution and solving again is Newton's method.

The last axis of every array runs over many cases, each an RB with one UE for each link.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.units import HOP_SHARE
from cellcore.phy.hearing import heard_on_hop2
from cellcore.phy.limits import hop1_reference_gain, hop2_reference_gain
from cellcore.phy.link import EFFICIENCY, GAP, rb_rate_bps, sinr_for_rate, step_rates_bps
from cellcore.phy.rates import worst_sum

_LEAST_SNR = 1e-12  # a weaker link counts as this strong, so that we can divide by its gain
_CHUNK = 2**15  # entries of F on one hop that are worked on at once, to stay in the cache
_TINY = 1e-150


class RbLinks:
    """A cell as the search sees it. Relays without UEs have no link.

    With `slack`, every link's own gain and every cap is larger by that share.
    """

    def __init__(self, cell: Cell, slack: float = 0.0) -> None:
        channel = cell.channel
        self.radio = radio = cell.scenario.radio()
        self.ues, self.rbs = channel.ues, channel.rbs
        self.need_bps = cell.requirement_bps
        self.unit_bps = radio.rb_bandwidth_hz * HOP_SHARE  # one bit of log2(1 + SINR)
        self.steps_bps = step_rates_bps(radio) if radio.link_model == "lte" else None
        relays, self.link_of = np.unique(channel.relay_of - 1, return_inverse=True)
        self.count = len(relays)
        self.members = [np.flatnonzero(self.link_of == link) for link in range(self.count)]
        self.budget_w = np.array([radio.ue_power_w, radio.relay_power_w]) * (1 + slack)

        per_w = np.empty((2, self.ues, self.rbs))  # the share of an interference limit: 1 / ceiling
        for relay, own in zip(relays + 1, self.members, strict=True):
            foreign_d2d = channel.is_d2d & (channel.relay_of != relay)
            hop1 = hop1_reference_gain(channel.ue_to_relay[own], relay)
            hop2 = hop2_reference_gain(channel.relay_to_rx[relay - 1], foreign_d2d)
            per_w[0, own] = hop1 * (1 + radio.xi_hop1) / radio.hop1_limit_w
            per_w[1, own] = hop2 * (1 + radio.xi_hop2) / radio.hop2_limit_w
        alone = np.array([1 / radio.ue_power_w, (1 + radio.xi_relay_power) / radio.relay_power_w])
        cap_w = (1 + slack) / np.maximum(per_w, alone[:, None, None])

        ue, relay = np.arange(self.ues), channel.relay_of - 1
        gain = np.stack([channel.ue_to_relay[ue, relay], channel.relay_to_rx[relay, ue]])
        gain = np.maximum(gain * (1 + slack), _LEAST_SNR * radio.noise_w / cap_w)
        # These are indexed by slot, which is ue × RBs + rb.
        self.w_per_snr: Floats = (radio.noise_w / gain).reshape(2, -1)
        self.cap: Floats = cap_w.reshape(2, -1) / self.w_per_snr
        to_relays = channel.ue_to_relay[:, relays].swapaxes(0, 1)
        self._to_relays = (to_relays / gain[0]).reshape(self.count, -1)
        self._from_relays = channel.relay_to_rx[relays].reshape(self.count, -1)
        self._hop2_gain = gain[1].ravel()
        self._is_d2d = channel.is_d2d

        self.alone_bps = self.rate_bps(self.cap.min(axis=0)).reshape(self.ues, self.rbs)
        #: [ue] Whether it needs an RB, and all RBs together might carry its requirement.
        self.wanting: Bools = (self.need_bps > 0) & (self.alone_bps.sum(axis=1) >= self.need_bps)
        #: [ue] The rate to plan for a requirement, so that no rounding loses it.
        self.aim_bps: Floats = self.need_bps * (1 + 1e-6 * (self.steps_bps is None))

    def rate_bps(self, sinr: Floats) -> Floats:
        return rb_rate_bps(sinr, self.radio)

    def met(self, ue: Ints, rate_bps: Floats) -> Floats:
        """min(rate/Q, 1): the part of each UE's requirement that its rate meets."""
        need_bps = np.where(self.need_bps > 0, self.need_bps, np.inf)[ue]
        met: Floats = np.minimum(rate_bps, need_bps) / need_bps
        return met

    def sinr(self, rate_bps: Floats) -> Floats:
        """What to plan for these rates: enough, and a little to spare."""
        return sinr_for_rate(rate_bps, self.radio)

    def least_sinr(self, rate_bps: Floats) -> Floats:
        """No lower SINR carries these rates."""
        if self.steps_bps is None:
            return np.expm1(rate_bps * (math.log(2) / self.unit_bps))
        thresholds: Floats = GAP * (np.exp2(EFFICIENCY) - 1)
        return thresholds.take(self.steps_bps.searchsorted(rate_bps))

    def either_side(self, rate_bps: Floats) -> tuple[Floats, Floats]:
        """Two rates with none between them: the second is the least that reaches this one."""
        if self.steps_bps is None:
            return rate_bps, rate_bps
        step = self.steps_bps.searchsorted(rate_bps).clip(1, len(self.steps_bps) - 1)
        return self.steps_bps[step - 1], self.steps_bps[step]

    def chunks(self, cases: int) -> Iterator[slice]:
        size = max(_CHUNK // self.count**2, 256)
        return (slice(start, start + size) for start in range(0, max(cases, 1), size))

    def on_air(self, ue: Ints, rb: Ints) -> "OnAir":
        """The UEs [link, case] together on the RBs [case]."""
        slot, d2d = ue * self.rbs + rb, self._is_d2d[ue]
        cross = np.empty((2, self.count, *ue.shape))
        cross[0] = self._to_relays.take(slot, axis=1)
        cross[1] = self._from_relays.take(slot, axis=1).swapaxes(0, 1) / self._hop2_gain[slot]
        cross[1] *= heard_on_hop2(d2d[:, None], d2d, self.radio)
        link = np.arange(self.count)
        cross[:, link, link] = 0
        cap, w_per_snr = self.cap.take(slot, axis=1), self.w_per_snr.take(slot, axis=1)
        return OnAir(cross, cap, w_per_snr, self.radio.xi_interference)


class OnAir(NamedTuple):
    cross: Floats  # [hop, victim, source, case] F
    cap: Floats  # [hop, link, case] the highest SNR that the limits of this RB allow
    w_per_snr: Floats  # [hop, link, case]
    xi: float

    def sinr(self, snr: Floats) -> Floats:
        """[link, case] The lower of both hops' SINRs, exactly as in the model."""
        heard = 1 + worst_sum(self.cross * snr[:, None], self.xi, axis=2)
        sinr: Floats = (snr / heard).min(axis=0)
        return sinr

    def guess(self, sinr: Floats, snr: Floats) -> Floats:
        """One step of plain power control from `snr`: a start for `Solution`."""
        guess: Floats = sinr * (1 + _times(self.cross, np.maximum(snr, sinr)))
        return guess


class Solution:
    """The linear system for the SINRs [link, case], with c taken from the SNRs in `guess`."""

    def __init__(self, air: OnAir, sinr: Floats, guess: Floats) -> None:
        weights = air.cross * np.minimum(guess, air.cap)[:, None]
        norm = np.sqrt(np.einsum("hvsm,hvsm->hvm", weights, weights))
        weights *= (air.xi / (norm + _TINY))[:, :, None]
        weights += 1
        weights *= air.cross
        self._inverse, diverges = _inverse(weights * sinr[:, None])
        self.snr: Floats = np.einsum("hvsm,sm->hvm", self._inverse, sinr)  # [hop, link, case]
        #: [case] No powers within the caps give these SINRs.
        self.impossible: Bools = diverges | (self.snr > air.cap).any(axis=(0, 1))
        self._heard = 1 + _times(weights, self.snr)
        self._echo = np.einsum("hvsm,hsvm->hvm", weights, self._inverse)
        # One link's rise lifts all SNRs along its column of the inverse, until one is at its cap.
        room = np.maximum(air.cap - self.snr, _TINY)
        tightness = (self._inverse / room[:, :, None]).max(axis=1)
        #: [link, case] How much one link's SINR can rise while the others keep theirs.
        self.room: Floats = 1 / ((self._heard * tightness + self._echo).max(axis=0) + _TINY)

    def raised(self, rise: Floats) -> Floats:
        """[hop, link, case] The SNRs after a `rise` [link, case] of one link, within its room."""
        push = rise * self._heard / np.maximum(1 - rise * self._echo, _TINY)
        return self.snr + _times(self._inverse, push)


def _times(matrix: Floats, vector: Floats) -> Floats:
    product: Floats = np.einsum("hvsm,hsm->hvm", matrix, vector)
    return product


def _inverse(loop: Floats) -> tuple[Floats, Bools]:
    """(I − loop)⁻¹ in place, by Gauss-Jordan steps, and the cases in which power control diverges.

    As `loop` is not negative, it converges exactly if every pivot is positive.
    """
    diverges = np.zeros(loop.shape[-1], dtype=bool)
    for link in range(loop.shape[1]):
        pivot = 1 - loop[:, link, link]
        diverges |= (pivot <= 0).any(axis=0)
        scale = ~diverges / np.where(diverges, 1, pivot)
        column = loop[:, :, link].copy()
        column[:, link] = 1
        row = loop[:, link] * scale[:, None]
        row[:, link] = scale
        loop[:, link], loop[:, :, link] = 0, 0
        loop += column[:, :, None] * row[:, None]
    return loop, diverges
