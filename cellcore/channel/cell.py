"""A cell: a scenario together with its channel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.channel.track import Tracks
from cellcore.config.arrays import Floats
from cellcore.config.random_streams import stream
from cellcore.config.rules import TrafficKind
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

    @property
    def traffic(self) -> list[TrafficKind]:
        """[ue] A mix is dealt by lot to the UEs that have no kind of their own, in its shares."""
        kinds: list[Any] = list(self.channel.traffic or [""] * self.channel.ues)
        free = [ue for ue, kind in enumerate(kinds) if not kind]
        mix = sorted(self.scenario.traffic_mix.items())
        edges = np.cumsum([share for _, share in mix])
        places = stream(self.scenario.seed, "traffic mix").permutation(len(free))
        drawn = edges.searchsorted(edges[-1] * ((places + 0.5) / max(len(free), 1)))
        for ue, at in zip(free, drawn, strict=True):
            kinds[ue] = mix[at][0]
        return kinds

    @cached_property
    def d2d_mode(self) -> list[str]:
        """[ue] "relayed", "direct" or "best". A CUE that has none of its own is relayed."""
        given = self.channel.d2d_mode or [""] * self.channel.ues
        return [
            own or (self.scenario.d2d_mode if is_pair else "relayed")
            for own, is_pair in zip(given, self.channel.is_d2d.tolist(), strict=True)
        ]

    @cached_property
    def has_modes(self) -> bool:
        """Whether any pair may go direct."""
        return any(mode != "relayed" for mode in self.d2d_mode)

    @property
    def deadline_ms(self) -> Floats:
        """[ue]"""
        if (own := self.channel.deadline_ms) is None:
            return np.full(self.channel.ues, self.scenario.deadline_ms)
        return np.where(np.isnan(own), self.scenario.deadline_ms, own)
