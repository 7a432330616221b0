"""A UE's part of Algorithm 3: its preference list, its quota and its power update.

This is plain Python, because a UE's vectors are short and its process should stay small.
RBs are indices from 0, and rates are in bit/s/Hz summed over RBs, without the factor ½.
"""

from collections.abc import Sequence
from math import log2
from operator import mul

_LARGEST_EXPONENT = 500.0  # keeps 2**x finite


def preference_list(utility: Sequence[float]) -> list[int]:
    """The RBs of any use, best first. Ties go to the lower RB, as the sort is stable."""
    ranked = sorted(range(len(utility)), key=utility.__getitem__, reverse=True)
    while ranked and utility[ranked[-1]] <= 0:
        ranked.pop()
    return ranked


def fewest_rbs(
    candidates: Sequence[int],
    sinr_per_w: Sequence[float],
    ceiling_w: Sequence[float],
    budget_w: float,
    target: float,
) -> int:
    """The quota κ: how many of the first candidates reach the target at the power ceiling.

    If no number of them does, more RBs would be wasted on this UE, and it asks for one.
    """
    unlimited = 0.0  # the rate if the UE's own budget were no limit: a quick upper bound
    for count, rb in enumerate(candidates, 1):
        unlimited += log2(1 + sinr_per_w[rb] * ceiling_w[rb])
        if unlimited >= target:
            each_w = budget_w / count
            rates = [
                log2(1 + sinr_per_w[n] * min(ceiling_w[n], each_w)) for n in candidates[:count]
            ]
            if sum(rates) >= target:
                return count
    return 1


def power_update(
    last_w: Sequence[float],
    sinr_per_w: Sequence[float],
    ceiling_w: Sequence[float],
    fallback_w: Sequence[float],
    target: float,
) -> list[float]:
    """The paper's update on the RBs that a UE holds: Λ = (2^Q − 1)/(2^R − 1)·P.

    Q and R are the target and the rate at the last powers, each per held RB. Where Λ is above
    the ceiling, the UE sends at the fallback power.
    """
    if not last_w:
        return []
    rate = sum([log2(1 + p * g) for p, g in zip(last_w, sinr_per_w, strict=True)])
    have = 2 ** (rate / len(last_w)) - 1
    if have <= 0:
        return list(fallback_w)
    factor = (2 ** min(target / len(last_w), _LARGEST_EXPONENT) - 1) / have
    return [
        factor * power if factor * power <= ceiling else fallback
        for power, ceiling, fallback in zip(last_w, ceiling_w, fallback_w, strict=True)
    ]


class UePlanner:
    """What one UE remembers during an epoch: its powers on the RBs that it holds."""

    def __init__(self, target: float, budget_w: float, powers_w: dict[int, float]) -> None:
        self._target = target
        self._budget_w = budget_w
        self._powers_w = powers_w

    def request(
        self, utility: Sequence[float], sinr_per_w: Sequence[float], ceiling_w: Sequence[float]
    ) -> tuple[list[int], int]:
        """The preference list and the quota. The quota rests on real rates, without the bonus."""
        preferences = preference_list(utility)
        if self._target <= 0:
            return preferences, 0
        sinr = list(map(mul, sinr_per_w, ceiling_w))
        candidates = sorted(preferences, key=sinr.__getitem__, reverse=True)
        return preferences, fewest_rbs(
            candidates, sinr_per_w, ceiling_w, self._budget_w, self._target
        )

    def powers(
        self,
        rbs: Sequence[int],
        sinr_per_w: Sequence[float],
        ceiling_w: Sequence[float],
        fallback_w: Sequence[float],
    ) -> list[float]:
        """The powers on newly granted RBs. An RB not held before starts from its ceiling."""
        last_w = [
            min(self._powers_w.get(rb) or ceiling, ceiling)
            for rb, ceiling in zip(rbs, ceiling_w, strict=True)
        ]
        powers_w = power_update(last_w, sinr_per_w, ceiling_w, fallback_w, self._target)
        self._powers_w = dict(zip(rbs, powers_w, strict=True))
        return powers_w
