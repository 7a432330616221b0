"""The part of the eNB that admits nodes, and notices when they are gone."""

import hashlib
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

from cellcore.config.rules import TICKS_PER_SILENCE, relay_name, ue_name
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.events import Arrival, Notice, Output, Port
from cellcore.protocol.fields import TraceRow
from cellcore.protocol.messages import (
    BUS,
    ENB,
    VERSION,
    Hello,
    Hold,
    Leave,
    Message,
    Probe,
    Receipt,
    Refusal,
    Route,
    Stop,
    Trace,
    Welcome,
    sentence,
)
from cellcore.protocol.node import Node, stale
from cellcore.protocol.retry import Request
from cellcore.scoring.result import Event

MAX_EVENTS = 10_000  # in one epoch


@dataclass
class Peer:
    """The process that holds, or last held, one of the cell's names."""

    name: str
    link: bytes
    hello: Hello
    live: bool = True
    silent_ticks: int = 0
    off_bus_ticks: int = 0
    route: Route | None = None  # the last one sent
    answered_ref: int = 0
    claims: dict[bytes, int] = field(default_factory=dict)  # a rival's link → our probe's ref
    dropped: int = 0
    retries: int = 0


def ticket(*links: bytes) -> bytes:
    """A secret that follows from these processes' tokens and reveals none of them."""
    return b"t" + hashlib.sha256(b"|".join(links)).digest()[:15]


