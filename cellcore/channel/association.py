"""Which relay serves each UE: at the start, while a relay is away, and after a handover."""

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.channel.model import ChannelModel
from cellcore.config.arrays import Ints
from cellcore.config.settings import Scenario

MEASURING_MS = 10


def strongest_relay(channel: Channel, among: list[int] | None = None) -> Ints:
    """[ue] Which of these relay ids, or of all, each transmitter reaches best, fading aside."""
    ids = np.arange(1, channel.relays + 1) if among is None else np.array(sorted(among))
    best: Ints = ids[channel.mean("ue_to_relay")[:, ids - 1].argmax(axis=1)]
    return best


def among_members(channel: Channel, members: list[int]) -> Ints:
    """[ue] The UEs of a relay that is away attach to the strongest one that is there."""
    at_home = np.isin(channel.relay_of, members)
    return np.where(at_home, channel.relay_of, strongest_relay(channel, members))


def hand_over(
    model: ChannelModel, scenario: Scenario, serving: Ints, members: list[int], now_ms: int
) -> Ints:
    """LTE's event A3: a UE goes to the strongest relay that has been `handover_db` above its own,
    before fading, for `handover_ms`. If its own relay is away, it goes to the strongest at once.
    """
    ues, ids = np.arange(len(serving)), np.array(members)
    factor = 10 ** (scenario.handover_db / 10)
    gain = model.before_fading(0, np.array([now_ms * 1.0]))[..., 0]
    ahead = gain[:, ids - 1] > factor * gain[ues, serving - 1, None]  # [ue, member]
    ahead &= (model.movement.enters_ms + scenario.handover_ms <= now_ms)[:, None]
    if ahead.any():
        past_ms = np.append(np.arange(0, scenario.handover_ms, MEASURING_MS), scenario.handover_ms)
        past = model.before_fading(0, now_ms - past_ms)
        ahead &= (past[:, ids - 1] > factor * past[ues, serving - 1, None]).all(axis=2)
    ahead[~np.isin(serving, ids)] = True
    best = ids[np.where(ahead, gain[:, ids - 1], -1.0).argmax(axis=1)]
    return np.where(ahead.any(axis=1), best, serving)
