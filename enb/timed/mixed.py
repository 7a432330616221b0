"""The epochs of a timed run whose pairs may go direct."""

import numpy as np

from cellcore.config.arrays import Bools, Float32s, Floats, Ints
from cellcore.phy.energy import Spending, of_subframes, of_transmissions
from cellcore.phy.medium import Medium
from cellcore.phy.mixed_medium import MixedMedium
from cellcore.phy.mixed_subframes import MixedSubframeMedium
from cellcore.protocol.entries import transmissions
from cellcore.protocol.fields import Entries
from enb.timed.epoch import TimedEpoch
from enb.timed.scheduled import ScheduledEpoch


class MixedEpoch(TimedEpoch):
    """An open epoch on the RBs of a plan. A new mode holds from its first grant."""

    def direct_ms(self, ue: int) -> list[tuple[int, int]]:
        relay, end_ms = int(self.channel.relay_of[ue - 1]), self.end_ms or self.start_ms
        if relay not in self.grants:
            return []
        switch_ms = min(self.grants[relay][0][0], end_ms)
        spans = (self.start_ms, switch_ms), (switch_ms, end_ms)
        return [(a, b) for a, b in spans if a < b and ue in (self._holding(relay, a).direct or ())]

    def _put_on_air(self, parts: list[Entries], ue_s: Floats, relay_s: float) -> Medium:
        direct, sent = _direct(parts, self.channel.ues), transmissions(parts)
        if not direct[sent.ue].any():
            return super()._put_on_air(parts, ue_s, relay_s)
        second = of_transmissions(sent._replace(power_w=sent.power_w[::-1]), ue_s, relay_s)
        self.energy.add(of_transmissions(sent, ue_s, relay_s).with_second_half(second, direct))
        return MixedMedium(sent, self.channel, self._radio, direct)


class MixedScheduledEpoch(ScheduledEpoch):
    """An open epoch under a scheduler. A new mode holds from its start."""

    def _new_medium(self) -> MixedSubframeMedium:
        parts = [self.reports[relay].rounds[0] for relay in self.relays]
        self._direct = _direct(parts, self.channel.ues)
        return MixedSubframeMedium(
            self._model, self._scenario, self.channel, self.ues_of, self.start_ms, self._direct
        )

    def _spending(self, ue: Ints, power_w: Float32s, there: Bools) -> Spending:
        second = of_subframes(ue, power_w[::-1], there)
        return super()._spending(ue, power_w, there).with_second_half(second, self._direct)


def _direct(parts: list[Entries], ues: int) -> Bools:
    """[ue]"""
    direct = np.zeros(ues, bool)
    direct[[ue - 1 for part in parts for ue in part.direct or ()]] = True
    return direct
