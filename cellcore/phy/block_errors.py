"""A transport block's error rate, from its CQI and its RBs' SINRs. docs/lte.md has the sources.

The SINRs are mapped to one effective SINR (EESM). The error rate is then the normal approximation
for n symbols, Q((ln(1 + s) − R)·√(n/V)) with V = 1 − (1 + s)⁻² and R the CQI's nats a symbol. Here
s is the effective SINR over a loss that puts each CQI's curve through its published threshold.
"""

import math
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist

from cellcore.phy.link import EFFICIENCY

# From CQI 1. A block of `_SYMBOLS` fails a tenth of the time at these SINRs, in white noise.
_THRESHOLDS_DB = (
    *(-6.934, -5.147, -3.18, -1.254, 0.761, 2.697, 4.697, 6.528),
    *(8.576, 10.37, 12.3, 14.18, 15.89, 17.82, 19.83),
)
_SYMBOLS = 6 * 144
# [cqi] EESM's β. CQI 0 has CQI 1's.
_BETA = (
    *(1.6, 1.6, 1.6, 1.63, 1.67, 1.73, 1.79, 4.27),
    *(5.16, 6.16, 10.97, 14.96, 19.33, 24.51, 29.94, 34.28),
)
_NATS: list[float] = (EFFICIENCY * math.log(2)).tolist()


def _dispersion(sinr: float) -> float:
    return 1 - 1 / (1 + sinr) ** 2


def _ideal_sinr(cqi: int, symbols: float, error_rate: float) -> float:
    """At which the best code of this length fails so often."""
    sinr, margin = math.expm1(_NATS[cqi]), -NormalDist().inv_cdf(error_rate)
    for _ in range(30):
        sinr = math.expm1(_NATS[cqi] + margin * math.sqrt(_dispersion(sinr) / symbols))
    return sinr


# [cqi] By how much a real code falls short of that.
_LOSS = [math.inf] + [
    10 ** (db / 10) / _ideal_sinr(cqi, _SYMBOLS, 0.1) for cqi, db in enumerate(_THRESHOLDS_DB, 1)
]


@cache
def safe_sinrs(symbols: float) -> list[float]:
    """[cqi] Above this, fewer than one block in a million fails."""
    cqis = range(1, len(_NATS))
    return [math.inf] + [_LOSS[cqi] * _ideal_sinr(cqi, symbols, 1e-6) for cqi in cqis]


def effective_sinr(sinrs: Sequence[float], cqi: int) -> float:
    """−β·ln(mean(exp(−SINR/β))), which lies between the least SINR and the mean."""
    if len(sinrs) == 1:
        return sinrs[0]
    beta, least, total = _BETA[cqi], min(sinrs), 0.0
    for sinr in sinrs:
        total += math.exp((least - sinr) / beta)
    return least - beta * math.log(total / len(sinrs))


def block_error_rate(sinr: float, cqi: int, symbols: float) -> float:
    """At an effective SINR."""
    sinr /= _LOSS[cqi]
    if sinr < 1e-9:
        return 1.0
    margin = (math.log1p(sinr) - _NATS[cqi]) * math.sqrt(symbols / _dispersion(sinr))
    return 0.5 * math.erfc(margin * math.sqrt(0.5))
