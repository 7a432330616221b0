"""The audit: how much of each of the five limits an allocation uses in the worst case."""

from collections.abc import Mapping

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.config.arrays import Floats
from cellcore.config.rules import Radio
from cellcore.phy.limits import (
    guarded_receivers,
    hop1_reference_gain,
    hop2_reference_gain,
    second_reference_gain,
)
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import worst_sum

LIMITS = ("one UE per RB", "UE power", "relay power", "hop 1 interference", "hop 2 interference")
ROUNDING = 1e-9


def limit_use(channel: Channel, allocation: Allocation, radio: Radio) -> dict[str, float]:
    """The largest use of each limit anywhere in the cell, as a share of that limit."""
    return dict(zip(LIMITS, limit_uses(channel, allocation, radio).tolist(), strict=True))


def limit_uses(channel: Channel, allocation: Allocation, radio: Radio) -> Floats:
    """[limit] As an array; or [round, limit], if the allocation's arrays have rounds."""
    mean1, mean2 = allocation.mean_powers_w()
    time = allocation.held * (1.0 if allocation.share is None else allocation.share)
    largest = np.zeros((len(LIMITS), *time.shape[:-2]))
    for relay in range(1, channel.relays + 1):
        own = channel.relay_of == relay
        hop1, hop2 = mean1[..., own, :], mean2[..., own, :]
        gain1 = hop1_reference_gain(channel.ue_to_relay[own], relay)
        gain2 = hop2_reference_gain(channel.relay_to_rx[relay - 1], channel.is_d2d & ~own)
        ue_w, forwarded_w = hop1.sum(axis=-1), hop2
        if allocation.direct is not None and channel.ue_to_rx is not None:
            direct = allocation.direct[own]
            guarded = guarded_receivers(channel.is_d2d, channel.relay_of, relay)
            gain2 = second_reference_gain(gain2, channel.ue_to_rx[own], direct, guarded)
            ue_w, forwarded_w = (
                np.maximum(ue_w, hop2.sum(axis=-1) * direct),
                hop2 * ~direct[:, None],
            )
        use = [
            time[..., own, :].sum(axis=-2).max(axis=-1),
            ue_w.max(axis=-1, initial=0.0) / radio.ue_power_w,
            worst_sum(forwarded_w, radio.xi_relay_power, axis=(-2, -1)) / radio.relay_power_w,
            worst_sum(hop1 * gain1, radio.xi_hop1, axis=-2).max(axis=-1) / radio.hop1_limit_w,
            worst_sum(hop2 * gain2, radio.xi_hop2, axis=-2).max(axis=-1) / radio.hop2_limit_w,
        ]
        largest = np.maximum(largest, use)
    return largest.T


def broken_limits(use: Mapping[str, float]) -> list[str]:
    return [name for name, share in use.items() if not share <= 1 + ROUNDING]


def peak_powers_w(channel: Channel, allocation: Allocation) -> tuple[float, float]:
    """The most that any UE, and any relay, sends at one moment, however the shares are ordered.

    That is all its unshared RBs together with its strongest shared one.
    """
    shared = allocation.held & (allocation.share is not None and allocation.share < 1)
    whole = allocation.held & ~shared
    ue_w, relay_w, pair_w = (
        ((power_w * whole).sum(axis=1), (power_w * shared).max(axis=1))
        for power_w in (allocation.power_w, *allocation.by_sender(allocation.relay_power_w))
    )
    relays = [channel.relay_of == relay for relay in np.unique(channel.relay_of)]
    return (
        float(np.maximum(ue_w[0] + ue_w[1], pair_w[0] + pair_w[1]).max()),
        max(float(relay_w[0][own].sum() + relay_w[1][own].max()) for own in relays),
    )
