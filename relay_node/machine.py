"""The relay's state machine: it carries out the steps of an epoch by exchanging messages."""

from collections import deque
from collections.abc import Collection, Generator
from functools import partial
from typing import Any

from msgspec import UNSET
from msgspec.structs import replace

from cellcore.allocation.registry import Scheme, load_allocator
from cellcore.config.errors import CellError, RelaycellError
from cellcore.config.rules import MAX_RELAYS, TICKS_PER_SILENCE, relay_name
from cellcore.protocol.codec import MAX_FRAME_BYTES, BadFrame, encode
from cellcore.protocol.events import Arrival, Compute, Computed, Event, Notice
from cellcore.protocol.member import Identity, Member
from cellcore.protocol.messages import (
    ENB,
    Dropped,
    EpochStart,
    Failure,
    Message,
    Report,
    Route,
    X2Probe,
    X2Query,
    X2Update,
    sentence,
)
from cellcore.protocol.node import stale, unexpected
from cellcore.protocol.retry import RoundTrip
from cellcore.protocol.scheduling import SubframeGrants, Subframes
from cellcore.protocol.traffic import (
    X2_MESSAGES,
    Capacity,
    CapacityTraces,
    Data,
    TrafficReport,
    X2Fetch,
    X2Queue,
)
from relay_node.bus_link import BusLink
from relay_node.clock import TimedNegotiation
from relay_node.live import LiveUes
from relay_node.mac_states import MacStates
from relay_node.memory import PlugInMemory
from relay_node.mixed import MixedTraffic
from relay_node.negotiation import Negotiation
from relay_node.queues import Queues
from relay_node.scheduled import ScheduledNegotiation, ScheduledTraffic
from relay_node.steps import (
    Acknowledge,
    AskUes,
    AwaitAir,
    AwaitQueues,
    AwaitX2,
    Conclude,
    Step,
)
from relay_node.ue_links import UeLinks
from relay_node.user_plane import PlannedTraffic


