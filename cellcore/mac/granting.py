"""How the built-in schedulers make a subframe's grants, and what any grants carry."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Bools, Float32s, Floats, Ints
from cellcore.config.kernels import WRITTEN, kernel
from cellcore.config.rules import Radio
from cellcore.mac.interface import GRANT, ByHop, ByRb, Grants, Subframe, Waiting
from cellcore.phy.link import rate_law

_LEAST_GAIN = 0.2  # of a UE's bits for each RB so far, which one more RB must add
_AT_THE_CEILINGS = np.empty((0, 0))

_Law = Annotated[Floats, "part cqi"]  # from `rate_law`
_Direct = Annotated[Bools, "ue"]
_Bits = Annotated[Floats, "ue", WRITTEN]


class Granting:
    """The grants to one epoch's UEs."""

    def __init__(self, radio: Radio, direct: Bools) -> None:
        self.bits = np.zeros(len(direct))  # [ue] what the grants that were last made should carry
        self.direct, self._law, self._limit_w = direct, rate_law(radio), radio.ue_power_w

    def best_first(
        self, subframe: Subframe, value: Floats, sinr: Floats = _AT_THE_CEILINGS
    ) -> Grants:
        """Grant in falling order of `value` [ue, rb], while it is above 0 and there is backlog.

        Both hops get the powers for `sinr` [ue, rb]. Rows without a backlog are not read.
        """
        grants = np.empty(value.shape[1], GRANT)
        count = _best_first(
            value,
            sinr,
            subframe._waiting,
            subframe._sinr_per_w,
            subframe._ceiling_w,
            self.direct,
            self._law,
            self._limit_w,
            self.bits,
            grants,
        )
        return grants[:count]

    def in_turn(self, subframe: Subframe, rbs: Ints, first_row: int) -> Grants:
        """Deal these RBs to the UEs that have a backlog, at the ceilings."""
        grants = np.empty(len(rbs), GRANT)
        count = _in_turn(
            rbs,
            first_row,
            subframe._waiting,
            subframe._sinr_per_w,
            subframe._ceiling_w,
            self.direct,
            self._law,
            self._limit_w,
            self.bits,
            grants,
        )
        return grants[:count]

    def settle(self, subframe: Subframe, grants: Grants, expected_bits: Floats) -> None:
        """Scale down the powers of a UE that would pass its limit, and write the whole bits [ue]
        that each granted UE can then expect."""
        per_w = subframe._sinr_per_w
        _settle(grants, per_w, self.direct, self._law, self._limit_w, expected_bits)

    def capacities(self, rows: NDArray[np.int16], sinr: Float32s) -> list[list[int]]:
        """For each subframe in order, and each UE that sent in it: both, and each hop's bits."""
        found = np.empty((rows.size, 4), np.int64)
        count = _capacities(rows, sinr, len(self.direct), self._law, found)
        listed: list[list[int]] = found[:count].tolist()
        return listed


@kernel
def _bits_at(sinr: float, law: _Law) -> float:
    if law.shape[1] == 1:
        return float(law[1, 0] * math.log2(1 + sinr))
    cqi = 0
    for threshold in law[0, 1:]:
        cqi += sinr > threshold
    return float(law[1, cqi])


@kernel
def _is_of_use(
    row: int,
    rb: int,
    hop1_w: float,
    hop2_w: float,
    sinr_per_w: ByHop,
    direct: bool,
    law: _Law,
    limit_w: float,
    sums: Annotated[Floats, "ue hop sum", WRITTEN],
    bits: _Bits,
) -> bool:
    """Whether one more RB adds to the UE's `bits`, which then include it. If not, ask no more.

    A UE whose powers pass its limit will send less on all its RBs, so more RBs can carry less.
    The halves of a direct pair add up, and each has that limit.
    """
    before, least, total = bits[row], bits[row] + 1, 0.0 if direct else math.inf
    for hop in range(2):
        power_w = hop2_w if hop else hop1_w
        sinr = power_w * sinr_per_w[hop, row, rb]
        sums[row, hop, 0] = count = sums[row, hop, 0] + 1
        sums[row, hop, 1] = total_w = sums[row, hop, 1] + power_w
        sums[row, hop, 2] = hop_bits = sums[row, hop, 2] + _bits_at(sinr, law)
        if direct or hop == 0:
            sums[row, hop, 3] = logs = sums[row, hop, 3] + math.log(max(sinr, 1e-300))
            if count > 1 and total_w > limit_w:
                hop_bits = count * _bits_at(math.exp(logs / count) / (total_w / limit_w), law)
                least = before + 1 + _LEAST_GAIN * before / (count - 1)
        total = total + hop_bits if direct else min(total, hop_bits)
    if total < least:
        return False
    bits[row] = total
    return True


