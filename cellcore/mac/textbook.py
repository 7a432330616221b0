"""Round robin, max rate and proportional fair. All three send at the power ceilings."""

import math

import numpy as np

from cellcore.mac.granting import Granting
from cellcore.mac.interface import Grants, Subframe
from cellcore.mac.policy import Policy
from cellcore.phy.link import rb_rate_bps, shannon_bps

FAIRNESS_MS = 100  # over so long, proportional fair takes each UE's mean rate
_GOLDEN = 0.618  # its multiples spread evenly round a circle, however many there are


class RoundRobin(Policy):
    """Deals the RBs to the UEs that have data, in turn, passing over one that gains nothing."""

    def __init__(self) -> None:
        self._last_row = -1

    def grants(self, subframe: Subframe, granting: Granting) -> Grants:
        held = subframe._ceiling_w[1].any(axis=0).nonzero()[0]
        # Relays start at different RBs, or a light load would put them all on the first ones.
        first = int(subframe.time_ms + len(held) * subframe.view.relay_id * _GOLDEN) % (
            len(held) or 1
        )
        next_row = self._last_row + 1 if self._last_row + 1 < len(granting.bits) else 0
        grants = granting.in_turn(subframe, np.concatenate([held[first:], held[:first]]), next_row)
        if len(grants):
            self._last_row = int(grants[-1]["row"])
        return grants


class MaxRate(Policy):
    """Gives each RB to the UE with the best SINR on it."""

    def grants(self, subframe: Subframe, granting: Granting) -> Grants:
        sinr = subframe._sinr
        if subframe.view.direct_rows:  # one hop at this SINR would carry as much as both halves
            sinr = np.where(granting.direct[:, None], sinr * (2 + sinr), sinr)
        return granting.best_first(subframe, sinr)


class ProportionalFair(Policy):
    """Gives each RB to the UE whose rate on it is highest against the mean rate that it has had."""

    def __init__(self) -> None:
        self._served: dict[int, tuple[float, int]] = {}  # by UE id: its recent bits, and when

    def grants(self, subframe: Subframe, granting: Granting) -> Grants:
        now_ms, radio = subframe.time_ms, subframe.view.radio
        rows = subframe._waiting[0].nonzero()[0]
        ue_ids, recent = subframe.view.ue_ids[rows].tolist(), []
        for ue in ue_ids:
            served_bits, then_ms = self._served.get(ue, (0.0, now_ms))
            recent.append(served_bits * math.exp((then_ms - now_ms) / FAIRNESS_MS))
        sinr, value = subframe._sinr.take(rows, axis=0), np.empty_like(subframe._sinr)
        # Shannon's rate ranks the RBs that share a CQI.
        rate_bps = rb_rate_bps(sinr, radio) + 1e-6 * shannon_bps(sinr, radio)
        if subframe.view.direct_rows:
            rate_bps[granting.direct[rows]] *= 2
        value[rows] = rate_bps / [[served_bits + 1] for served_bits in recent]
        grants = granting.best_first(subframe, value)
        for ue, served_bits, bits in zip(ue_ids, recent, granting.bits[rows].tolist(), strict=True):
            self._served[ue] = served_bits + bits, now_ms
        return grants
