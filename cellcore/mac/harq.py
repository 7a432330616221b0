"""Links that can fail: transport blocks with one CQI, and HARQ with Chase combining on each hop.

A grant makes one block on each hop. What is sent rests only on acknowledgements that are
`feedback_delay_ms` old, so a whole window can be planned before any of its SINRs is known. A block
gets its payload as its subframe goes by, from the bits that are there then.
"""

from collections.abc import Container, Iterator, Sequence
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Float32s, Floats
from cellcore.config.keyed_random import uniform
from cellcore.config.rules import Radio
from cellcore.mac.buffers import Buffers
from cellcore.mac.direct import DirectReordering
from cellcore.mac.interface import GRANT, Grants, Reports, Subframe
from cellcore.mac.link_adaptation import (
    FIRST_OFFSET,
    LEAST_OFFSET,
    LEAST_SINR,
    MOST_OFFSET,
    block_cqi,
    largest_block,
    outer_loop_steps,
)
from cellcore.mac.links import NO_GRANTS, Capacities, Links
from cellcore.mac.policy import Policy
from cellcore.mac.reordering import Reordering, Segment
from cellcore.phy.block_errors import block_error_rate, effective_sinr, safe_sinrs
from cellcore.phy.link import EFFICIENCY, STEP_SINR, TOP_CQI, step_rates_bps

ROUND_TRIP_MS = 8
MOST_RETRANSMISSIONS = 3

_Rbs = list[tuple[int, int, float, float]]  # one UE's, as in `GRANT`


class FailedBlock(NamedTuple):
    """A block that its receiver has not decoded yet."""

    cqi: int
    payload: list[Segment]
    sinrs: list[float]  # of each of its RBs, summed over the attempts
    attempts: int


#: What one UE and its relay send in a subframe: the RBs; [hop] the SINRs that were first expected
#: on them; and [hop] the CQI of a new block, 0 for none, or a block that goes again.
BlockPair = tuple[Sequence[int], Sequence[Sequence[float]], Sequence[int | FailedBlock]]


