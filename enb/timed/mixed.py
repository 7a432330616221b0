"""An epoch of a timed run whose pairs may go direct. A new mode holds from its first grant."""

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.phy.energy import of_transmissions
from cellcore.phy.medium import Medium
from cellcore.phy.mixed_medium import MixedMedium
from cellcore.protocol.entries import transmissions
from cellcore.protocol.fields import Entries
from enb.timed.epoch import TimedEpoch


class MixedEpoch(TimedEpoch):
    """An open epoch in air time, with direct and relayed pairs."""

    def direct_ms(self, ue: int) -> list[tuple[int, int]]:
        relay, end_ms = int(self.channel.relay_of[ue - 1]), self.end_ms or self.start_ms
        if relay not in self.grants:
            return []
        switch_ms = min(self.grants[relay][0][0], end_ms)
        spans = (self.start_ms, switch_ms), (switch_ms, end_ms)
        return [(a, b) for a, b in spans if a < b and ue in (self._holding(relay, a).direct or ())]

    def _put_on_air(self, parts: list[Entries], ue_s: Floats, relay_s: float) -> Medium:
        direct, sent = np.zeros(self.channel.ues, bool), transmissions(parts)
        direct[[ue - 1 for part in parts for ue in part.direct or ()]] = True
        if not direct[sent.ue].any():
            return super()._put_on_air(parts, ue_s, relay_s)
        second = of_transmissions(sent._replace(power_w=sent.power_w[::-1]), ue_s, relay_s)
        self.energy.add(of_transmissions(sent, ue_s, relay_s).with_second_half(second, direct))
        return MixedMedium(sent, self.channel, self._radio, direct)