@kernel
def _best_first(
    value: ByRb,
    sinr: ByRb,
    waiting: Waiting,
    sinr_per_w: ByHop,
    ceiling_w: ByHop,
    direct: _Direct,
    law: _Law,
    limit_w: float,
    bits: _Bits,
    grants: Annotated[Grants, WRITTEN],
) -> int:
    ues, rbs = value.shape
    sums, count = np.zeros((ues, 2, 4)), 0
    # The UEs that still ask, each with its best free RB, or −1 if that is yet to be found.
    asking, best_rb, taken = (
        np.zeros(ues, np.int64),
        np.zeros(ues, np.int64),
        np.zeros(rbs, np.int64),
    )
    left = 0
    for row in range(ues):
        bits[row], best_rb[row] = 0, -1
        if waiting[0, row]:
            asking[left], left = row, left + 1
    while left and count < rbs:
        place, highest = -1, 0.0
        for at in range(left):
            row = asking[at]
            if best_rb[row] < 0 or taken[best_rb[row]]:
                best = -math.inf
                for rb in range(rbs):
                    if value[row, rb] > best and not taken[rb]:
                        best, best_rb[row] = value[row, rb], rb
            if value[row, best_rb[row]] > highest:
                place, highest = at, value[row, best_rb[row]]
        if place < 0:
            break
        row = asking[place]
        rb = best_rb[row]
        if len(sinr):
            hop1_w = sinr[row, rb] / sinr_per_w[0, row, rb]
            hop2_w = sinr[row, rb] / sinr_per_w[1, row, rb]
        else:
            hop1_w, hop2_w = ceiling_w[0, row, rb], ceiling_w[1, row, rb]
        given = _is_of_use(
            row, rb, hop1_w, hop2_w, sinr_per_w, direct[row], law, limit_w, sums, bits
        )
        if given:
            grant, taken[rb], count = grants[count], 1, count + 1
            grant["row"], grant["rb"], grant["hop1_w"], grant["hop2_w"] = row, rb, hop1_w, hop2_w
        if not given or bits[row] >= waiting[0, row]:
            left -= 1
            for at in range(place, left):
                asking[at] = asking[at + 1]
    return count


@kernel
def _in_turn(
    rbs: Annotated[Ints, "place"],
    row: int,
    waiting: Waiting,
    sinr_per_w: ByHop,
    ceiling_w: ByHop,
    direct: _Direct,
    law: _Law,
    limit_w: float,
    bits: _Bits,
    grants: Annotated[Grants, WRITTEN],
) -> int:
    ues, count = len(bits), 0
    sums, passed_over = np.zeros((ues, 2, 4)), np.zeros(ues, np.int64)
    bits[:] = 0
    for rb in rbs:
        for _ in range(ues):
            turn, row = row % ues, row % ues + 1
            if bits[turn] < waiting[0, turn] and not passed_over[turn]:
                hop1_w, hop2_w = ceiling_w[0, turn, rb], ceiling_w[1, turn, rb]
                if _is_of_use(
                    turn, rb, hop1_w, hop2_w, sinr_per_w, direct[turn], law, limit_w, sums, bits
                ):
                    grant, count = grants[count], count + 1
                    grant["row"], grant["rb"] = turn, rb
                    grant["hop1_w"], grant["hop2_w"] = hop1_w, hop2_w
                    break
                passed_over[turn] = 1
    return count


@kernel
def _settle(
    grants: Annotated[Grants, WRITTEN],
    sinr_per_w: ByHop,
    direct: _Direct,
    law: _Law,
    limit_w: float,
    expected_bits: _Bits,
) -> None:
    sums = np.zeros((len(direct), 2, 3))  # [ue, hop] RBs, power and bits
    for grant in grants:
        sums[grant["row"], 0, 0] += 1
        sums[grant["row"], 0, 1] += grant["hop1_w"]
        sums[grant["row"], 1, 1] += grant["hop2_w"]
    for grant in grants:
        row, rb = grant["row"], grant["rb"]
        if sums[row, 0, 0] > 1:
            grant["hop1_w"] /= max(sums[row, 0, 1] / limit_w, 1.0)
        if direct[row]:
            grant["hop2_w"] /= max(sums[row, 1, 1] / limit_w, 1.0)
        sums[row, 0, 2] += _bits_at(grant["hop1_w"] * sinr_per_w[0, row, rb], law)
        sums[row, 1, 2] += _bits_at(grant["hop2_w"] * sinr_per_w[1, row, rb], law)
        hop1, hop2 = sums[row, 0, 2], sums[row, 1, 2]
        expected_bits[row] = math.floor(hop1 + hop2 if direct[row] else min(hop1, hop2))


@kernel
def _capacities(
    rows: Annotated[NDArray[np.int16], "subframe rb"],
    sinr: Annotated[Float32s, "hop subframe rb"],
    ues: int,
    law: _Law,
    found: Annotated[Ints, "entry item", WRITTEN],
) -> int:
    count, (subframes, rbs) = 0, rows.shape
    sums = np.zeros((subframes, ues, 3))  # each hop's bits, and the RBs
    for at in range(subframes):
        for rb in range(rbs):
            row = rows[at, rb]
            if row >= 0:
                sums[at, row, 0] += _bits_at(np.float64(sinr[0, at, rb]), law)
                sums[at, row, 1] += _bits_at(np.float64(sinr[1, at, rb]), law)
                sums[at, row, 2] += 1
        for row in range(ues):
            if sums[at, row, 2]:
                found[count, 0], found[count, 1] = at, row
                found[count, 2], found[count, 3] = sums[at, row, 0], sums[at, row, 1]
                count += 1
    return count
