"""Round robin, max rate and proportional fair. All three send at the power ceilings."""

import math

import numpy as np

from cellcore.mac.granting import Granting
from cellcore.mac.interface import Grants, Subframe
from cellcore.mac.policy import Policy
from cellcore.phy.link import bits_per_ms, rb_rate_bps, shannon_bps

FAIRNESS_MS = 100  # over so long, proportional fair takes each UE's mean rate
_GOLDEN = 0.618  # its multiples spread evenly round a circle, however many there are


class RoundRobin(Policy):
    """Deals the RBs to the UEs that have data, in turn, passing over one that gains nothing."""

    def __init__(self) -> None:
        self._last_row = -1

    def grants(self, subframe: Subframe) -> Grants:
        granting = Granting(subframe, bits_per_ms(subframe.view.radio))
        held = subframe._reports.ceiling_w[subframe._at, 1].any(axis=0).nonzero()[0].tolist()
        turns = sorted(subframe._waiting, key=lambda row: (row <= self._last_row, row))
        # Relays start at different RBs, or a light load would put them all on the first ones.
        first = int(subframe.time_ms + len(held) * subframe.view.relay_id * _GOLDEN) % (
            len(held) or 1
        )
        for rb in held[first:] + held[:first]:
            while turns and not granting.give(turns[0], rb):
                del turns[0]
            if turns:
                self._last_row = row = turns.pop(0)
                turns += [] if granting.covers(row) else [row]
        return granting.grants


class MaxRate(Policy):
    """Gives each RB to the UE with the best SINR on it."""

    def grants(self, subframe: Subframe) -> Grants:
        rows = sorted(subframe._waiting)
        sinr = subframe._reports.sinr[subframe._at].take(rows, axis=0)
        if subframe.view.direct_rows:  # one hop at this SINR would carry as much as both halves
            sinr = np.where(subframe.view.direct[rows, None], sinr * (2 + sinr), sinr)
        return Granting(subframe, bits_per_ms(subframe.view.radio)).best_first(rows, sinr)


class ProportionalFair(Policy):
    """Gives each RB to the UE whose rate on it is highest against the mean rate that it has had."""

    def __init__(self) -> None:
        self._served: dict[int, tuple[float, int]] = {}  # by UE id: its recent bits, and when

    def grants(self, subframe: Subframe) -> Grants:
        rows, now_ms, radio = sorted(subframe._waiting), subframe.time_ms, subframe.view.radio
        ue_ids, recent = subframe.view.ue_ids[rows].tolist(), []
        for ue in ue_ids:
            served_bits, then_ms = self._served.get(ue, (0.0, now_ms))
            recent.append(served_bits * math.exp((then_ms - now_ms) / FAIRNESS_MS))
        sinr = subframe._reports.sinr[subframe._at].take(rows, axis=0)
        # Shannon's rate ranks the RBs that share a CQI.
        value = rb_rate_bps(sinr, radio) + 1e-6 * shannon_bps(sinr, radio)
        if subframe.view.direct_rows:
            value[subframe.view.direct[rows]] *= 2
        value /= [[served_bits + 1] for served_bits in recent]
        granting = Granting(subframe, bits_per_ms(radio))
        granting.best_first(rows, value)
        for row, ue, served_bits in zip(rows, ue_ids, recent, strict=True):
            self._served[ue] = served_bits + granting.bits.get(row, 0), now_ms
        return granting.grants
