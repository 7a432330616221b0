"""Channel reports: the gains as relays are told them, each with a log-normal error.

An error is normal in dB, with mean 0, and independent between links, RBs and keys. It follows from
the seed and a key alone, so both runners and a restarted eNB agree on it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel
from cellcore.config.arrays import Bools, Floats
from cellcore.config.random_streams import stream
from cellcore.config.rules import Radio
from cellcore.config.settings import Scenario

CERTAIN = dict.fromkeys(("xi_interference", "xi_relay_power", "xi_hop1", "xi_hop2"), 0.0)


def report_errors(
    scenario: Scenario, key: str, hop: int, is_d2d: Bools, shape: tuple[int, ...]
) -> Floats:
    """[ue, ...] Factors for the gains of hop 0, from each UE, or hop 1, to each UE's receiver.

    `key` names an epoch or a block of air time. Ask for the whole cell and then pick each relay's
    part, so that a link has one report. That goes for the eNB too, which all CUEs have as receiver.
    """
    normal = stream(scenario.seed, f"reports of hop {hop} in {key}").standard_normal(shape)
    if hop:
        cues = np.flatnonzero(~is_d2d)
        normal[cues] = normal[cues[:1]]
    factors: Floats = np.exp(normal * (scenario.report_error_db * np.log(10) / 10))
    return factors


def reported(channel: Channel, scenario: Scenario, epoch: int) -> Channel:
    """The channel that this epoch is planned on."""
    if not scenario.report_error_db:
        return channel

    def to_receivers(gains: Floats, key: str) -> Floats:
        shape = gains.swapaxes(0, 1).shape
        return gains * report_errors(scenario, key, 1, channel.is_d2d, shape).swapaxes(0, 1)

    key, up = f"epoch {epoch}", channel.ue_to_relay
    told: dict[str, Any] = {
        "ue_to_relay": up * report_errors(scenario, key, 0, channel.is_d2d, up.shape),
        "relay_to_rx": to_receivers(channel.relay_to_rx, key),
        "ue_to_rx": None,
    }
    is_read = scenario.allocator == "direct" or Cell(scenario, channel).has_modes
    if channel.ue_to_rx is not None and is_read:
        told["ue_to_rx"] = to_receivers(channel.ue_to_rx, f"{key}, from UEs")
    return replace(channel, **told)


def judging_radio(scenario: Scenario) -> Radio:
    """The rules to rate and audit by. ξ allows for wrong gains, so it is not added to true ones."""
    radio = scenario.radio()
    return radio.model_copy(update=CERTAIN) if scenario.report_error_db else radio