class Registry(Node):
    listens_on = "server"

    def __init__(self, relays: int, ues: int) -> None:
        super().__init__(ENB)
        self.relay_ids = {relay_name(relay): relay for relay in range(1, relays + 1)}
        self.ue_ids = {ue_name(ue): ue for ue in range(1, ues + 1)}
        self.names = [BUS, *self.relay_ids, *self.ue_ids]
        self.peers: dict[str, Peer] = {}
        self.events: list[Event] = []
        self.waiting_for = ""
        self.stopping: Stop | None = None
        self.unreported = {"retries": 0, "dropped_frames": 0}
        self._ref = 0

    @abstractmethod
    def on_joined(self, peer: Peer, before: Peer | None) -> None: ...

    @abstractmethod
    def on_lost(self, peer: Peer, stopped: bool) -> None: ...

    @abstractmethod
    def on_news(self, peer: Peer, message: Message, answered: Message | None = None) -> None:
        """An attached node has said something, perhaps in answer to an order."""

    @abstractmethod
    def objection(self, hello: Hello) -> str:
        """Why this node cannot take part in the run, if it cannot."""

    def live(self, name: str) -> Peer | None:
        peer = self.peers.get(name)
        return peer if peer is not None and peer.live else None

    def order(self, peer: Peer, message: Message, epoch: int = 0) -> int:
        self._ref += 1
        self.ask(Request(peer.name, "server", peer.link, message, epoch, 0, self._ref))
        return self._ref

    def note(self, node: str, event: str, detail: str) -> None:
        """Put an event into the next result, and tell the user."""
        entry = Event(node=node, event=event, detail=detail)
        if len(self.events) < MAX_EVENTS and entry not in self.events[-1:]:
            self.events.append(entry)
            level: Any = "info" if event == "back" else "warning"
            self.out.append(Notice(level, f"{node} {event}: {detail}"))

    def take_counters(self, peer: Peer, dropped: int, retries: int) -> None:
        self.unreported["dropped_frames"] += max(dropped - peer.dropped, 0)
        self.unreported["retries"] += max(retries - peer.retries, 0)
        peer.dropped, peer.retries = max(dropped, peer.dropped), max(retries, peer.retries)

    def is_impaired(self, port: Port) -> bool:
        """A node that has exited cannot repeat its last receipt."""
        return self.stopping is None

    def pass_on_trace(self, rows: list[TraceRow]) -> None:
        self.out.append(Output("trace", (self.name, rows)))

    def on_tick(self) -> None:
        for peer in self.peers.values():
            peer.silent_ticks += 1
        for peer in self.peers.values():
            if peer.live and peer.silent_ticks > TICKS_PER_SILENCE:
                self._lose(peer, f"silent for {self.network.silence_s:.3g} s")

    def on_other_version(self, fields: dict[str, Any], arrival: Arrival) -> None:
        if fields.get("type") == Hello.type:
            name = sentence(str(fields.get("sender")))[:60]
            self._refuse(
                name,
                arrival,
                f"{name} speaks protocol version {fields['v']} and the eNB version {VERSION}; "
                "install the same release of relaycell on every host",
            )

    def on_message(self, message: Message, arrival: Arrival) -> None:
        if isinstance(message, Hello):
            self._on_hello(message, arrival)
            return
        peer = self.peers.get(message.sender)
        if peer is not None and peer.link == arrival.link:
            if isinstance(message, Trace):
                rows = [row[:-1] if row[-1] is None else row for row in message.rows]
                self.out.append(Output("trace", (peer.name, rows)))
                return
        elif message.session == self.session:
            raise BadFrame("impostor", f"{message.type} in the name of {message.sender}")
        elif not message.session:
            raise BadFrame("unknown routing id", f"{message.type} from {message.sender}; say hello")
        else:
            raise stale(message)
        ending = self.stopping is not None or isinstance(message, Leave)
        if not peer.live or (message.session != self.session and not ending):
            raise stale(message)
        if isinstance(message, Leave):
            self._lose(peer, "it was stopped", stopped=True)
        elif not isinstance(message, Receipt):
            self.on_news(peer, message)
            self.confirm(message, arrival)
        elif request := self.requests.find(message):
            self.requests.close(request, message, self.now)
            peer.answered_ref = max(peer.answered_ref, message.ref)
            self.on_news(peer, message, request.message)

    def _on_hello(self, hello: Hello, arrival: Arrival) -> None:
        name = hello.sender
        if name != BUS and name not in self.relay_ids and name not in self.ue_ids:
            size = f"relays 1 to {len(self.relay_ids)} and UEs 1 to {len(self.ue_ids)}"
            self._refuse(name, arrival, f"{name} is outside the cell, which has {size}")
            return
        if objection := self.objection(hello):
            self._refuse(name, arrival, f"{name} {objection}")
            return
        if len(hello.addresses) != (2 if name == BUS else 1 if name in self.relay_ids else 0):
            raise BadFrame("malformed", f"{name} gave the wrong number of addresses")
        peer = self.peers.get(name)
        if self.stopping is not None:
            if peer is None or not peer.live or peer.link != arrival.link:
                ended = Refusal(reason=self.stopping.reason, exit_code=self.stopping.exit_code)
                self.reply(hello, arrival, ended)
            return
        if peer is not None and peer.live and peer.link != arrival.link:
            self._on_claim(peer, hello, arrival)
            return
        self.reply(hello, arrival, Welcome(network=self.network, waiting_for=self.waiting_for))
        if peer is not None and peer.live:
            peer.silent_ticks = 0
            self.take_counters(peer, hello.dropped, hello.retries)
            if hello.ref > peer.hello.ref:
                changed, peer.hello = hello.x2 != peer.hello.x2, hello
                if changed:
                    self.on_news(peer, hello)
        else:
            # Counting starts here: what a node did while waiting for the eNB is no retry.
            joined = Peer(name, arrival.link, hello, dropped=hello.dropped, retries=hello.retries)
            self.peers[name] = joined
            self.on_joined(joined, peer)

    def _on_claim(self, holder: Peer, hello: Hello, arrival: Arrival) -> None:
        """A restart or a rival? Only an answer to a probe sent after the claim shows a rival."""
        if arrival.link not in holder.claims:
            if len(holder.claims) > 16:
                holder.claims.clear()
            holder.claims[arrival.link] = self.order(holder, Probe())
        if holder.answered_ref >= holder.claims[arrival.link]:
            where = f"pid {holder.hello.pid} on {holder.hello.host}"
            self._refuse(holder.name, arrival, f"{holder.name} is taken by a live node ({where})")
        else:
            self.reply(hello, arrival, Hold())

    def _refuse(self, name: str, arrival: Arrival, reason: str) -> None:
        self.send("server", arrival.link, Refusal(reason=reason))
        self.note(name, "refused", reason)

    def _lose(self, peer: Peer, why: str, stopped: bool = False) -> None:
        peer.live = False
        self.requests.cancel(peer.name)
        if self.stopping is None:
            self.note(peer.name, "lost", why)
        self.on_lost(peer, stopped)
