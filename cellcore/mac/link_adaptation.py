"""Link adaptation: a block's one CQI from the reports, and the outer loop that corrects them."""

from bisect import bisect_right
from collections.abc import Sequence

from cellcore.phy.block_errors import effective_sinr
from cellcore.phy.link import EFFICIENCY, STEP_SINR, TOP_CQI

FAILURE_DB = 1.0
MOST_OFFSET_DB = 20.0
FIRST_OFFSET_DB = 3.0  # the CQI steps lie about 4 dB above the curves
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


def rbs_worth_using(sinrs: Sequence[float]) -> int:
    """How many of these RBs, in falling order of SINR, make the largest block."""
    best = count = len(sinrs)
    top = _EFFICIENCY[bisect_right(_STEPS, sinrs[0]) - 1]
    if (count - 1) * top <= count * _EFFICIENCY[bisect_right(_STEPS, sinrs[-1]) - 1]:
        return count
    most = 0.0
    while count * top > most:
        if (size := count * _EFFICIENCY[block_cqi(sinrs[:count])]) > most:
            best, most = count, size
        count -= 1
    return best


def next_offset_db(offset_db: float, cqi: int, failed: bool, bler_target: float) -> float:
    """After a first transmission. A success at the top CQI says nothing of a higher one."""
    if failed:
        return max(offset_db - FAILURE_DB, -MOST_OFFSET_DB)
    if cqi == TOP_CQI:
        return offset_db
    return min(offset_db + FAILURE_DB * bler_target / (1 - bler_target), MOST_OFFSET_DB)
