"""What relays, UEs and the bus have in common: joining the eNB, and staying joined."""

from abc import abstractmethod
from collections import deque
from dataclasses import dataclass
from typing import Any, ClassVar

from cellcore.config.rules import TICKS_PER_SILENCE
from cellcore.protocol.events import (
    Arrival,
    Connect,
    Event,
    HandshakeFailed,
    Notice,
    Shutdown,
    Started,
)
from cellcore.protocol.fields import TraceRow
from cellcore.protocol.messages import (
    DEADLINES,
    DIRECT_PAIRS,
    ENB,
    HARQ,
    NO_ACK,
    PLUG_IN,
    SCHEDULER,
    SHARED_BACKHAUL,
    TIMED,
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
from cellcore.protocol.node import Node, stale, unexpected
from cellcore.protocol.retry import Request

FIRST_WAIT_S = 120.0
KEY_ADVICE = (
    "check that the eNB and this node both get --key with copies of the same key file (or both "
    "get none), and that --enb is the eNB's address"
)


@dataclass(frozen=True)
class Identity:
    """How one process finds the eNB and presents itself."""

    enb: str  # HOST:PORT
    token: bytes  # secret, and new at every start: it tells this process from one with its id
    host: str
    pid: int
    wait_s: float = FIRST_WAIT_S  # for the eNB's first answer


class Member(Node):
    features: ClassVar[tuple[str, ...]] = (
        TIMED,
        DEADLINES,
        SCHEDULER,
        HARQ,
        NO_ACK,
        PLUG_IN,
        SHARED_BACKHAUL,
        DIRECT_PAIRS,
    )

    def __init__(self, name: str, identity: Identity) -> None:
        super().__init__(name)
        self._identity = identity
        self._addresses: list[str] = []
        self._ref = 0
        self._silent_ticks = 0
        self._idle_ticks = 0
        self._rejections = 0
        self._past_sessions: deque[bytes] = deque(maxlen=8)
        self._applied: dict[str, int] = {}  # the ref of the last order of each type

    @abstractmethod
    def on_peer(self, message: Message, arrival: Arrival) -> None:
        """Act on a message from anyone but the eNB."""

    def on_order(self, message: Message) -> bool:
        """Act on a new request from the eNB. Return False to have it sent again later."""
        raise unexpected(message)

    def on_new_session(self) -> None:
        """Forget the epoch in progress: the eNB has restarted."""

    def confirmed_bus(self) -> bytes:
        return b""

    def addresses_in(self, route: Route) -> tuple[str, ...]:
        enb_host = self._identity.enb.rpartition(":")[0]
        return tuple(enb_host + a if a.startswith(":") else a for a in route.addresses)

    def ask_enb(self, message: Message, epoch: int = 0) -> None:
        self._ref += 1
        self.ask(Request(ENB, "enb", b"", message, epoch, 0, self._ref))

    def say_hello(self) -> None:
        self.ask_enb(
            Hello(
                host=self._identity.host,
                pid=self._identity.pid,
                addresses=self._addresses,
                x2=self.confirmed_bus(),
                dropped=self.dropped,
                retries=self.retries,
                features=list(self.features),
            )
        )

    def leave(self, code: int, reason: str) -> None:
        if self.session:
            self.flush_trace()
            self.send("enb", b"", Leave())
        self.exit(code, reason)

    def on_event(self, event: Event) -> None:
        if isinstance(event, Started):
            self._addresses = list(event.addresses)
            self._connect()
            self.say_hello()
        elif isinstance(event, Shutdown):
            self.leave(0, "stopped")
        elif isinstance(event, HandshakeFailed):
            self._rejections += 1
            if self._rejections >= 3 and not self.session:
                self.exit(2, f"the eNB at {self._identity.enb} did not let us in: {KEY_ADVICE}")

    def on_tick(self) -> None:
        self._silent_ticks += 1
        silent_s = (self._silent_ticks - 1) * self.network.tick_s
        patience_s = self.network.give_up_s if self.session else self._identity.wait_s
        enb = f"the eNB at {self._identity.enb}"
        if silent_s >= max(patience_s, self.network.silence_s if self.session else 0):
            advice = f": {KEY_ADVICE}" if self._rejections else ""
            self.exit(1, f"no answer from {enb} for {silent_s:.0f} s{advice}")
            return
        if self._silent_ticks > (TICKS_PER_SILENCE if self.session else 1):
            self.remind("enb", f"waiting for {enb} (giving up after {patience_s:g} s)")
        if self._rejections or self._silent_ticks % TICKS_PER_SILENCE == 0:
            self._connect()  # a connection that was cut in silence does not recover by itself
        self.say_hello()

    def on_other_version(self, fields: dict[str, Any], arrival: Arrival) -> None:
        if arrival.port == "enb" and fields.get("type") == Refusal.type:
            self.exit(2, f"refused by the eNB: {sentence(str(fields.get('reason')))}")

    def pass_on_trace(self, rows: list[TraceRow]) -> None:
        self.send("enb", b"", Trace(rows=rows))

    def on_message(self, message: Message, arrival: Arrival) -> None:
        if arrival.port != "enb":
            self.on_peer(message, arrival)
            return
        if message.sender != ENB:
            raise unexpected(message)
        if message.session in self._past_sessions:
            raise stale(message)
        self._silent_ticks = self._rejections = 0
        if isinstance(message, Refusal):
            refused = "refused by the eNB: " if message.exit_code == 2 else ""
            self.exit(message.exit_code, refused + message.reason, ordered=True)
        elif isinstance(message, Stop):
            self.flush_trace()
            self.reply(message, arrival, Receipt())
            self.exit(message.exit_code, message.reason, ordered=True)
        elif isinstance(message, Hold):
            self.remind("hold", f"waiting while the eNB checks on an earlier {self.name}")
        elif isinstance(message, Welcome):
            self._on_welcome(message)
        elif message.session != self.session:
            pass  # it overtook the welcome, and will come again
        elif isinstance(message, Receipt):
            self._close(message)
        elif (
            isinstance(message, Probe)
            or message.ref <= self._applied.get(message.type, 0)
            or self.on_order(message)
        ):
            self._applied[message.type] = max(message.ref, self._applied.get(message.type, 0))
            self.confirm(message, arrival)

    def _on_welcome(self, welcome: Welcome) -> None:
        self._close(welcome)
        if welcome.session != self.session:
            if self.session:
                self._past_sessions.append(self.session)
            self.session = welcome.session
            self._applied.clear()
            self.requests.cancel_all()
            self.on_new_session()
            self.out.append(Notice("detail", f"attached to the eNB at {self._identity.enb}"))
        self.adopt(welcome.network)
        self._idle_ticks = self._idle_ticks + 1 if welcome.waiting_for else 0
        if self._idle_ticks > TICKS_PER_SILENCE:
            self.remind("cell", f"waiting for {welcome.waiting_for}", "detail")

    def _close(self, reply: Message) -> None:
        if request := self.requests.find(reply):
            self.requests.close(request, reply, self.now)

    def _connect(self) -> None:
        self.out.append(Connect("enb", (self._identity.enb,), self._identity.token))
