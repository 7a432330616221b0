"""Links that can fail: transport blocks with one CQI, and HARQ with Chase combining on each hop.

A grant makes one block on each hop. What is sent rests only on acknowledgements that are
`feedback_delay_ms` old, so a whole window can be planned before any of its SINRs is known. A block
gets its payload as its subframe goes by, from the bits that are there then.
"""

from collections.abc import Container, Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.config.keyed_random import uniform
from cellcore.config.rules import Radio
from cellcore.mac.buffers import Buffers
from cellcore.mac.interface import Grants, Reports, Subframe
from cellcore.mac.link_adaptation import (
    FIRST_OFFSET_DB,
    LEAST_SINR,
    block_cqi,
    next_offset_db,
    rbs_worth_using,
)
from cellcore.mac.links import Capacities, Links
from cellcore.mac.policy import Policy
from cellcore.mac.reordering import Reordering, Segment
from cellcore.phy.block_errors import block_error_rate, effective_sinr
from cellcore.phy.link import EFFICIENCY, STEP_SINR, step_rates_bps

ROUND_TRIP_MS = 8
MOST_RETRANSMISSIONS = 3
_NEVER = 1e-12  # an error rate for which no number is drawn

_Rbs = list[tuple[int, float, float]]  # each with the powers of both hops


class FailedBlock(NamedTuple):
    """A block that its receiver has not decoded yet."""

    cqi: int
    payload: list[Segment]
    sinrs: list[float]  # of each of its RBs, summed over the attempts
    attempts: int


class BlockPair(NamedTuple):
    """What one UE and its relay send in a subframe, or have to send again."""

    rbs: list[int]
    aims: tuple[list[float], list[float]]  # [hop] the SINRs that were expected on those RBs
    blocks: list[int | FailedBlock]  # [hop] the CQI of a new block, 0 for none, or an old one


