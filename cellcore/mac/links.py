"""What a subframe's grants carry. Without HARQ, that is whatever the true SINRs allow."""

from collections.abc import Container, Iterator
from copy import copy

from cellcore.config.arrays import Floats
from cellcore.config.rules import Radio
from cellcore.mac.buffers import Buffers
from cellcore.mac.interface import Grants, Reports, Subframe
from cellcore.mac.policy import Policy
from cellcore.phy.link import bits_per_ms, rb_rate_bps

#: For each UE that sent in one subframe: its row, and the bits that each hop could carry.
Capacities = list[tuple[int, int, int]]


class Links:
    """The links of a relay's UEs, which never fail."""

    def __init__(self, radio: Radio) -> None:
        self._radio, self._bits = radio, bits_per_ms(radio)
        self._ue_ids: list[int] = []
        self._direct: set[int] = set()  # rows
        self._sent: dict[int, Grants] = {}  # by subframe, until it has gone by

    def __deepcopy__(self, memo: object) -> "Links":
        twin = copy(self)
        twin._sent = {}
        return twin

    def serve(self, buffers: dict[int, Buffers]) -> None:
        """The UEs of a new epoch, by id."""
        self._ue_ids = list(buffers)
        self._direct = {row for row, own in enumerate(buffers.values()) if own.direct}

    def exclude(self, lost: Container[int]) -> None:
        """These UEs send nothing more."""

    def prepare(self, from_ms: int, reports: Reports) -> Reports:
        """What the scheduler is to see of a window's reports."""
        return reports

    def block_counts(self, ue: int) -> tuple[int, int, int] | None:
        """In this epoch: first transmissions, those that failed, and retransmissions."""
        return None

    def send(self, subframe: Subframe, policy: Policy) -> tuple[Grants, dict[int, int]]:
        """The subframe's grants, and by UE id the bits that they are expected to carry."""
        if not subframe._waiting:
            return {}, {}
        self._sent[subframe.time_ms] = grants = self._within_budget(policy.grants(subframe))
        per_w, at, bits_at = subframe._reports.sinr_per_w.item, subframe._at, self._bits
        expected = {}
        for row, own in grants.items():
            hop1_bits = hop2_bits = 0.0
            for rb, power_w, relay_power_w in own:
                hop1_bits += bits_at(power_w * per_w(at, 0, row, rb))
                hop2_bits += bits_at(relay_power_w * per_w(at, 1, row, rb))
            bits = hop1_bits + hop2_bits if row in self._direct else min(hop1_bits, hop2_bits)
            expected[self._ue_ids[row]] = int(bits)
        return grants, expected

    def receive(self, from_ms: int, sinr: Floats) -> Iterator[Capacities]:
        """For each subframe of a window, from its SINRs [hop, subframe, rb]."""
        bits = (rb_rate_bps(sinr.astype(float), self._radio) / 1000).tolist()
        for time_ms, (hop1, hop2) in enumerate(zip(*bits, strict=True), from_ms):
            capacities = []
            for row, own in self._sent.pop(time_ms, {}).items():
                hop1_bits = hop2_bits = 0.0
                for rb, _, _ in own:
                    hop1_bits += hop1[rb]
                    hop2_bits += hop2[rb]
                capacities.append((row, int(hop1_bits), int(hop2_bits)))
            yield capacities

    def _within_budget(self, grants: Grants) -> Grants:
        """A UE whose RBs together would pass its power limit sends less on all of them."""
        for row, own in grants.items():
            if len(own) > 1 and (over := sum([g[1] for g in own]) / self._radio.ue_power_w) > 1:
                grants[row] = [(rb, power_w / over, relay_w) for rb, power_w, relay_w in own]
            if (
                row in self._direct
                and (over := sum([g[2] for g in own]) / self._radio.ue_power_w) > 1
            ):
                grants[row] = [
                    (rb, first_w, second_w / over) for rb, first_w, second_w in grants[row]
                ]
        return grants
