"""What a subframe's grants carry. Without HARQ, that is whatever the true SINRs allow."""

from collections.abc import Container, Iterator
from copy import copy

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Float32s, Floats
from cellcore.config.rules import Radio
from cellcore.mac.buffers import Buffers
from cellcore.mac.granting import Granting
from cellcore.mac.interface import GRANT, Grants, Reports, Subframe
from cellcore.mac.policy import Policy

#: For each UE that sent in one subframe: its row, and the bits that each hop could carry.
Capacities = list[tuple[int, int, int]]

NO_GRANTS = np.empty(0, GRANT)


class Links:
    """The links of a relay's UEs, which never fail."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio

    def __deepcopy__(self, memo: object) -> "Links":
        return copy(self)  # `serve` replaces all that an epoch changes

    def serve(self, buffers: dict[int, Buffers]) -> None:
        """The UEs of a new epoch, by id."""
        direct = np.array([own.direct for own in buffers.values()], bool)
        self._granting = Granting(self._radio, direct)

    def exclude(self, lost: Container[int]) -> None:
        """These UEs send nothing more."""

    def prepare(self, from_ms: int, reports: Reports) -> Reports:
        """What the scheduler is to see of a window's reports."""
        return reports

    def block_counts(self, ue: int) -> tuple[int, int, int] | None:
        """In this epoch: first transmissions, those that failed, and retransmissions."""
        return None

    def send(self, subframe: Subframe, waiting: int, policy: Policy, bits: Floats) -> Grants:
        """The grants of a subframe in which so many UEs wait. What they are expected to carry is
        written to `bits` [ue]."""
        if not waiting:
            return NO_GRANTS
        grants = policy.grants(subframe, self._granting)
        self._granting.settle(subframe, grants, bits)
        return grants

    def receive(
        self, from_ms: int, rows: NDArray[np.int16], sinr: Float32s
    ) -> Iterator[Capacities]:
        """For each subframe of a window, from its rows [subframe, rb] and SINRs [hop, ...]."""
        by_subframe: list[Capacities] = [[] for _ in range(len(rows))]
        for at, row, hop1_bits, hop2_bits in self._granting.capacities(rows, sinr):
            by_subframe[at].append((row, hop1_bits, hop2_bits))
        return iter(by_subframe)
