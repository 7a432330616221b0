"""The link model in a plan's unit of rate, which is half an RB's bandwidth.

With Shannon's rates a link then carries log2(1 + SINR). With LTE rates a plan holds whole CQI
steps, each at the least SINR that gives it: any more would only disturb the other links.
"""

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.config.rules import Radio
from cellcore.config.units import HOP_SHARE
from cellcore.phy.limits import TINY
from cellcore.phy.link import STEP_SINR, cqi_of, step_rates_bps


class Scale:
    """Shannon's rates, of which a link can have any."""

    def rate(self, sinr: Floats) -> Floats:
        return np.log2(1 + sinr)

    def sinr(self, rate: Floats) -> Floats:
        """The least that carries this rate, which some SINR must."""
        return np.exp2(rate) - 1

    def rounded_up(self, rate: Floats) -> Floats:
        """The least rate from this one up that a link can have."""
        return rate

    def per_useful_sinr(self, per_sinr: Floats) -> Floats:
        """1/SINR, once the SINR has shed the part that adds no rate."""
        return per_sinr


class Steps(Scale):
    """LTE's rates."""

    def __init__(self, radio: Radio) -> None:
        self._rates = step_rates_bps(radio) / HOP_SHARE / radio.rb_bandwidth_hz

    def rate(self, sinr: Floats) -> Floats:
        return self._rates.take(cqi_of(sinr))

    def sinr(self, rate: Floats) -> Floats:
        return STEP_SINR[self._rates.searchsorted(rate)]

    def rounded_up(self, rate: Floats) -> Floats:
        return self._rates[self._rates.searchsorted(rate)]

    def per_useful_sinr(self, per_sinr: Floats) -> Floats:
        return np.maximum(per_sinr, 1 / np.maximum(STEP_SINR[cqi_of(1 / per_sinr)], TINY))


def scale_of(radio: Radio) -> Scale:
    return Steps(radio) if radio.link_model == "lte" else Scale()
