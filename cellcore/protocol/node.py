"""The base of every node: a state machine with no sockets and no clock.

A runner calls `handle` with an event and the time, carries out the instructions that come back,
and delivers an `Alarm` once the time in `wake_at` has come. This class decodes and drops frames,
emulates impairment, and repeats requests. A subclass says what messages mean.

Silence is counted in a node's own ticks. A node that was frozen or starved of CPU had no ticks,
and so does not wake up believing that all its peers have died.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from msgspec import UNSET
from msgspec.structs import replace

from cellcore.config.rules import Network
from cellcore.protocol.codec import (
    MAX_ENB_FRAME_BYTES,
    MAX_FRAME_BYTES,
    BadFrame,
    OtherVersion,
    decode,
    pack,
)
from cellcore.protocol.events import (
    Alarm,
    Arrival,
    Event,
    Exit,
    Instruction,
    Level,
    Notice,
    Port,
    Send,
    Started,
)
from cellcore.protocol.fields import TraceRow
from cellcore.protocol.impairment import Impairment
from cellcore.protocol.messages import VERSION, Message, Receipt, Trace
from cellcore.protocol.retry import Request, Requests

REMINDER_S = 15.0
MAX_FAULTS_LOGGED = 100


class Node(ABC):
    listens_on: ClassVar[Port | None] = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.wake_at = math.inf
        self.now = 0.0
        self.session = b""
        self.network = Network()
        self.requests = Requests()
        self.dropped = 0
        self.retries = 0
        self.out: list[Instruction] = []
        self._timers: dict[Callable[[], None], float] = {}
        self._retry_at = math.inf
        self._impairment: Impairment | None = None
        self._trace_rows: list[TraceRow] = []
        self._said: dict[str, float] = {}
        self._faults: set[str] = set()

    def handle(self, event: Event, now: float) -> list[Instruction]:
        self.now, self.out = now, []
        if type(event) is Arrival:
            self._arrive(event)
        elif isinstance(event, Alarm):
            for action in [action for action, at in self._timers.items() if at <= now]:
                if self._timers.get(action, math.inf) <= now:
                    del self._timers[action]
                    action()
            self.wake_at = min(self._timers.values(), default=math.inf)
        else:
            self.on_event(event)
            if isinstance(event, Started):
                self.set_timer(self._tick, now + self.network.tick_s)
        return self.out

    @abstractmethod
    def on_message(self, message: Message, arrival: Arrival) -> None:
        """Act on a well-formed message, or raise BadFrame before changing anything."""

    @abstractmethod
    def on_event(self, event: Event) -> None: ...

    @abstractmethod
    def on_tick(self) -> None: ...

    @abstractmethod
    def on_other_version(self, fields: dict[str, Any], arrival: Arrival) -> None: ...

    @abstractmethod
    def pass_on_trace(self, rows: list[TraceRow]) -> None: ...

    def is_impaired(self, port: Port) -> bool:
        return True

    def adopt(self, network: Network) -> None:
        if network != self.network:
            self.network = network
            impaired = network.loss or network.duplication or network.delay_s
            self._impairment = Impairment(network, self.name) if impaired else None
            self.set_timer(self._tick, self.now + network.tick_s)

    def set_timer(self, action: Callable[[], None], at: float) -> None:
        """Call `action` at that time, in place of any time set for it before."""
        self._timers[action] = at
        if at < self.wake_at:
            self.wake_at = at

    def cancel_timer(self, action: Callable[[], None]) -> None:
        self._timers.pop(action, None)

    def send(self, port: Port, link: bytes, message: Message, **header: int) -> int:
        """Send once, and return the frame's size."""
        message = replace(message, v=VERSION, sender=self.name, session=self.session, **header)
        self.out.append(Send(port, link, frame := pack(message), message))
        return len(frame)

    def reply(self, to: Message, arrival: Arrival, message: Message) -> None:
        self._send_numbered(arrival.port, arrival.link, message, to)

    def confirm(self, request: Message, arrival: Arrival) -> None:
        """A message of the lock step gets a receipt only if its sender had to repeat it."""
        if request.attempt or not request.in_lock_step():
            self.reply(request, arrival, Receipt())

    def ask(self, request: Request) -> int:
        """Send until the request is closed or cancelled, and return the frame's size."""
        again_at = self.requests.open(request, self.now, self.network.longest_retry_s)
        if again_at < self._retry_at:
            self._retry_at = again_at
            self.set_timer(self._retry, again_at)
        return self._send_numbered(request.port, request.link, request.message, request)

    def remind(self, topic: str, text: str, level: Level = "info") -> None:
        """Say what keeps this node waiting, but not too often."""
        if self.now - self._said.get(topic, -math.inf) >= REMINDER_S:
            self._said[topic] = self.now
            self.out.append(Notice(level, text))

    def exit(self, code: int, reason: str, ordered: bool = False) -> None:
        """The runner carries out nothing after this."""
        self.flush_trace()
        self.out.append(Exit(code, reason, ordered))

    def flush_trace(self) -> None:
        if self._trace_rows:
            rows, self._trace_rows = self._trace_rows, []
            self.pass_on_trace(rows)

    def _send_numbered(
        self, port: Port, link: bytes, message: Message, like: Message | Request
    ) -> int:
        message = replace(
            message,
            v=VERSION,
            sender=self.name,
            session=self.session,
            epoch=like.epoch,
            round=like.round,
            ref=like.ref,
            attempt=like.attempt,
        )
        self.out.append(Send(port, link, frame := pack(message), message))
        return len(frame)

    def _retry(self) -> None:
        again, self._retry_at = self.requests.overdue(self.now, self.network.longest_retry_s)
        self.set_timer(self._retry, self._retry_at)
        self.retries += len(again)
        for request in again:
            self._send_numbered(request.port, request.link, request.message, request)

    def _tick(self) -> None:
        self.set_timer(self._tick, self.now + self.network.tick_s)
        self.flush_trace()
        self.on_tick()

    def _arrive(self, arrival: Arrival) -> None:
        limit = MAX_ENB_FRAME_BYTES if arrival.port == "enb" else MAX_FRAME_BYTES
        try:
            message = arrival.message or decode(arrival.frame, limit)
        except BadFrame as fault:
            self.drop(fault)
            if isinstance(fault, OtherVersion):
                self.on_other_version(fault.fields, arrival)
            return
        if self._impairment is None or type(message) is Trace or not self.is_impaired(arrival.port):
            self._deliver(message, arrival)
        elif self._impairment.admit(message, arrival, self.now):
            self._release()
        elif self.network.trace:
            self._record(message, arrival, "lost")

    def _release(self) -> None:
        while self._impairment is not None and self._impairment.next_due <= self.now:
            self._deliver(*self._impairment.release())
        if self._impairment is not None:
            self.set_timer(self._release, self._impairment.next_due)

    def _deliver(self, message: Message, arrival: Arrival) -> None:
        # The welcome that switches tracing on is recorded after the fact, and all else before.
        tracing = self.network.trace
        if tracing:
            self._record(message, arrival, "received")
        try:
            self.on_message(message, arrival)
        except BadFrame as fault:
            self.drop(fault)
        if not tracing and self.network.trace:
            self._record(message, arrival, "received")

    def _record(self, m: Message, arrival: Arrival, fate: str) -> None:
        if type(m) is not Trace:
            if len(self._trace_rows) >= 10_000:
                self.flush_trace()
            size = len(arrival.frame)
            row: Any = (self.now, m.sender, m.type, m.epoch, m.round, m.attempt, size, fate)
            row += () if m.air_ms is UNSET else (m.air_ms,)  # released eNBs take 8 items
            self._trace_rows.append(row)

    def drop(self, fault: BadFrame) -> None:
        """Log each reason once. Those that differ only in their numbers are one."""
        self.dropped += 1
        reason = fault.kind if fault.kind == "stale" else re.sub(r"\d+", "", str(fault))
        if reason not in self._faults and len(self._faults) < MAX_FAULTS_LOGGED:
            self._faults.add(reason)
            text = f"dropped a frame ({fault.kind}: {fault}); more like it are only counted"
            self.out.append(Notice("detail" if fault.kind == "stale" else "warning", text))


def unexpected(message: Message) -> BadFrame:
    return BadFrame("unexpected", f"{message.type} from {message.sender}")


def stale(message: Message) -> BadFrame:
    return BadFrame("stale", f"{message.type} of epoch {message.epoch} from {message.sender}")
