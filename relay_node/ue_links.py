"""A relay's connections to its UEs: who is who, the open questions, and the count of messages."""

from collections import defaultdict, deque
from collections.abc import Iterable

from cellcore.config.rules import MAX_UES, TICKS_PER_SILENCE, ue_name
from cellcore.protocol.codec import BadFrame, encode
from cellcore.protocol.events import Arrival, Send
from cellcore.protocol.member import Member
from cellcore.protocol.messages import Ack, EpochStart, Message
from cellcore.protocol.node import stale
from cellcore.protocol.retry import Request
from relay_node.negotiation import Negotiation
from relay_node.steps import AskUes

# Longer than the eNB's patience, so that it is the eNB that finds a UE dead.
PATIENCE_TICKS = TICKS_PER_SILENCE + 3
_ACK = Ack()
_ADVICE = "a UE's routing id is the `ticket` of its `route`, as raw bytes"


class UeLinks:
    def __init__(self, node: Member) -> None:
        self._node = node
        self.ue_at: dict[bytes, int] = {}  # by ticket
        self._peers: dict[int, tuple[str, bytes]] = {}  # each UE's name and ticket, by id
        self._former_tickets: deque[bytes] = deque(maxlen=MAX_UES)
        self.admit(None)

    def admit(self, start: EpochStart | None) -> None:
        """The UEs of a new epoch, or none."""
        for name, _ in self._peers.values():
            self._node.requests.cancel(name)
        ue_at = {} if start is None else dict(zip(start.tickets, start.ues, strict=True))
        self._former_tickets.extend(self.ue_at.keys() - ue_at.keys())
        self.ue_at = ue_at
        self._peers = {ue: (ue_name(ue), ticket) for ticket, ue in ue_at.items()}
        self._no_ack = set(start.no_ack or ()) if start else set()
        self._step, self._ref = AskUes({}), 0
        self.unanswered: set[int] = set()
        self.answers: dict[int, object] = {}
        self.traffic: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0])

    def count(self, kind: str, size: int) -> None:
        tally = self.traffic[kind]
        tally[0] += 1
        tally[1] += size

    def ask(self, epoch: Negotiation, step: AskUes) -> None:
        self._step, self._ref = step, self._ref + 1
        self.unanswered, self.answers = step.questions.keys() - epoch.lost_ues, {}
        for ue, question in step.questions.items():
            if ue in self.unanswered:
                name, link = self._peers[ue]
                ask = Request(name, "server", link, question, epoch.number, epoch.round, self._ref)
                self.count(question.type, self._node.ask(ask))

    def acknowledge(self, epoch: Negotiation, ues: list[int]) -> None:
        """An `ack` that rides on the next request wakes no UE, and is counted all the same."""
        node = self._node
        header = {"epoch": epoch.number, "round": epoch.round}
        frame = encode(epoch.stamped(_ACK), sender=node.name, session=node.session, **header)
        for ue in ues:
            if ue not in self._no_ack:
                node.out.append(Send("server", self._peers[ue][1], frame))
            self.count(Ack.type, len(frame))

    def hear(self, epoch: Negotiation | None, message: Message, arrival: Arrival) -> bool:
        """Take an answer, and tell whether it was the last one that was missing."""
        node, ue = self._node, self.ue_at.get(arrival.link)
        if ue is None and arrival.link not in self._former_tickets:
            raise BadFrame("unknown routing id", f"{message.type} from {message.sender}; {_ADVICE}")
        if epoch is None or message.epoch != epoch.number or message.session != node.session:
            raise stale(message)
        if ue is None or self._peers[ue][0] != message.sender:
            raise BadFrame("impostor", f"{message.type} in the name of {message.sender}")
        if (request := node.requests.find(message)) is None:
            return False  # it has been answered before
        self.answers[ue] = self._step.content(ue, message, request.message)
        node.requests.close(request, message, node.now)
        self.count(message.type, len(arrival.frame))
        self.unanswered.remove(ue)
        return not self.unanswered

    def lose(self, epoch: Negotiation, ues: Iterable[int]) -> None:
        for ue in self._peers.keys() & ues:
            epoch.lost_ues.add(ue)
            self.unanswered.discard(ue)
            self._node.requests.cancel(self._peers[ue][0])

    def on_tick(self, epoch: Negotiation) -> None:
        """Give up on those that have been silent for too long."""
        for request in self._node.requests.all():
            request.ticks += 1
            if request.port == "server" and request.ticks >= TICKS_PER_SILENCE:
                self._node.remind("ue", f"waiting for {request.peer}")
                if request.ticks >= PATIENCE_TICKS:
                    epoch.silent_ues.append(self.ue_at[request.link])
        self.lose(epoch, epoch.silent_ues)