class HarqLinks(Links):
    """The links of a relay's UEs under HARQ. What lasts beyond an epoch is kept by UE id."""

    def __init__(self, radio: Radio, delay_ms: int, bler_target: float, seed: int) -> None:
        super().__init__(radio)
        self._delay_ms, self._round_trip_ms = delay_ms, max(delay_ms, ROUND_TRIP_MS)
        self._bler_target, self._seed = bler_target, seed
        self._rb_bits: list[float] = (step_rates_bps(radio) / 1000).tolist()  # [cqi]
        self._rb_symbols = self._rb_bits[1] / float(EFFICIENCY[1])
        self._bits_of: dict[int, Reordering] = {}
        self._offsets_db: dict[tuple[int, int], float] = {}  # by UE and hop
        # By the subframe in which they count: each first transmission's UE, hop, CQI and whether
        # it failed; and the blocks that are due again.
        self._acks: dict[int, list[tuple[int, int, int, bool]]] = {}
        self._due: dict[int, dict[int, BlockPair]] = {}

    def __deepcopy__(self, memo: object) -> "HarqLinks":
        return copy(self)  # `serve` replaces all that an epoch changes

    def serve(self, buffers: dict[int, Buffers]) -> None:
        """A UE that is new here, or has lost a queue, starts afresh."""
        super().serve(buffers)
        kept = {
            ue: bits
            for ue, own in buffers.items()
            if ue in self._bits_of and (bits := self._bits_of[ue].continued(own))
        }
        self._bits_of = {ue: kept.get(ue) or Reordering(own) for ue, own in buffers.items()}
        self._row_of = {ue: row for row, ue in enumerate(buffers)}
        self._offsets_db = {link: db for link, db in self._offsets_db.items() if link[0] in kept}
        self._acks = {at: [a for a in acks if a[0] in kept] for at, acks in self._acks.items()}
        self._due = {at: {u: due[u] for u in due if u in kept} for at, due in self._due.items()}
        self._factors = np.full((2, len(buffers)), 10 ** (FIRST_OFFSET_DB / 10))  # the offsets
        for (ue, hop), offset_db in self._offsets_db.items():
            self._factors[hop, self._row_of[ue]] = 10 ** (offset_db / 10)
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
        factors = np.empty((len(reports.sinr), *self._factors.shape))
        offsets_db, now, target = self._offsets_db, self._factors, self._bler_target
        for at in range(len(factors)):
            for ue, hop, cqi, failed in self._acks.pop(from_ms + at, ()):
                offset_db = offsets_db.get(link := (ue, hop), FIRST_OFFSET_DB)
                offsets_db[link] = offset_db = next_offset_db(offset_db, cqi, failed, target)
                now[hop, self._row_of[ue]] = 10 ** (offset_db / 10)
            factors[at] = now
        # An offset that hid a UE's last usable RB would never hear of a success again.
        least = STEP_SINR[1] / np.maximum(reports.sinr.max(axis=2), LEAST_SINR)
        per_w = reports.sinr_per_w * np.maximum(factors, least[:, None])[..., None]
        sinr = per_w * reports.ceiling_w
        reports = reports._replace(sinr_per_w=per_w, sinr=np.minimum(sinr[:, 0], sinr[:, 1]))
        for at in range(len(factors)):
            for ue, pair in self._due.pop(time_ms := from_ms + at, {}).items():
                self._plan_again(ue, pair, reports, at, time_ms)
        return reports

    def _plan_again(self, ue: int, pair: BlockPair, reports: Reports, at: int, now_ms: int) -> None:
        """Take as many of the UE's best RBs as before, with the powers for the same SINRs.

        A block is given up if it has had all its attempts, or if so many RBs are not to be had.
        """
        row, blocks = self._row_of[ue], list(pair.blocks)
        sinr = reports.sinr[at, row]
        best = sinr.argsort(kind="stable").tolist()[: -len(pair.rbs) - 1 : -1]
        fits = sinr.item(best[-1]) > 0 and ue not in self._lost
        for hop, block in enumerate(blocks):
            if not isinstance(block, int) and (not fits or block.attempts > MOST_RETRANSMISSIONS):
                self._given_up.setdefault(now_ms, []).append((ue, hop, block))
                blocks[hop] = 0
        if any(blocks):
            per_w, most_w, rbs = reports.sinr_per_w.item, reports.ceiling_w.item, []
            for rb, hop1_aim, hop2_aim in zip(best, *pair.aims, strict=True):
                hop1_w = min(hop1_aim / per_w(at, 0, row, rb), most_w(at, 0, row, rb))
                hop2_w = min(hop2_aim / per_w(at, 1, row, rb), most_w(at, 1, row, rb))
                rbs.append((rb, hop1_w, hop2_w))
                reports.sinr[at, :, rb] = reports.ceiling_w[at, :, :, rb] = 0
            self._again.setdefault(now_ms, []).append((ue, BlockPair(best, pair.aims, blocks), rbs))

    def send(self, subframe: Subframe, policy: Policy) -> tuple[Grants, dict[int, int]]:
        """A UE that sends again gets no other RB in that subframe."""
        waiting, grants = subframe._waiting, Grants()
        on_air, expected = {}, {}
        for ue, pair, rbs in self._again.pop(subframe.time_ms, ()):
            # The other half of these RBs takes a new block: on hop 1, only if the UE has data.
            if waiting.pop(row := self._row_of[ue], None) is None and not pair.blocks[0]:
                rbs = [(rb, 0.0, relay_w) for rb, _, relay_w in rbs]
            grants[row] = rbs = self._within_budget({row: rbs})[row]
            per_w, at = subframe._reports.sinr_per_w.item, subframe._at
            blocks = [
                old or block_cqi([grant[1 + hop] * per_w(at, hop, row, grant[0]) for grant in rbs])
                for hop, old in enumerate(pair.blocks)
            ]
            on_air[ue] = BlockPair(pair.rbs, pair.aims, blocks)
        if waiting:
            for row, rbs in policy.grants(subframe).items():
                if row not in grants:
                    ue = self._ue_ids[row]
                    grants[row], on_air[ue], expected[ue] = self._new_pair(subframe, row, rbs)
        if on_air:
            self._on_air[subframe.time_ms] = on_air
        return grants, expected

    def _new_pair(self, subframe: Subframe, row: int, rbs: _Rbs) -> tuple[_Rbs, BlockPair, int]:
        """The RBs that are used, the blocks, and the bits that they should carry through."""
        per_w, at = subframe._reports.sinr_per_w.item, subframe._at
        if len(rbs) == 1:
            rb, power_w, relay_w = rbs[0]
            used = [rb]
            hop1, hop2 = [power_w * per_w(at, 0, row, rb)], [relay_w * per_w(at, 1, row, rb)]
        else:
            # A UE whose RBs together would pass its power limit sends less on all of them.
            over = max(sum([grant[1] for grant in rbs]) / self._radio.ue_power_w, 1.0)
            ranked = []
            for rb, power_w, relay_w in rbs:
                first = power_w / over * per_w(at, 0, row, rb)
                second = relay_w * per_w(at, 1, row, rb)
                grant = rb, power_w / over, relay_w
                ranked.append((first if first < second else second, rb, first, second, grant))
            ranked.sort(reverse=True)
            weaker, *columns = zip(*ranked, strict=True)
            count = rbs_worth_using(weaker)
            used, hop1, hop2, rbs = [list(column[:count]) for column in columns]
        cqis = [block_cqi(hop1), block_cqi(hop2)]
        bits = int(len(used) * self._rb_bits[min(cqis)])
        return rbs, BlockPair(used, (hop1, hop2), [*cqis]), bits

    def receive(self, from_ms: int, sinr: Floats) -> Iterator[Capacities]:
        for time_ms, sinrs in enumerate(zip(*sinr.tolist(), strict=True), from_ms):
            capacities = []
            for ue, hop, block in self._given_up.pop(time_ms, ()):
                self._bits_of[ue].put_back(hop, block.payload)
                capacities.append((self._row_of[ue], 0, 0))  # so that its backlog is reported
            for ue, pair in self._on_air.pop(time_ms, {}).items():
                hop1_bits, hop1_failed = self._decode(ue, 0, pair, sinrs[0], time_ms)
                hop2_bits, hop2_failed = self._decode(ue, 1, pair, sinrs[1], time_ms)
                if hop1_failed or hop2_failed:
                    due = self._due.setdefault(time_ms + self._round_trip_ms, {})
                    due[ue] = BlockPair(pair.rbs, pair.aims, [hop1_failed, hop2_failed])
                capacities.append((self._row_of[ue], hop1_bits, hop2_bits))
            yield capacities

    def _decode(
        self, ue: int, hop: int, pair: BlockPair, heard: list[float], time_ms: int
    ) -> tuple[int, int | FailedBlock]:
        """The bits by which the hop's queue moves, and the block if it failed, or else 0."""
        block, bits, counts = pair.blocks[hop], self._bits_of[ue], self._counts[ue]
        if isinstance(block, int):
            cqi, attempts = block, 1
            if not (payload := bits.take(hop, int(len(pair.rbs) * self._rb_bits[cqi]))):
                return 0, 0
            sinrs = [heard[rb] for rb in pair.rbs]
        else:
            cqi, payload, attempts = block.cqi, block.payload, block.attempts + 1
            sinrs = [heard[rb] + sum_ for rb, sum_ in zip(pair.rbs, block.sinrs, strict=True)]
        rate = block_error_rate(effective_sinr(sinrs, cqi), cqi, len(sinrs) * self._rb_symbols)
        failed = rate > _NEVER and uniform(self._seed, ue, hop, time_ms) < rate
        if attempts == 1:
            counts[0] += 1
            counts[1] += failed
            self._acks.setdefault(time_ms + self._delay_ms, []).append((ue, hop, cqi, failed))
        else:
            counts[2] += 1
        if failed:
            return 0, FailedBlock(cqi, payload, sinrs, attempts)
        return bits.decoded(hop, payload), 0
