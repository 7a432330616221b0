"""Which relay serves each UE: at the start, while a relay is away, and after a handover."""

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.channel.model import ChannelModel
from cellcore.config.arrays import Floats, Ints
from cellcore.config.settings import Scenario

MEASURING_MS = 10


def strongest_relay(
    channel: Channel, among: list[int] | None = None, both_hops: bool = False
) -> Ints:
    """[ue] Which of these relay ids, or of all, is best for each UE, fading aside."""
    ids = np.arange(1, channel.relays + 1) if among is None else np.array(sorted(among))
    merit = channel.mean("ue_to_relay")
    if both_hops:
        hop2 = channel.mean("relay_to_rx").T
        merit = _weaker_hop(channel, merit[..., None], hop2[..., None], ids)[..., 0]
    best: Ints = ids[merit[:, ids - 1].argmax(axis=1)]
    return best


def among_members(channel: Channel, scenario: Scenario, members: list[int]) -> Ints:
    """[ue] The UEs of a relay that is away attach to the best one that is there."""
    best = strongest_relay(channel, members, scenario.association == "both-hops")
    return np.where(np.isin(channel.relay_of, members), channel.relay_of, best)


def hand_over(
    model: ChannelModel, scenario: Scenario, serving: Ints, members: list[int], now_ms: int
) -> Ints:
    """LTE's event A3: a UE goes to the best relay that has been `handover_db` above its own,
    before fading, for `handover_ms`. If its own relay is away, it goes to the best at once.
    """
    ues, ids = np.arange(len(serving)), np.array(members)

    def merit_at(time_ms: Floats) -> Floats:
        hop1 = model.before_fading(0, time_ms)
        if scenario.association != "both-hops":
            return hop1
        return _weaker_hop(model.first, hop1, model.before_fading(1, time_ms), ids)

    factor = 10 ** (scenario.handover_db / 10)
    merit = merit_at(np.array([now_ms * 1.0]))[..., 0]
    ahead = merit[:, ids - 1] > factor * merit[ues, serving - 1, None]  # [ue, member]
    ahead &= (model.movement.enters_ms + scenario.handover_ms <= now_ms)[:, None]
    if ahead.any():
        past_ms = np.append(np.arange(0, scenario.handover_ms, MEASURING_MS), scenario.handover_ms)
        past = merit_at(now_ms - past_ms)
        ahead &= (past[:, ids - 1] > factor * past[ues, serving - 1, None]).all(axis=2)
    ahead[(serving[:, None] != ids).all(axis=1)] = True
    best = ids[np.where(ahead, merit[:, ids - 1], -1.0).argmax(axis=1)]
    return np.where(ahead.any(axis=1), best, serving)


def _weaker_hop(channel: Channel, hop1: Floats, hop2: Floats, ids: Ints) -> Floats:
    """[ue, relay, time] For a pair, the lower of its hops' gains, each over the sum of that hop's
    gains at the other relays of those ids. A CUE keeps the gain of its first hop."""
    hops = np.array([hop1, hop2])
    others = hops[:, :, ids - 1].sum(axis=2, keepdims=True) - hops
    weaker = (hops / np.maximum(others, 1e-60)).min(axis=0)
    return np.where(channel.is_d2d[:, None, None], weaker, hop1)
