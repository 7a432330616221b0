"""The medium: it turns transmissions and the true gains into SINRs, millisecond by millisecond.

Interference is the plain sum: ξ is a planner's caution, and plays no part here. Under time sharing,
others hear a UE's mean power.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csc_array

from cellcore.channel.gains import Channel
from cellcore.channel.model import GainBlock
from cellcore.config.arrays import Float32s, Floats, Ints
from cellcore.config.rules import Radio
from cellcore.phy.hearing import KINDS, heard_on_hop2
from cellcore.phy.link import rb_rate_bps
from cellcore.phy.powers import Transmissions

ROUNDING = 1.001  # a link planned right at a limit must not seem to break it in single precision


class Reception(NamedTuple):
    """What became of some transmissions."""

    sinr: Float32s  # [entry, hop, time]
    above_limits: Ints  # of a relay's RBs in use at a time: above on hop 1, on hop 2, and all


class Medium:
    """All relays' transmissions during a time in which none changes."""

    def __init__(self, sent: Transmissions, channel: Channel, radio: Radio) -> None:
        """The channel only says which UE is of which kind, and at which relay."""
        self._channel, self._radio = channel, radio
        self._ue, self._rb, self._power_w, self._share = sent
        self._relay, self._entry = channel.relay_of[self._ue] - 1, np.arange(len(self._ue))
        self._mean_w = self._power_w * self._share

        # [kind, rb, relay] What a receiver of each kind hears of each relay.
        is_d2d = channel.is_d2d[self._ue]
        self._relay_w = np.zeros((2, channel.rbs, channel.relays), np.float32)
        for relay_w, heard in zip(
            self._relay_w, heard_on_hop2(KINDS[:, None], is_d2d, radio), strict=True
        ):
            np.add.at(relay_w, (self._rb, self._relay), self._mean_w[1] * heard)
        self._heard_w = self._relay_w[is_d2d.astype(int), self._rb]  # [entry, relay]
        self._heard_w[self._entry, self._relay] = 0

    def receive(self, block: GainBlock, when: slice, checked: slice) -> Reception:
        """`checked` picks the times, among those of `when`, at which the limits are looked at."""
        channel, radio, own = self._channel, self._radio, (self._entry, self._relay)
        up = block.on_rbs(0, self._ue, self._rb, when)
        down = block.on_rbs(1, self._ue, self._rb, when)
        signal = np.stack([up[own], down[own]], axis=1) * self._power_w.T[..., None]
        up[own] = 0
        at_relays = sum_by(self._rb, channel.rbs, self._mean_w[0], up)
        heard = np.stack(
            [at_relays[self._rb, self._relay], (self._heard_w[:, None] @ down)[:, 0]], axis=1
        )
        with np.errstate(over="ignore"):
            sinr = np.minimum(signal / (heard + np.float32(radio.noise_w)), np.float32(1e30))
        times = range(when.start, when.stop)[checked]
        return Reception(sinr, self._above_limits(block, up[..., checked], times))

    def bits(self, sinr: Float32s) -> Float32s:
        """[ue, hop, time] What each link carries in a millisecond at those SINRs."""
        rates = cast(Float32s, rb_rate_bps(cast(Floats, sinr), self._radio))
        return sum_by(self._ue, self._channel.ues, self._share / np.float32(1000), rates)

    def _above_limits(self, block: GainBlock, to_other_relays: Float32s, times: range) -> Ints:
        channel, radio = self._channel, self._radio
        if not times:
            return np.zeros(3, np.int64)
        slots = self._rb * channel.relays + self._relay
        reference = to_other_relays.max(axis=1)
        hop1_w = sum_by(slots, channel.rbs * channel.relays, self._mean_w[0], reference)
        hop2_w = self._second_half_w(block, slice(times.start, times.stop, times.step))
        return np.array(
            [
                np.count_nonzero(hop1_w > np.float32(radio.hop1_limit_w * ROUNDING)),
                np.count_nonzero(hop2_w > np.float32(radio.hop2_limit_w * ROUNDING)),
                len(set(slots.tolist())) * len(times),
            ]
        )

    def _second_half_w(self, block: GainBlock, when: slice) -> Float32s:
        """[rb, relay, time] What it causes at its reference user."""
        pairs = np.flatnonzero(self._channel.is_d2d)
        gains = block.on_all_rbs(1, pairs, when)
        gains[np.arange(len(pairs)), :, self._channel.relay_of[pairs] - 1] = 0
        caused_w: Float32s = self._relay_w[1, ..., None] * gains.max(axis=0, initial=0)
        return caused_w


def sum_by(group: Ints, groups: int, weight: Float32s, values: Float32s) -> Float32s:
    """[group, ...] The weighted sums of the rows of `values` that belong to each group."""
    matrix = csc_array((weight, group, np.arange(len(group) + 1)), shape=(groups, len(group)))
    columns = values.reshape(len(group), int(np.prod(values.shape[1:])))
    total: Float32s = (matrix @ columns).reshape(groups, *values.shape[1:])
    return total
