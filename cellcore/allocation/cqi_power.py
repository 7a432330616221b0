"""Powers for whole CQI steps, on RBs that are already given out. An entry is a UE on one RB.

Power between two steps buys nothing, and a link that stands right on a step loses all of it when
another relay's power rises a little. So each step is planned with some SINR to spare.
"""

import numpy as np

from cellcore.allocation.interface import RelayView
from cellcore.config.arrays import Floats, Ints
from cellcore.phy.limits import TINY
from cellcore.phy.link import EFFICIENCY, GAP, STEP_SINR, step_rates_bps

HEADROOM = 10 ** (0.5 / 10)  # the SINR that is planned, over what the step needs

#: The steps, with their headroom, lie on SYMBOLS_PER_HZ_S × Shannon's rate at SINR / CURVE_GAP.
CURVE_GAP = GAP * HEADROOM

_SINR_PER_BIT = np.diff(STEP_SINR) / np.diff(EFFICIENCY)  # [cqi] to go up from it; it only rises


def highest_step(sinr: Floats) -> Ints:
    """The CQI that one can count on at this SINR."""
    return STEP_SINR.searchsorted(sinr, side="right") - 1


def step_power_w(cqi: Ints, sinr_per_w: Floats, ceiling_w: Floats) -> Floats:
    """With as much of the headroom as the ceiling leaves."""
    return np.minimum(HEADROOM * STEP_SINR[cqi] / np.maximum(sinr_per_w, TINY), ceiling_w)


def aim_bps(view: RelayView) -> Floats:
    """[ue] On each hop."""
    return view.requirement_bps * (1 + view.tuning.rate_margin) / view.halves


def cheapest_steps(view: RelayView, ue: Ints, sinr_per_w: Floats, ceiling_w: Floats) -> Ints:
    """[entry] Each UE climbs the steps that cost the least power per bit, until it has its aim or
    stands at all its ceilings."""
    top = highest_step(sinr_per_w * ceiling_w)
    entry, below = (np.arange(len(_SINR_PER_BIT)) < top[:, None]).nonzero()
    order = np.lexsort((_SINR_PER_BIT[below] / sinr_per_w[entry], ue[entry]))
    entry, gain_bps = entry[order], np.diff(step_rates_bps(view.radio))[below[order]]
    climber = ue[entry]
    before_bps = gain_bps.cumsum() - gain_bps
    before_bps -= before_bps[climber.searchsorted(climber)]
    return np.bincount(entry[before_bps < aim_bps(view)[climber]], minlength=len(ue))
