"""How the built-in schedulers make a subframe's grants, RB by RB."""

import math
from collections.abc import Callable

from cellcore.config.arrays import Floats
from cellcore.mac.interface import Grants, Subframe

_LEAST_GAIN = 0.2  # of a UE's bits for each RB so far, which one more RB must add


class Granting:
    """One subframe's grants so far, and the bits that each UE can expect of them.

    A UE whose powers pass its limit will send less on all its RBs, so more RBs can carry less.
    """

    def __init__(self, subframe: Subframe, bits_at: Callable[[float], float]) -> None:
        self.grants: Grants = {}
        self.bits: dict[int, float] = {}  # by row
        self._subframe, self._bits_at = subframe, bits_at
        # By row: hop 1's power, its bits and its logarithms of SINRs, and hop 2's bits.
        self._sums: dict[int, tuple[float, float, float, float]] = {}
        self._halves: dict[int, list[tuple[float, float, float]]] = {}  # the first three, if direct

    def give(self, row: int, rb: int, sinr: float | None = None) -> bool:
        """Grant the RB if that is of use, with this SINR on both hops or else at the ceilings."""
        subframe, bits_at = self._subframe, self._bits_at
        reports, at = subframe._reports, subframe._at
        hop1, hop2 = (
            reports.sinr_per_w.item(at, 0, row, rb),
            reports.sinr_per_w.item(at, 1, row, rb),
        )
        if sinr is None:
            power_w = reports.ceiling_w.item(at, 0, row, rb)
            relay_w = reports.ceiling_w.item(at, 1, row, rb)
        else:
            power_w, relay_w = sinr / hop1, sinr / hop2
        hop1 *= power_w
        if row in subframe.view.direct_rows:
            return self._give_direct(row, (rb, power_w, relay_w), (hop1, hop2 * relay_w))
        total_w, hop1_bits, logs, hop2_bits = self._sums.get(row, (0.0, 0.0, 0.0, 0.0))
        total_w, logs = total_w + power_w, logs + math.log(hop1 or 1e-300)
        hop1_bits, hop2_bits = hop1_bits + bits_at(hop1), hop2_bits + bits_at(hop2 * relay_w)
        count, before = len(self.grants.get(row, ())) + 1, self.bits.get(row, 0.0)
        bits, least = min(hop1_bits, hop2_bits), before + 1
        if count > 1 and (over := total_w / subframe.view.radio.ue_power_w) > 1:
            bits = min(count * bits_at(math.exp(logs / count) / over), hop2_bits)
            least += _LEAST_GAIN * before / (count - 1)
        if bits < least:
            return False
        self._sums[row], self.bits[row] = (total_w, hop1_bits, logs, hop2_bits), bits
        self.grants.setdefault(row, []).append((rb, power_w, relay_w))
        return True

    def _give_direct(
        self, row: int, grant: tuple[int, float, float], sinrs: tuple[float, float]
    ) -> bool:
        """The halves add up, and each has the UE's power limit."""
        bits_at, limit_w = self._bits_at, self._subframe.view.radio.ue_power_w
        count, before = len(self.grants.get(row, ())) + 1, self.bits.get(row, 0.0)
        halves = [
            (total_w + power_w, bits + bits_at(sinr), logs + math.log(sinr or 1e-300))
            for (total_w, bits, logs), power_w, sinr in zip(
                self._halves.get(row, [(0.0, 0.0, 0.0)] * 2), grant[1:], sinrs, strict=True
            )
        ]
        bits, least = 0.0, before + 1
        for total_w, own_bits, logs in halves:
            if count > 1 and total_w > limit_w:
                own_bits = count * bits_at(math.exp(logs / count) * limit_w / total_w)
                least = before + 1 + _LEAST_GAIN * before / (count - 1)
            bits += own_bits
        if bits < least:
            return False
        self._halves[row], self.bits[row] = halves, bits
        self.grants.setdefault(row, []).append(grant)
        return True

    def covers(self, row: int) -> bool:
        return self.bits[row] >= self._subframe._waiting[row][0]

    def best_first(self, rows: list[int], value: Floats, sinr: Floats | None = None) -> Grants:
        """Grant in falling order of `value` [ue, rb], which is spent, while there is backlog."""
        rbs, by_rb = value.shape[1], value.T
        while value.item(best := int(value.argmax())) > 0:
            ue, rb = divmod(best, rbs)
            given = self.give(rows[ue], rb, None if sinr is None else sinr.item(best))
            if given:
                by_rb[rb] = 0
            if not given or self.covers(rows[ue]):
                value[ue] = 0
        return self.grants