class RelayNode(Member):
    """A relay: it negotiates RBs for its UEs, and forwards their packets."""

    listens_on = "server"

    def __init__(self, relay_id: int, identity: Identity, plug_ins: Collection[str] = ()) -> None:
        super().__init__(relay_name(relay_id), identity)
        self._id = relay_id
        self._plug_ins = plug_ins
        self._schemes: dict[str, Scheme] = {}
        self._bus = BusLink(self)
        self._queues = Queues(self, relay_id)
        self._macs = MacStates(plug_ins)
        self._memory = PlugInMemory()
        self._live = LiveUes(self)
        self._x2_pace = RoundTrip()  # of the time from one update to the next
        self._early: deque[X2Update] = deque(maxlen=4 * MAX_RELAYS)  # of an epoch not yet begun
        self._ues = UeLinks(self)
        self.on_new_session()

    def on_new_session(self) -> None:
        self._epoch: Negotiation | None = None
        self._steps: Generator[Step, Any, None] | None = None
        self._waiting: Step | None = None
        self._ues.admit(None)
        self._live.keep({})
        self._queues.forget()

    def confirmed_bus(self) -> bytes:
        return self._bus.confirmed

    # Orders from the eNB

    def on_order(self, message: Message) -> bool:
        if isinstance(message, Route) and len(message.addresses) == 2:
            self._bus.connect(message)
        elif isinstance(message, EpochStart):
            self._begin(message)
        elif isinstance(message, CapacityTraces):
            self._live.follow(message)
        elif not isinstance(message, Dropped | Capacity | Subframes):
            raise unexpected(message)
        elif self._epoch is None or self._epoch.number < message.epoch:
            return False
        elif self._epoch.number > message.epoch:
            pass
        elif isinstance(message, Dropped):
            for relay in message.relays:
                self._epoch.inbox.remove(relay)
            self._queues.give_up_on(message.relays)
            self._ues.lose(self._epoch, message.ues)
            self._resume_if_ready(self._epoch)
        elif type(self._waiting) is AwaitAir and type(message) is self._waiting.kind:
            self._waiting.check(message)
            self.requests.cancel_one(ENB, SubframeGrants.type)  # they have arrived, then
            self._resume(self._epoch, message)
        else:
            raise unexpected(message)
        return True

    def _begin(self, start: EpochStart) -> None:
        if start.timed is UNSET:
            self._epoch = epoch = Negotiation(start, self._id)
            self._steps = epoch.run(self._find_scheme)
        elif start.timed.scheduling is not UNSET:
            self._epoch = epoch = ScheduledNegotiation(start, start.timed, self._id)
            self._steps = ScheduledTraffic(epoch, self._queues, self._macs).run(self._find_scheme)
        else:
            self._epoch = epoch = TimedNegotiation(start, start.timed, self._id)
            traffic = PlannedTraffic if start.sidelinks is UNSET else MixedTraffic
            self._steps = traffic(epoch, self._queues).run(self._find_scheme)
        epoch.recall(self._memory)
        self._ues.admit(start)
        self._live.keep(dict(zip(start.ues, start.tickets, strict=True)))
        self._rounds_from = self._x2_since = self.now
        self._x2_wait_s, self._ticks_computing = 0.0, 0
        self._waiting = None
        while self._early:
            update = self._early.pop()
            if (update.session, update.epoch) == (self.session, epoch.number):
                try:
                    epoch.inbox.add(update)
                except BadFrame as fault:
                    self.drop(fault)
        self._resume(epoch)

    def _find_scheme(self, name: str) -> Generator[Step, Any, Scheme]:
        if name not in self._schemes:
            self._schemes[name] = yield Compute(partial(load_allocator, name, self._plug_ins))
        return self._schemes[name]

    # The epoch's steps

    def _resume(self, epoch: Negotiation, value: object = None) -> None:
        """Carry out steps until one has to wait."""
        while self._steps is not None:
            try:
                self._waiting = step = self._steps.send(value)
            except StopIteration:
                self._steps = self._waiting = None
                return
            value = None
            if type(step) is AskUes:
                self._ues.ask(epoch, step)
                if self._ues.unanswered:
                    return
                value = self._ues.answers
            elif type(step) is AwaitX2:
                if not epoch.inbox.has(step.wanted):
                    self._await_x2()
                    return
            elif type(step) is X2Update:
                self._ues.count(step.type, self.send("x2", b"", step, epoch=epoch.number))
                if step.round == 0:
                    self._rounds_from = self.now
            elif type(step) is Acknowledge:
                self._ues.acknowledge(epoch, step.ue_ids)
            elif isinstance(step, Conclude):
                self._report(epoch)
            elif isinstance(step, TrafficReport | SubframeGrants):
                self.ask_enb(step, epoch.number)
            elif isinstance(step, Notice):
                self.out.append(step)
            elif isinstance(step, Compute):
                self._ticks_computing = 0
                self.out.append(step)
                return
            elif isinstance(step, AwaitAir) or not self._queues.complete:
                return

    def _resume_if_ready(self, epoch: Negotiation) -> None:
        step = self._waiting
        if type(step) is AskUes and not self._ues.unanswered:
            self._resume(epoch, self._ues.answers)
        elif type(step) is AwaitX2 and epoch.inbox.has(step.wanted):
            self.cancel_timer(self._query)
            self._resume(epoch)
        elif type(step) is AwaitQueues and self._queues.complete:
            self._resume(epoch)

    def on_event(self, event: Event) -> None:
        if not isinstance(event, Computed):
            super().on_event(event)
        elif event.job is self._waiting and self._epoch is not None:
            if event.error is None:
                self._resume(self._epoch, event.value)
            elif isinstance(event.error, RelaycellError):
                self._fail(event.error)
            else:
                raise event.error

    def _report(self, epoch: Negotiation) -> None:
        report = Report(
            rounds=[update.allocation for update in epoch.updates[1:]],
            converged=epoch.converged,
            turns=epoch.inbox.turns,
            silent_ues=epoch.silent_ues,
            figures=epoch.figures,
            traffic={kind: (count, size) for kind, (count, size) in self._ues.traffic.items()},
            rounds_s=self.now - self._rounds_from,
            dropped=self.dropped,
            retries=self.retries,
            options_read=epoch.options_read,
        )
        report = epoch.stamped(report)
        if len(encode(report)) > MAX_FRAME_BYTES - 1000:
            self._fail(CellError("its rounds do not fit in a 16 MiB report; lower max_rounds"))
        else:
            self.ask_enb(report, epoch.number)
            self.remind("epoch", f"epoch {epoch.number}: {epoch.round} rounds", "detail")

    def _fail(self, error: RelaycellError) -> None:
        self._steps = self._waiting = None
        self.ask_enb(Failure(reason=sentence(f"{self.name}: {error}"), exit_code=error.exit_code))

    def on_peer(self, message: Message, arrival: Arrival) -> None:
        if arrival.port == "x2":
            self._on_x2(message)
        elif type(message) is Data and message.session == self.session:
            # A UE that is unknown has overtaken the epoch's start, and will send it again.
            if ue := self._ues.ue_at.get(arrival.link):
                self._live.hear(ue, arrival.link, message)
        elif self._ues.hear(self._epoch, message, arrival) and self._epoch is not None:
            self._resume(self._epoch, self._ues.answers)

    def on_tick(self) -> None:
        self._bus.on_tick()
        if (epoch := self._epoch) is not None:
            self._ues.on_tick(epoch)
            self._resume_if_ready(epoch)
            self._ticks_computing = (self._ticks_computing + 1) * isinstance(self._waiting, Compute)
            if self._ticks_computing > 2 * TICKS_PER_SILENCE:
                self.remind("compute", f"waiting for its allocator, in round {epoch.round}")
        super().on_tick()

    # X2

    def _on_x2(self, message: Message) -> None:
        epoch = self._epoch
        if not isinstance(message, X2_MESSAGES):
            raise unexpected(message)
        if message.sender == self.name:
            self._bus.heard_self()
        elif isinstance(message, X2Probe):
            pass
        elif isinstance(message, X2Fetch | X2Queue):
            if message.session == self.session:
                self._queues.hear(message)
                if epoch is not None:
                    self._resume_if_ready(epoch)
        elif message.session != self.session or (epoch and message.epoch < epoch.number):
            raise stale(message)
        elif epoch is None or message.epoch > epoch.number:
            if isinstance(message, X2Update):
                self._early.append(message)
        elif isinstance(message, X2Query):
            if self._id in message.relays:
                self._publish_again(epoch, message.round)
        elif epoch.inbox.add(message) and type(self._waiting) is AwaitX2:
            self._x2_pace.measured(self.now - self._x2_since)
            self._await_x2()
            self._resume_if_ready(epoch)

    def _await_x2(self) -> None:
        self._x2_since = self.now
        self._x2_wait_s = min(self._x2_pace.timeout_s, self.network.longest_retry_s)
        self.set_timer(self._query, self.now + self._x2_wait_s)

    def _query(self) -> None:
        epoch, step = self._epoch, self._waiting
        if epoch is None or not isinstance(step, AwaitX2):
            return
        wanted = epoch.inbox.earliest(list(epoch.inbox.missing(step.wanted)))
        relays = [relay for relay, _ in wanted]
        self.send("x2", b"", X2Query(relays=relays), epoch=epoch.number, round=wanted[0][1])
        self.retries += 1
        self._x2_wait_s = min(2 * self._x2_wait_s, self.network.longest_retry_s)
        self.set_timer(self._query, self.now + self._x2_wait_s)
        if self.now - self._x2_since > 2 * self.network.silence_s:
            self.remind("x2", f"waiting for the turn of {', '.join(map(relay_name, relays))}")

    def _publish_again(self, epoch: Negotiation, round_: int) -> None:
        if round_ < len(epoch.updates):
            update = epoch.updates[round_]
        elif (epoch.concluded or self._steps is None) and epoch.updates:
            update = replace(epoch.updates[-1], final=True)
        else:
            return
        self.send("x2", b"", update, epoch=epoch.number, attempt=1)
