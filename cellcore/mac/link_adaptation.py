"""Link adaptation: a block's one CQI from the reports, and the outer loop that corrects them."""

from bisect import bisect_right
from collections.abc import Sequence

from cellcore.phy.block_errors import effective_sinr
from cellcore.phy.link import EFFICIENCY, STEP_SINR

FAILURE_DB = 1.0
LEAST_OFFSET, MOST_OFFSET = 0.01, 100.0
FIRST_OFFSET = 2.0  # the CQI steps lie about 4 dB above the curves
LEAST_SINR = 10 ** (-6 / 10)  # from here on, an RB is worth trying at CQI 1

_STEPS: list[float] = (STEP_SINR / (1 + 1e-5)).tolist()
_EFFICIENCY: list[float] = EFFICIENCY.tolist()


def block_cqi(sinrs: Sequence[float]) -> int:
    """The highest CQI whose step the effective SINR reaches: at least 1, or 0 with no power."""
    if len(sinrs) == 1:
        return bisect_right(_STEPS, sinrs[0]) - 1 or int(sinrs[0] > 0)
    mean = sum(sinrs) / len(sinrs)
    cqi, least = bisect_right(_STEPS, mean) - 1, bisect_right(_STEPS, min(sinrs)) - 1
    while cqi > least and (sinr := effective_sinr(sinrs, cqi)) < _STEPS[cqi]:
        cqi = bisect_right(_STEPS, sinr) - 1  # a lower CQI never has a higher effective SINR
    return max(cqi, least, int(mean > 0))


def largest_block(sinrs: Sequence[float]) -> tuple[int, int]:
    """How many of these RBs, in falling order of SINR, carry the most, and at which CQI."""
    count, total = len(sinrs), sum(sinrs)
    best = count, (cqi := block_cqi(sinrs))
    most, top = count * _EFFICIENCY[cqi], _EFFICIENCY[bisect_right(_STEPS, sinrs[0]) - 1]
    while (count := count - 1) * top > most:
        total -= sinrs[count]
        if count * _EFFICIENCY[bisect_right(_STEPS, total / count) - 1] > most:
            cqi = block_cqi(sinrs[:count])
            if count * _EFFICIENCY[cqi] > most:
                best, most = (count, cqi), count * _EFFICIENCY[cqi]
    return best


def outer_loop_steps(bler_target: float) -> tuple[float, float]:
    """The factors on a link's offset after a success and after a failure."""
    success_db = FAILURE_DB * bler_target / (1 - bler_target)
    return 10 ** (success_db / 10), 10 ** (-FAILURE_DB / 10)
