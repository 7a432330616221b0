"""What takes the place of Algorithm 3's power update with LTE rates, as that inverts Shannon's
formula. The relay does this work, so a UE needs no table of steps and the same messages serve.
"""

import numpy as np

from cellcore.allocation.cqi_power import HEADROOM, cheapest_steps, highest_step, step_power_w
from cellcore.allocation.interface import RelayView, Turn
from cellcore.config.arrays import Floats, Ints
from cellcore.config.units import HOP_SHARE
from cellcore.phy.limits import TINY
from cellcore.phy.link import TOP_CQI, step_rates_bps

QUIET = 1e-4  # the part of both interference limits that is left to a UE that has given way
COMEBACK = 10.0  # the SINR to spare that it needs to come back, for each time that it gave way


class StepControl:
    """A UE sends just enough for the cheapest steps that meet its aim. One that cannot be served
    gives way, since at its ceiling it would only push other relays' UEs off their steps."""

    def __init__(self, view: RelayView) -> None:
        self._view = view
        self._rates_bps = step_rates_bps(view.radio)
        self._quiet = np.zeros(len(view.ue_ids), dtype=bool)
        self._comeback = np.ones(len(view.ue_ids))

    def offer(self, sinr_per_w: Floats, ceiling_w: Floats) -> tuple[Floats, Floats]:
        """The γ and the ceiling from which a UE works out its quota. That ceiling is the power of
        the highest step, and with that γ Shannon's formula gives the step's rate."""
        cqi = highest_step(sinr_per_w * ceiling_w / HEADROOM)
        power_w = step_power_w(cqi, sinr_per_w, ceiling_w)
        sinr = np.exp2(self._rates_bps[cqi] / HOP_SHARE / self._view.radio.rb_bandwidth_hz) - 1
        return sinr / np.maximum(power_w, TINY), power_w

    def powers_w(
        self, turn: Turn, ue: Ints, rb: Ints, ceiling_w: Floats, fallback_w: Floats
    ) -> Floats:
        """[entry]"""
        view, gamma = self._view, turn.hop1_sinr_per_w[ue, rb]
        reach = highest_step(gamma * ceiling_w / np.where(self._quiet, self._comeback, 1)[ue])
        reach_bps = view.halves * np.bincount(ue, self._rates_bps[reach], len(self._quiet))
        quiet = reach_bps < view.requirement_bps
        self._comeback[quiet & ~self._quiet] *= COMEBACK
        self._quiet = quiet

        by_hop2 = view.second_ceiling_w[ue, rb] / turn.power_ratio[ue, rb]
        quiet_w = np.minimum(QUIET * np.minimum(view.hop1_ceiling_w[ue, rb], by_hop2), fallback_w)
        cqi = np.where(quiet[ue], TOP_CQI, cheapest_steps(view, ue, gamma, ceiling_w))
        return step_power_w(cqi, gamma, np.where(quiet[ue], quiet_w, ceiling_w))
