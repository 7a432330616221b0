"""The medium while some pairs are direct."""

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.channel.model import GainBlock
from cellcore.config.arrays import Bools, Float32s
from cellcore.config.rules import Radio
from cellcore.phy.hearing import co_channel, gains_between, heard_on_hop2
from cellcore.phy.limits import guarded_receivers
from cellcore.phy.medium import Medium, Reception, sum_by
from cellcore.phy.powers import Transmissions


class MixedMedium(Medium):
    """Of the links between UEs, it asks only for those that share an RB with a direct pair."""

    def __init__(self, sent: Transmissions, channel: Channel, radio: Radio, direct: Bools) -> None:
        """`direct` is [ue]."""
        super().__init__(sent, channel, radio)
        self._direct_ues, self._direct = direct, direct[self._ue]
        self._relay_w[1] = 0
        np.add.at(self._relay_w[1], (self._rb, self._relay), self._mean_w[1] * ~self._direct)

    def receive(self, block: GainBlock, when: slice, checked: slice) -> Reception:
        assert block.sidelinks is not None
        ue, rb, relay, direct, count = self._ue, self._rb, self._relay, self._direct, len(self._ue)
        victim, source = co_channel(rb, relay)
        to, of = np.append(self._entry, victim), np.append(self._entry, source)  # wanted ones first
        up, down = block.on_rbs(0, ue, rb, when), block.on_rbs(1, ue, rb, when)
        across, needed = np.zeros((len(to), up.shape[2]), np.float32), direct[to] | direct[of]
        across[needed] = block.sidelinks.on_rbs(
            ue[of[needed]], ue[to[needed]], rb[to[needed]], when
        )
        gains = gains_between(
            up[of, relay[to]], down[to, relay[of]], across, direct[to, None], direct[of, None]
        )
        is_d2d, sent_w = self._channel.is_d2d[ue], self._mean_w[:, source]
        sent_w[1] *= heard_on_hop2(is_d2d[victim], is_d2d[source], self._radio)
        heard_w = np.array([sum_by(victim, count, sent_w[h], gains[h, count:]) for h in (0, 1)])
        heard_w += np.float32(self._radio.noise_w)
        with np.errstate(over="ignore"):
            sinr = gains[:, :count] * self._power_w[..., None] / heard_w
        up[self._entry, relay] = 0
        above = self._above_limits(block, up[..., checked], range(when.start, when.stop)[checked])
        return Reception(np.minimum(sinr, np.float32(1e30)).swapaxes(0, 1), above)

    def bits(self, sinr: Float32s) -> Float32s:
        """Both hops of a direct pair get the sum of its halves."""
        bits = super().bits(sinr)
        bits[self._direct_ues] = bits[self._direct_ues].sum(axis=1, keepdims=True)
        return bits

    def _second_half_w(self, block: GainBlock, when: slice) -> Float32s:
        assert block.sidelinks is not None
        channel, caused_w = self._channel, super()._second_half_w(block, when)
        own, receivers = np.flatnonzero(self._direct), block.sidelinks.owners
        relay = self._relay[own, None] + 1
        guarded = guarded_receivers(channel.is_d2d[receivers], channel.relay_of[receivers], relay)
        row, column = guarded.nonzero()
        gains = np.zeros((*guarded.shape, caused_w.shape[2]), np.float32)
        entry = own[row]
        gains[guarded] = block.sidelinks.on_rbs(
            self._ue[entry], receivers[column], self._rb[entry], when
        )
        reference_w = self._mean_w[1, own, None] * gains.max(axis=1)
        np.add.at(caused_w, (self._rb[own], self._relay[own]), reference_w)
        return caused_w
