"""What the eNB tells the relays where pairs may go direct."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import structs

from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel
from cellcore.protocol.entries import packed
from cellcore.protocol.messages import EpochStart, SidelinkStart


def with_sidelinks(
    start: EpochStart,
    relay_id: int,
    cell: Cell,
    channel: Channel,
    modes: Sequence[str],
    was_direct: Mapping[int, bool],
) -> EpochStart:
    """Only the links that start at this relay's UEs, or end at their receivers.

    `modes` [ue] is what each UE may do in this epoch, and `was_direct` is by UE id.
    """
    assert channel.ue_to_rx is not None
    own, me = np.array(start.ues, np.int64) - 1, relay_id - 1
    up, down, across = map(channel.mean, ("ue_to_relay", "relay_to_rx", "ue_to_rx"))
    means = up[:, me], down[me], up[own], down[:, own], across[own], across[:, own]
    part = SidelinkStart(
        modes=[modes[ue - 1] for ue in start.ues],  # type: ignore[misc]
        was_direct=[was_direct.get(ue) for ue in start.ues],
        requirement_bps=cell.requirement_bps[own].tolist(),
        hysteresis_db=cell.scenario.handover_db,
        my_ues_to_receivers=packed(channel.ue_to_rx[own]),
        ues_to_my_receivers=packed(channel.ue_to_rx[:, own]),
        mean=[packed(mean) for mean in means],
    )
    return structs.replace(start, sidelinks=part)
