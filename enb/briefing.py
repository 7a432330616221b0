"""What each relay gets to measure at the start of an epoch, as its message."""

from collections.abc import Mapping

import numpy as np
from msgspec import UNSET

from cellcore.channel.gains import Channel
from cellcore.config.settings import Scenario
from cellcore.protocol.entries import packed
from cellcore.protocol.fields import Entries
from cellcore.protocol.messages import EpochStart


def measurements(
    scenario: Scenario,
    channel: Channel,
    relay_id: int,
    colours: Mapping[int, int],
    tickets: Mapping[int, bytes],
    last: Entries,
) -> EpochStart:
    """Only the links that start or end at this relay, at these UEs or at their receivers."""
    own = np.array(list(tickets), dtype=np.int64) - 1
    return EpochStart(
        allocator=scenario.allocator,
        radio=scenario.radio(),
        tuning=scenario.tuning(),
        relays=channel.relays,
        rbs=channel.rbs,
        members=list(colours),
        colours=list(colours.values()),
        relay_of=channel.relay_of.tolist(),
        is_d2d=channel.is_d2d.tolist(),
        ues=list(tickets),
        tickets=list(tickets.values()),
        ues_to_me=packed(channel.ue_to_relay[:, relay_id - 1]),
        me_to_receivers=packed(channel.relay_to_rx[relay_id - 1]),
        my_ues_to_relays=packed(channel.ue_to_relay[own]),
        relays_to_my_receivers=packed(channel.relay_to_rx[:, own]),
        last=last,
        options=scenario.allocator_options or UNSET,
    )
