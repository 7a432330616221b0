"""Link adaptation: a block's one CQI from the reports, and the outer loop that corrects them."""

from bisect import bisect_right
from collections.abc import Sequence

from cellcore.phy.block_errors import effective_sinr
from cellcore.phy.link import STEP_SINR, TOP_CQI

FAILURE_DB = 1.0
MOST_OFFSET_DB = 20.0

_STEPS: list[float] = (STEP_SINR / (1 + 1e-5)).tolist()


def block_cqi(sinrs: Sequence[float]) -> int:
    """The highest CQI whose step the block's effective SINR reaches, and at least 1."""
    least = bisect_right(_STEPS, min(sinrs)) - 1 or 1
    if len(sinrs) == 1:
        return least
    cqi = bisect_right(_STEPS, sum(sinrs) / len(sinrs)) - 1
    while cqi > least and (sinr := effective_sinr(sinrs, cqi)) < _STEPS[cqi]:
        cqi = bisect_right(_STEPS, sinr) - 1  # a lower CQI never has a higher effective SINR
    return max(cqi, least)


def next_offset_db(offset_db: float, cqi: int, failed: bool, bler_target: float) -> float:
    """After a first transmission. A success at the top CQI says nothing of a higher one."""
    if failed:
        return max(offset_db - FAILURE_DB, -MOST_OFFSET_DB)
    if cqi == TOP_CQI:
        return offset_db
    return min(offset_db + FAILURE_DB * bler_target / (1 - bler_target), MOST_OFFSET_DB)
