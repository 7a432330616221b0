"""A cell: a scenario together with its channel."""

from dataclasses import dataclass

from cellcore.channel.gains import Channel
from cellcore.channel.track import Tracks
from cellcore.config.arrays import Floats
from cellcore.config.settings import Scenario


@dataclass(frozen=True, eq=False)
class Cell:
    """All that fixes a run: the resolved scenario and the channel of its first epoch."""

    scenario: Scenario
    channel: Channel
    tracks: Tracks | None = None

    @property
    def requirement_bps(self) -> Floats:
        return self.channel.requirement_bps(
            self.scenario.cue_rate_kbps, self.scenario.d2d_rate_kbps
        )
