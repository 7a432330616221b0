"""Who hears whom. In the first half of a subframe, which is hop 1, every receiver hears all the
other relays' UEs. Hop 2 has the rule below.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Bools, Ints
from cellcore.config.rules import Radio

#: The two kinds of flow, as values of `is_d2d`. Kernels add up the senders of each kind.
KINDS: Bools = np.array([False, True])


def heard_on_hop2(victim_is_d2d: Bools, source_is_d2d: Bools, radio: Radio) -> Bools:
    """Whether a flow's receiver hears what another relay forwards for a second flow on its RB.

    A D2D receiver hears all of it. So does the eNB on a shared backhaul. On the paper's orthogonal
    one it hears only the traffic of pairs.
    """
    return victim_is_d2d | source_is_d2d | (radio.backhaul == "shared")


def gains_between(
    up: NDArray[Any],
    down: NDArray[Any],
    across: NDArray[Any],
    victim_is_direct: Bools,
    source_is_direct: Bools,
) -> NDArray[Any]:
    """[half, ...] From whoever sends for one flow, the source, to whoever listens for the victim.

    `up` leads from the source's UE to the victim's relay, `down` from the source's relay to the
    victim's receiver, and `across` from that UE to that receiver. A direct pair's receiver listens
    in place of its relay in the first half, and its UE sends in place of its relay in the second.
    """
    first = np.where(victim_is_direct, across, up)
    return np.array(np.broadcast_arrays(first, np.where(source_is_direct, across, down)))


def co_channel(rb: Ints, relay: Ints) -> tuple[Ints, Ints]:
    """Each victim and source among some transmissions: on one RB, and of different relays."""
    order = rb.argsort(kind="stable")
    first, count = rb[order].searchsorted(rb), np.bincount(rb)[rb]
    victim = np.arange(len(rb)).repeat(count)
    source = order[np.arange(len(victim)) + (first - count.cumsum() + count)[victim]]
    foreign = relay[victim] != relay[source]
    return victim[foreign], source[foreign]
