"""The delays of very many packets, as counts in bins that are each 2.2 % wider than the last.

Bin b holds the delays from 2^(b/32) ms up to 2^((b + 1)/32) ms.
"""

import math
from collections.abc import Mapping

BINS_PER_DOUBLING = 32
_SHORTEST_MS = 2**-10


def bin_of(delay_ms: float) -> int:
    delay_ms = delay_ms if delay_ms > _SHORTEST_MS else _SHORTEST_MS  # faster than `max`
    return math.floor(BINS_PER_DOUBLING * math.log2(delay_ms))


def edge_ms(bin_: float) -> float:
    return math.exp2(bin_ / BINS_PER_DOUBLING)


def percentile_ms(counts: Mapping[int, int], percent: float) -> float | None:
    """Interpolated within its bin. None if there are no packets."""
    above = sum(counts.values()) * (1 - percent / 100)
    for bin_ in sorted(counts, reverse=True):
        if counts[bin_] and above <= counts[bin_]:
            return edge_ms(bin_ + 1 - above / counts[bin_])
        above -= counts[bin_]
    return None
