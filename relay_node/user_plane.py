"""The user plane of a timed run: the packets of a relay's UEs, through both of their queues."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any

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
            yield from self._forward(capacity)
            last = capacity.last

    def _checked(self, capacity: Capacity) -> Any:
        """Its bits [ue, hop, millisecond]."""
        count = capacity.end_ms - self._carried_to_ms
        if capacity.air_ms != self._carried_to_ms or not 0 < count <= MAX_BATCH_MS:
            raise BadFrame("malformed", "capacity: `air_ms` and `end_ms` leave a gap")
        return unpacked("bits", capacity.bits, (len(self._forwarders), 2, count), "<f4", 1e38)

    def _forward(self, capacity: Capacity) -> Generator[Step, Any, None]:
        from_ms, to_ms = self._carried_to_ms, capacity.end_ms
        hops = dict(zip(self._forwarders, self._checked(capacity), strict=True))

        def checked(ue: int, answer: Message, question: Message) -> Packets:
            if not isinstance(answer, Packets):
                raise unexpected(answer)
            self._forwarders[ue].check(answer, to_ms)
            return answer

        uplinks: dialogue.Questions = {
            ue: Uplink(air_ms=float(from_ms), last=capacity.last, bits=both[0].tobytes())
            for ue, both in hops.items()
        }
        packets = yield AskUes(uplinks, checked)
        for ue, forwarder in self._forwarders.items():
            forwarder.forward(packets.get(ue), hops[ue][1].tolist())
            if capacity.last:
                self._queues.checkpoints[ue].save(to_ms, forwarder.queue.backlog())
        self._carried_to_ms = to_ms
        yield self._tally([forwarder.flow(ue) for ue, forwarder in self._forwarders.items()])
