"""The channels of many cells of one size, in arrays with a leading axis of cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.channel.path_loss import Link, path_loss_db, shadowing_db
from cellcore.channel.placement import place_relays, placed
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.random_streams import stream
from cellcore.config.settings import Scenario


class ChannelBatch(NamedTuple):
    """The gains of both hops in cells that have the same kinds of UE."""

    relay_of: Ints  # [cell, ue] id of the serving relay
    is_d2d: Bools  # [ue]
    ue_to_relay: Floats  # [cell, ue, relay, rb]
    relay_to_rx: Floats  # [cell, relay, ue, rb]

    def take(self, cells: Ints) -> "ChannelBatch":
        return ChannelBatch(
            self.relay_of[cells], self.is_d2d, self.ue_to_relay[cells], self.relay_to_rx[cells]
        )


def batch_of(channels: Sequence[Channel]) -> ChannelBatch:
    return ChannelBatch(
        np.array([channel.relay_of for channel in channels]),
        channels[0].is_d2d,
        np.array([channel.ue_to_relay for channel in channels]),
        np.array([channel.relay_to_rx for channel in channels]),
    )


def can_draw_batch(scenario: Scenario) -> bool:
    laws = scenario.propagation, scenario.fading, scenario.association
    return laws == ("simple", "rayleigh", "given")


def draw_batch(scenario: Scenario, seeds: Sequence[int]) -> ChannelBatch:
    """What `draw_channel` gives for each seed, bit for bit, if `can_draw_batch`."""
    count = scenario.relays * (scenario.cues_per_relay + scenario.d2d_pairs_per_relay)
    uniform = np.array([stream(seed, "placement").random((3, count)) for seed in seeds])
    ues, relays = placed(scenario, uniform.swapaxes(0, 1)), place_relays(scenario)

    def links(link: Link, apart_m: Floats) -> Floats:
        """[cell, sender, receiver, rb]"""
        metres = np.sqrt(apart_m[..., 0] ** 2 + apart_m[..., 1] ** 2)
        shadowing = np.empty((len(seeds), *metres.shape[-2:]))
        gains = np.empty((*shadowing.shape, scenario.rbs))
        for seed, normal, fading in zip(seeds, shadowing, gains, strict=True):
            random = stream(seed, link)
            random.standard_normal(out=normal)
            random.standard_exponential(out=fading)
        shadowing *= shadowing_db(scenario, link)
        loss_db = path_loss_db(scenario, link, metres, metres) + shadowing
        gains *= (10 ** (np.maximum(loss_db, 0.0) / -10))[..., None]
        return gains

    up = links("ue to relay", ues.tx_xy_m[:, :, None] - relays)
    down = links("relay to ue", relays[:, None] - ues.rx_xy_m[:, None])
    down[:, :, ~ues.is_d2d] = links("relay to enb", relays[:, None])
    return ChannelBatch(ues.relay_of[None].repeat(len(seeds), axis=0), ues.is_d2d, up, down)
