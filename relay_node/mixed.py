"""The user plane where pairs may go direct, on the RBs of a plan.

A pair keeps its old mode until its first grant in the new one. A transmitter keeps each packet
until it has arrived. So when it goes direct, it first sends what its relay still had, and only then
its own queue. After that the relay merely counts its packets.
"""

from collections.abc import Generator
from typing import Any

from cellcore.config.arrays import Floats
from cellcore.protocol.traffic import Packets
from relay_node.steps import Step
from relay_node.user_plane import PlannedTraffic


class MixedTraffic(PlannedTraffic):
    """Traffic of direct and relayed pairs."""

    def _pass(self, bits: Floats, last: bool) -> Generator[Step, Any, None]:
        before, switch_ms, after = self._negotiation.switch()
        if before != after and 0 < (cut := switch_ms - self._carried_to_ms) < bits.shape[2]:
            yield from self._pass(bits[..., :cut], False)
            bits = bits[..., cut:]
        self._direct = before if self._carried_to_ms < switch_ms else after
        yield from super()._pass(bits, last)

    def _first_hop(self, ue: int, bits: Floats) -> Floats:
        if ue not in self._direct:
            return super()._first_hop(ue, bits)
        spare = bits[0, :].copy()
        spare[: self._forwarders[ue].drain(spare.tolist())] = 0
        return spare

    def _second_hop(self, ue: int, packets: Packets | None, bits: Floats) -> None:
        if ue not in self._direct:
            super()._second_hop(ue, packets, bits)
        elif packets is not None:
            self._forwarders[ue].count_direct(packets)