class HarqLinks(Links):
    """The links of a relay's UEs under HARQ. What lasts beyond an epoch is kept by UE id."""

    def __init__(self, radio: Radio, delay_ms: int, bler_target: float, seed: int) -> None:
        super().__init__(radio)
        self._delay_ms, self._round_trip_ms = delay_ms, max(delay_ms, ROUND_TRIP_MS)
        self._steps, self._seed = outer_loop_steps(bler_target), seed
        self._rb_bits: list[float] = (step_rates_bps(radio) / 1000).tolist()  # [cqi]
        self._rb_symbols = self._rb_bits[1] / float(EFFICIENCY[1])
        self._bits_of: dict[int, Reordering] = {}
        self._offsets: dict[int, float] = {}  # by link, which is 2 × the UE's id + the hop
        # By the subframe in which they count: the outer loop's steps, each with its link; and the
        # blocks that are due again.
        self._acks: dict[int, list[tuple[int, float]]] = {}
        self._due: dict[int, dict[int, BlockPair]] = {}

    def serve(self, buffers: dict[int, Buffers]) -> None:
        """A UE that is new here, has switched, or has lost a queue, starts afresh."""
        super().serve(buffers)
        kept = {
            ue: bits
            for ue, own in buffers.items()
            if ue in self._bits_of and (bits := self._bits_of[ue].continued(own))
        }
        self._bits_of = {
            ue: kept.get(ue) or (DirectReordering if own.direct else Reordering)(own)
            for ue, own in buffers.items()
        }
        self._ue_ids, self._row_of = list(buffers), {ue: row for row, ue in enumerate(buffers)}
        offsets = {link: offset for link, offset in self._offsets.items() if link // 2 in kept}
        links = [2 * ue + hop for hop in (0, 1) for ue in buffers]
        self._offsets = {link: offsets.get(link, FIRST_OFFSET) for link in links}
        self._acks = {at: [a for a in acks if a[0] in offsets] for at, acks in self._acks.items()}
        self._due = {at: {u: due[u] for u in due if u in kept} for at, due in self._due.items()}
        self._lost: Container[int] = ()
        # By subframe, until it has gone by.
        self._again: dict[int, list[tuple[int, BlockPair, _Rbs]]] = {}
        self._given_up: dict[int, list[tuple[int, int, FailedBlock]]] = {}  # with UE and hop
        self._on_air: dict[int, dict[int, BlockPair]] = {}
        self._counts = {ue: [0, 0, 0] for ue in buffers}

    def exclude(self, lost: Container[int]) -> None:
        self._lost = lost

    def block_counts(self, ue: int) -> tuple[int, int, int]:
        blocks, errors, retransmissions = self._counts[ue]
        return blocks, errors, retransmissions

    def prepare(self, from_ms: int, reports: Reports) -> Reports:
        """The scheduler sees SINRs with their offsets, and no RB that a retransmission takes."""
        offsets, in_force, (count, ues, _) = self._offsets, list[float](), reports.sinr.shape
        for time_ms in range(from_ms, from_ms + count):
            for link, step in self._acks.pop(time_ms, ()):
                if LEAST_OFFSET <= (offset := offsets[link] * step) <= MOST_OFFSET:
                    offsets[link] = offset
            in_force += offsets.values()
        factors = np.array(in_force).reshape(count, 2, ues)
        # An offset that hid a UE's last usable RB would never hear of a success again.
        least = STEP_SINR[1] / np.maximum(reports.sinr.max(axis=2), LEAST_SINR)
        per_w = reports.sinr_per_w * np.maximum(factors, least[:, None])[..., None]
        sinr = per_w * reports.ceiling_w
        reports = reports._replace(sinr_per_w=per_w, sinr=np.minimum(sinr[:, 0], sinr[:, 1]))
        for at in range(count):
            for ue, pair in self._due.pop(time_ms := from_ms + at, {}).items():
                self._plan_again(ue, pair, reports, at, time_ms)
        return reports

    def _plan_again(self, ue: int, pair: BlockPair, reports: Reports, at: int, now_ms: int) -> None:
        """Take as many of the UE's best RBs as before, with the powers for the same SINRs.

        A block is given up if it has had all its attempts, or if so many RBs are not to be had.
        """
        row, count, aims, blocks = self._row_of[ue], len(pair[0]), pair[1], list(pair[2])
        sinr = reports.sinr[at, row]
        best = sinr.argsort(kind="stable").tolist()[: -count - 1 : -1]
        fits = sinr.item(best[-1]) > 0 and ue not in self._lost
        for hop, block in enumerate(blocks):
            if not isinstance(block, int) and (not fits or block.attempts > MOST_RETRANSMISSIONS):
                self._given_up.setdefault(now_ms, []).append((ue, hop, block))
                blocks[hop] = 0
        if any(blocks):
            per_w, most_w, rbs = reports.sinr_per_w.item, reports.ceiling_w.item, []
            for rb, hop1_aim, hop2_aim in zip(best, *aims, strict=True):
                hop1_w = min(hop1_aim / per_w(at, 0, row, rb), most_w(at, 0, row, rb))
                hop2_w = min(hop2_aim / per_w(at, 1, row, rb), most_w(at, 1, row, rb))
                rbs.append((row, rb, hop1_w, hop2_w))
                reports.sinr[at, :, rb] = reports.ceiling_w[at, :, :, rb] = 0
            self._again.setdefault(now_ms, []).append((ue, (best, aims, blocks), rbs))

    def send(self, subframe: Subframe, waiting: int, policy: Policy, bits: Floats) -> Grants:
        """A UE that sends again gets no other RB in that subframe."""
        sent, on_air, per_w = _Rbs(), dict[int, BlockPair](), subframe._sinr_per_w.item
        for ue, (used, aims, failed), rbs in self._again.pop(subframe.time_ms, ()):
            # The other half of these RBs takes a new block: on hop 1, only if the UE has data.
            if subframe._waiting[0, row := self._row_of[ue]]:
                subframe._waiting[:, row], waiting = 0, waiting - 1
            elif not failed[0]:
                rbs = [(row, rb, 0.0, relay_w) for _, rb, _, relay_w in rbs]
            self._granting.settle(subframe, grants := np.array(rbs, GRANT), bits)
            bits[row], rbs = 0, grants.tolist()
            blocks = [
                old or block_cqi([grant[2 + hop] * per_w(hop, row, grant[1]) for grant in rbs])
                for hop, old in enumerate(failed)
            ]
            on_air[ue] = used, aims, blocks
            sent += rbs
        by_row: dict[int, _Rbs] = {}
        for grant in super().send(subframe, waiting, policy, bits).tolist():
            by_row.setdefault(grant[0], []).append(grant)
        for row, rbs in by_row.items():
            if (ue := self._ue_ids[row]) in on_air:
                bits[row] = 0
                continue
            rbs, on_air[ue], bits[row] = self._new_pair(subframe, row, rbs)
            if self._granting.direct[row]:
                both = [self._rb_bits[cqi] for cqi in on_air[ue][2] if isinstance(cqi, int)]
                bits[row] = int(len(rbs) * sum(both))
            sent += rbs
        if not on_air:
            return NO_GRANTS
        self._on_air[subframe.time_ms] = on_air
        return np.array(sent, GRANT)

    def _new_pair(self, subframe: Subframe, row: int, rbs: _Rbs) -> tuple[_Rbs, BlockPair, int]:
        """The RBs that are used, the blocks, and the bits that they should carry through."""
        per_w = subframe._sinr_per_w.item
        if len(rbs) == 1:
            _, rb, power_w, relay_w = rbs[0]
            aims = [power_w * per_w(0, row, rb)], [relay_w * per_w(1, row, rb)]
            cqi, relay_cqi = block_cqi(aims[0]), block_cqi(aims[1])
            bits = self._rb_bits[cqi if cqi < relay_cqi else relay_cqi]
            return rbs, ((rb,), aims, (cqi, relay_cqi)), int(bits)
        ranked = []
        for grant in rbs:
            _, rb, power_w, relay_w = grant
            first, second = power_w * per_w(0, row, rb), relay_w * per_w(1, row, rb)
            ranked.append((first if first < second else second, rb, first, second, grant))
        ranked.sort(reverse=True)
        count, least_cqi = largest_block([each[0] for each in ranked])
        weaker, used, hop1, hop2, grants = zip(*ranked[:count], strict=True)
        same = sum(weaker) * (1 + 1e-9)  # a hop that is the weaker on every RB has that CQI
        cqi = least_cqi if sum(hop1) <= same else block_cqi(hop1)
        relay_cqi = least_cqi if sum(hop2) <= same else block_cqi(hop2)
        bits = count * self._rb_bits[cqi if cqi < relay_cqi else relay_cqi]
        return list(grants), (used, (hop1, hop2), (cqi, relay_cqi)), int(bits)

    def receive(
        self, from_ms: int, rows: NDArray[np.int16], sinr: Float32s
    ) -> Iterator[Capacities]:
        for time_ms, heard in enumerate(zip(*sinr.tolist(), strict=True), from_ms):
            capacities, acks = [], list[tuple[int, float]]()
            for ue, hop, block in self._given_up.pop(time_ms, ()):
                self._bits_of[ue].put_back(hop, block.payload)
                capacities.append((self._row_of[ue], 0, 0))  # so that its backlog is reported
            if on_air := self._on_air.pop(time_ms, None):
                for ue, pair in on_air.items():
                    capacities.append(self._decode(ue, pair, heard, time_ms, acks))
                self._acks[time_ms + self._delay_ms] = acks
            yield capacities

    def _decode(
        self,
        ue: int,
        pair: BlockPair,
        heard: tuple[list[float], ...],
        time_ms: int,
        acks: list[tuple[int, float]],
    ) -> tuple[int, int, int]:
        """Both blocks of one UE. Returns its row, and the bits by which its queues move."""
        (rbs, aims, blocks), bits, counts = pair, self._bits_of[ue], self._counts[ue]
        count, moved_bits, again = len(rbs), [0, 0], None
        symbols = count * self._rb_symbols
        safe = safe_sinrs(symbols)
        for hop in (0, 1):
            block, sinrs = blocks[hop], list(map(heard[hop].__getitem__, rbs))
            if isinstance(block, int):
                cqi, attempts = block, 1
                if not (payload := bits.take(hop, int(count * self._rb_bits[cqi]))):
                    continue
                counts[0] += 1
            else:
                cqi, payload, attempts = block.cqi, block.payload, block.attempts + 1
                sinrs = list(map(add, sinrs, block.sinrs))
                counts[2] += 1
            if min(sinrs) < safe[cqi] and (sinr := effective_sinr(sinrs, cqi)) < safe[cqi]:
                rate = block_error_rate(sinr, cqi, symbols)
                if rate == 1 or uniform(self._seed, ue, hop, time_ms) < rate:
                    again = again or list[int | FailedBlock]((0, 0))
                    again[hop] = FailedBlock(cqi, payload, sinrs, attempts)
                    if attempts == 1:
                        counts[1] += 1
                        acks.append((2 * ue + hop, self._steps[1]))
                    continue
            if attempts == 1 and cqi < TOP_CQI:  # a success at the top says nothing of a higher CQI
                acks.append((2 * ue + hop, self._steps[0]))
            moved_bits[hop] = bits.decoded(hop, payload)
        if again:
            self._due.setdefault(time_ms + self._round_trip_ms, {})[ue] = rbs, aims, again
        return self._row_of[ue], moved_bits[0], moved_bits[1]
