"""The user plane of a timed run: the packets of a relay's UEs, through both of their queues."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any

from cellcore.config.arrays import Floats
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.entries import unpacked
from cellcore.protocol.fields import MAX_BATCH_MS, FlowCount
from cellcore.protocol.messages import Message
from cellcore.protocol.node import unexpected
from cellcore.protocol.traffic import Capacity, Packets, TrafficReport, Uplink
from relay_node import dialogue
from relay_node.clock import TimedNegotiation
from relay_node.forwarder import Forwarder
from relay_node.negotiation import FindScheme
from relay_node.queues import Queues
from relay_node.steps import AskUes, AwaitAir, AwaitQueues, Step


class UserPlane(ABC):
    """One epoch of a relay's traffic. A subclass says where the capacities come from."""

    def __init__(self, negotiation: TimedNegotiation, queues: Queues) -> None:
        self._negotiation, self._queues = negotiation, queues
        self._carried_to_ms = negotiation.start_ms

    def run(self, find: FindScheme) -> Generator[Step, Any, None]:
        """The queues are gathered, the relays negotiate, and then the epoch's air goes by."""
        negotiation = self._negotiation
        self._queues.gather(negotiation.number, negotiation.accounts, negotiation.load.packet_bits)
        yield AwaitQueues()
        yield from negotiation.run(find)
        yield from self._carry()

    @abstractmethod
    def _carry(self) -> Generator[Step, Any, None]:
        """Up to the end of the epoch, at which the queues are saved."""

    def _tally(self, flows: list[FlowCount]) -> TrafficReport:
        return TrafficReport(flows, self._negotiation.silent_ues, air_ms=float(self._carried_to_ms))


class PlannedTraffic(UserPlane):
    """Traffic on the RBs that the plan gave each UE, whose capacities the eNB sends in batches."""

    def _carry(self) -> Generator[Step, Any, None]:
        plan, last = self._negotiation, False
        self._forwarders = {
            ue: Forwarder(
                plan.loads[ue], plan.profiles[ue], account, plan.start_ms, self._queues.found[ue]
            )
            for ue, account in plan.accounts.items()
        }
        while not last:
            capacity: Capacity = yield AwaitAir(Capacity, self._checked)
            yield from self._pass(self._checked(capacity), last := capacity.last)
            yield self._tally([each.flow(ue) for ue, each in self._forwarders.items()])

    def _checked(self, capacity: Capacity) -> Any:
        """Its bits [ue, hop, millisecond]."""
        count = capacity.end_ms - self._carried_to_ms
        if capacity.air_ms != self._carried_to_ms or not 0 < count <= MAX_BATCH_MS:
            raise BadFrame("malformed", "capacity: `air_ms` and `end_ms` leave a gap")
        return unpacked("bits", capacity.bits, (len(self._forwarders), 2, count), "<f4", 1e38)

    def _pass(self, bits: Floats, last: bool) -> Generator[Step, Any, None]:
        """Let the next stretch of air go by, with these capacities [ue, hop, millisecond]."""
        from_ms, to_ms = self._carried_to_ms, self._carried_to_ms + bits.shape[2]
        hops = dict(zip(self._forwarders, bits, strict=True))

        def checked(ue: int, answer: Message, question: Message) -> Packets:
            if not isinstance(answer, Packets):
                raise unexpected(answer)
            self._forwarders[ue].check(answer, from_ms, to_ms)
            return answer

        uplinks: dialogue.Questions = {
            ue: Uplink(air_ms=float(from_ms), last=last, bits=self._first_hop(ue, both).tobytes())
            for ue, both in hops.items()
        }
        packets = yield AskUes(uplinks, checked)
        for ue, forwarder in self._forwarders.items():
            self._second_hop(ue, packets.get(ue), hops[ue])
            if last:
                self._queues.checkpoints[ue].save(to_ms, forwarder.queue.backlog())
        self._carried_to_ms = to_ms

    def _first_hop(self, ue: int, bits: Floats) -> Floats:
        """What the UE's own queue may use of these capacities [hop, millisecond]."""
        return bits[0, :]

    def _second_hop(self, ue: int, packets: Packets | None, bits: Floats) -> None:
        self._forwarders[ue].forward(packets, bits[1].tolist())
