"""What a relay knows of the links between UEs, in a run in which pairs may go direct."""

from typing import NamedTuple

from cellcore.config.arrays import Bools, Floats


class MeanGains(NamedTuple):
    """All the links that a relay knows, before fading."""

    ues_to_me: Floats  # [any_ue]
    me_to_receivers: Floats  # [any_ue]
    my_ues_to_relays: Floats  # [ue, relay]
    relays_to_my_receivers: Floats  # [relay, ue]
    my_ues_to_receivers: Floats  # [ue, any_ue]
    ues_to_my_receivers: Floats  # [any_ue, ue]


class Sidelinks(NamedTuple):
    """The links from a relay's UEs to all receivers, and from all UEs to its UEs' receivers."""

    my_ues_to_receivers: Floats  # [ue, any_ue, rb]; a CUE's receiver is the eNB
    ues_to_my_receivers: Floats  # [any_ue, ue, rb]
    mean: MeanGains
    free: Bools  # [ue] whether its mode is the relay's to choose
    was_direct: Bools  # [ue] in the epoch before, at whichever relay
    was_relayed: Bools  # [ue] likewise; a UE that had no choice then was neither
    hysteresis_db: float
    direct: Bools  # [ue] in this epoch
