"""Which relays may move at the same time, so that turns per round stop growing with the cell."""

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.config.arrays import Floats
from cellcore.phy.limits import TINY


def colour_relays(channel: Channel, members: list[int], colours: int) -> dict[int, int]:
    """A colour for each relay id. With enough colours, each has its own, in order of id.

    Otherwise the graph of how strongly relays hear each other is coloured greedily: the most
    exposed relay first, each taking the colour whose relays it is least coupled to.
    """
    if len(members) <= colours:
        return {relay: colour for colour, relay in enumerate(members)}
    index = np.array(members) - 1
    coupling = _coupling(channel)[np.ix_(index, index)]
    chosen = np.zeros(len(members), dtype=int)
    exposure = np.zeros((len(members), colours))  # [relay, colour]
    for relay in np.argsort(-coupling.sum(axis=1), kind="stable"):
        chosen[relay] = exposure[relay].argmin()
        exposure[:, chosen[relay]] += coupling[:, relay]
    return dict(zip(members, chosen.tolist(), strict=True))


def _coupling(channel: Channel) -> Floats:
    """[relay, relay] Each UE's mean gain to another relay against that to its own, capped at 1,
    summed over the UEs of both relays."""
    gain = channel.mean("ue_to_relay")
    own = gain[np.arange(channel.ues), channel.relay_of - 1]
    coupling = np.zeros((channel.relays, channel.relays))
    np.add.at(coupling, channel.relay_of - 1, np.minimum(gain / np.maximum(own, TINY)[:, None], 1))
    np.fill_diagonal(coupling, 0)
    return coupling + coupling.T
