"""The link model: from the SINR of one RB to its rate, and back. docs/lte.md has the sources.

Rates are those of a relayed UE: each of the two hops has the RB for half of the time. With LTE
rates and η = log2(1 + SINR/Γ), an RB has the highest CQI whose efficiency is below η, or else 0.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellcore.config.arrays import Floats
from cellcore.config.rules import Radio
from cellcore.config.units import HOP_SHARE

BIT_ERROR_RATE = 0.00005
GAP = -math.log(5 * BIT_ERROR_RATE) / 1.5  # Γ, by which a modem falls short of Shannon
SYMBOLS_PER_HZ_S = 144 / 180  # an RB of 180 kHz carries 144 data symbols in a millisecond

# TS 36.213, table 7.2.3-1: the bits of a symbol, and the code rates × 1024 that go with them.
_CODE_RATES = {
    2: (78, 120, 193, 308, 449, 602),
    4: (378, 490, 616),
    6: (466, 567, 666, 772, 873, 948),
}

#: [cqi] Data bits per symbol.
EFFICIENCY: Floats = np.array(
    [0.0, *(bits * rate / 1024 for bits, rates in _CODE_RATES.items() for rate in rates)]
)
TOP_CQI = len(EFFICIENCY) - 1
_THRESHOLD = GAP * (np.exp2(EFFICIENCY) - 1)  # [cqi] the SINR above which it is used

#: [cqi] The SINR to plan with: so far above the threshold that single precision keeps the step.
STEP_SINR: Floats = _THRESHOLD * (1 + 1e-5)


def cqi_of(sinr: Floats) -> NDArray[np.uint8]:
    """From 0, which carries nothing, to 15. Counting is several times faster than a search."""
    above = sinr.ravel() > _THRESHOLD[1:, None].astype(sinr.dtype)
    cqi: NDArray[np.uint8] = above.sum(axis=0, dtype=np.uint8)
    return cqi.reshape(sinr.shape)


def step_rates_bps(radio: Radio) -> Floats:
    """[cqi] What one RB carries with LTE rates."""
    return (HOP_SHARE * SYMBOLS_PER_HZ_S * radio.rb_bandwidth_hz) * EFFICIENCY


def shannon_bps(sinr: Floats, radio: Radio) -> Floats:
    """½·B·log2(1 + SINR), whatever the link model. It also ranks RBs that share a CQI."""
    rate: Floats = (HOP_SHARE * radio.rb_bandwidth_hz) * np.log2(1.0 + sinr)
    return rate


def rb_rate_bps(sinr: Floats, radio: Radio) -> Floats:
    """What one RB carries under the link model, in the precision of the SINRs."""
    if radio.link_model == "lte":
        return step_rates_bps(radio).astype(sinr.dtype).take(cqi_of(sinr))
    return shannon_bps(sinr, radio)


def rate_law(radio: Radio) -> Floats:
    """`rb_rate_bps` in bits a millisecond, as a table [2, cqi] for kernels: the SINR above which
    each CQI is used, and its bits. Shannon's rate has one column, with the bits of a doubling."""
    if radio.link_model == "lte":
        return np.array([_THRESHOLD, step_rates_bps(radio) / 1000])
    return np.array([[0], [HOP_SHARE * radio.rb_bandwidth_hz / 1000]])


def sinr_for_rate(rate_bps: ArrayLike, radio: Radio) -> Floats:
    """The least SINR at which one RB carries this rate despite rounding; infinite if none does."""
    rate_bps = np.asarray(rate_bps, dtype=float)
    if radio.link_model == "lte":
        return np.append(STEP_SINR, np.inf)[step_rates_bps(radio).searchsorted(rate_bps)]
    with np.errstate(over="ignore"):
        sinr: Floats = np.exp2(rate_bps * ((1 + 1e-9) / HOP_SHARE) / radio.rb_bandwidth_hz) - 1
    return sinr
