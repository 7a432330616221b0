"""Round robin, max rate and proportional fair. All three send at the power ceilings."""

import math
from collections.abc import Iterator

from cellcore.config.arrays import Floats
from cellcore.mac.interface import Grants, Subframe
from cellcore.mac.policy import Policy
from cellcore.phy.link import rb_rate_bps, shannon_bps

FAIRNESS_MS = 100  # over so long, proportional fair takes each UE's mean rate


def best_first(value: Floats, bits: Floats, needed: list[float]) -> Iterator[tuple[int, int]]:
    """Pairs of a UE and an RB, from arrays [ue, rb], in falling order of their value.

    An RB goes to one UE, and a UE gets RBs until their bits cover what it needs. `value` is spent.
    """
    rbs, by_rb = value.shape[1], value.T
    while value.item(best := int(value.argmax())) > 0:
        if (carried := bits.item(best)) < 1:
            value[bits < 1] = 0
            continue
        ue, rb = divmod(best, rbs)
        yield ue, rb
        by_rb[rb] = 0
        needed[ue] -= carried
        if needed[ue] <= 0:
            value[ue] = 0


def _at_ceilings(subframe: Subframe, pairs: list[tuple[int, int]]) -> Grants:
    ceiling_w, at = subframe._reports.ceiling_w.item, subframe._at
    grants: Grants = {}
    for row, rb in pairs:
        grant = rb, ceiling_w(at, 0, row, rb), ceiling_w(at, 1, row, rb)
        grants.setdefault(row, []).append(grant)
    return grants


def _expected(subframe: Subframe) -> tuple[list[int], Floats, Floats, list[float]]:
    """The rows that have a backlog, their SINRs and bits [ue, rb], and their backlogs."""
    rows = sorted(subframe._waiting)
    sinr = subframe._reports.sinr[subframe._at].take(rows, axis=0)
    needed = [float(subframe._waiting[row][0]) for row in rows]
    return rows, sinr, rb_rate_bps(sinr, subframe.view.radio) / 1000, needed


class RoundRobin(Policy):
    """Deals the RBs to the UEs that have data, in turn, whatever their channels."""

    def __init__(self) -> None:
        self._last_row = -1

    def grants(self, subframe: Subframe) -> Grants:
        rows, _, bits, needed = _expected(subframe)
        held = subframe._reports.ceiling_w[subframe._at, 1, 0].nonzero()[0].tolist()
        turns = sorted(range(len(rows)), key=lambda ue: rows[ue] <= self._last_row)
        # Relays start at different RBs, or a light load would put them all on the first ones.
        first = (subframe.time_ms + len(held) * subframe.view.relay_id * 0.618) % max(len(held), 1)
        pairs = []
        for rb in held[int(first) :] + held[: int(first)]:
            if turns:
                ue = turns.pop(0)
                pairs.append((rows[ue], rb))
                needed[ue] -= bits.item(ue, rb)
                turns += [ue] * (needed[ue] > 0)
                self._last_row = rows[ue]
        return _at_ceilings(subframe, pairs)


class MaxRate(Policy):
    """Gives each RB to the UE with the best SINR on it."""

    def grants(self, subframe: Subframe) -> Grants:
        rows, sinr, bits, needed = _expected(subframe)
        return _at_ceilings(subframe, [(rows[u], rb) for u, rb in best_first(sinr, bits, needed)])


class ProportionalFair(Policy):
    """Gives each RB to the UE whose rate on it is highest against the mean rate that it has had."""

    def __init__(self) -> None:
        self._served: dict[int, tuple[float, int]] = {}  # by UE id: its recent bits, and when

    def grants(self, subframe: Subframe) -> Grants:
        rows, sinr, bits, needed = _expected(subframe)
        now_ms, ue_ids = subframe.time_ms, subframe.view.ue_ids[rows].tolist()
        recent = []
        for ue in ue_ids:
            served_bits, then_ms = self._served.get(ue, (0.0, now_ms))
            recent.append(served_bits * math.exp((then_ms - now_ms) / FAIRNESS_MS))
        # Shannon's rate ranks the RBs that share a CQI.
        value = bits + 1e-9 * shannon_bps(sinr, subframe.view.radio)
        value /= [[served_bits + 1] for served_bits in recent]
        pairs = list(best_first(value, bits, needed))
        for ue, rb in pairs:
            recent[ue] += bits.item(ue, rb)
            self._served[ue_ids[ue]] = recent[ue], now_ms
        return _at_ceilings(subframe, [(rows[ue], rb) for ue, rb in pairs])
