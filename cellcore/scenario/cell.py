"""Puts a scenario, a user's files and options together into the cell that will run."""

from dataclasses import dataclass, replace
from pathlib import Path

from cellcore.errors import InputError
from cellcore.radio.arrays import Floats
from cellcore.radio.channel import Channel
from cellcore.radio.placement import place_ues
from cellcore.radio.propagation import draw_channel
from cellcore.scenario.channel_file import read_channel
from cellcore.scenario.settings import Scenario

# UE-to-UE gains grow with the square of the UEs, and only `direct` reads them.
DIRECT_GAINS_ALWAYS = 2**18
DIRECT_GAINS_LIMIT = 2**26


@dataclass(frozen=True, eq=False)
class Cell:
    """All that fixes a run: the resolved scenario and the channel of its first epoch."""

    scenario: Scenario
    channel: Channel

    @property
    def requirement_bps(self) -> Floats:
        return self.channel.requirement_bps(
            self.scenario.cue_rate_kbps, self.scenario.d2d_rate_kbps
        )


def build_cell(scenario: Scenario, channels: Path | None = None, ues: Path | None = None) -> Cell:
    if channels is not None:
        channel = read_channel(channels)
        scenario = scenario.changed(relays=channel.relays, rbs=channel.rbs)
    else:
        placement = place_ues(scenario)
        if not len(placement.is_d2d):
            raise InputError("the cell has no UEs: cues_per_relay and d2d_pairs_per_relay are 0")
        gains = len(placement.is_d2d) ** 2 * scenario.rbs
        direct = scenario.allocator == "direct"
        if direct and gains > DIRECT_GAINS_LIMIT:
            raise InputError(
                f"direct needs UEs² × RBs = {gains:,} gains; the limit is {DIRECT_GAINS_LIMIT:,}"
            )
        channel = draw_channel(scenario, placement, direct or gains <= DIRECT_GAINS_ALWAYS)
    if scenario.association == "strongest":
        strongest = channel.strongest_relay(list(range(1, channel.relays + 1)))
        channel = replace(channel, relay_of=strongest)
    return Cell(scenario, channel)
