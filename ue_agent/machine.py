"""The UE's state machine. It answers its relay's requests, and knows nothing of other UEs."""

from msgspec import UNSET, structs

from cellcore.allocation.ue_side import UePlanner
from cellcore.config.rules import TICKS_PER_SILENCE, ue_name
from cellcore.config.units import HOP_SHARE
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.events import Arrival, Connect, Notice
from cellcore.protocol.member import Identity, Member
from cellcore.protocol.messages import (
    Ack,
    Message,
    Page,
    PowerReport,
    PreferenceList,
    RateRequest,
    Route,
    SchedulingGrant,
    TrafficConfig,
    Utilities,
)
from cellcore.protocol.node import stale, unexpected
from cellcore.protocol.scheduling import ArrivalsRequest, QueueUpdate
from cellcore.protocol.traffic import Uplink
from cellcore.traffic.queue import Checkpoints
from ue_agent.sender import Sender, asked_bps


class UeNode(Member):
    """A UE: it asks its relay for RBs, and in a timed run has traffic."""

    def __init__(self, ue_id: int, identity: Identity) -> None:
        super().__init__(ue_name(ue_id), identity)
        self._route: Route | None = None
        self._unpaged_ticks = 0
        self._checkpoints = Checkpoints()
        self._forget()

    def _forget(self) -> None:
        self._planner: UePlanner | None = None
        self._timed: tuple[Sender, TrafficConfig] | None = None
        self._rbs = 0
        self._step = (0, 0)  # the epoch and ref of the last request
        self._answer: Message | None = None

    def on_new_session(self) -> None:
        self._route = None
        self._forget()

    def on_order(self, message: Message) -> bool:
        if not isinstance(message, Route):
            raise unexpected(message)
        self._route, self._unpaged_ticks = message, 0
        self._forget()
        self.out.append(Connect("relay", self.addresses_in(message)[:1], message.ticket))
        self.out.append(Notice("detail", f"served by {message.peer}"))
        return True

    def on_tick(self) -> None:
        if self._route is not None and self._planner is None:
            self._unpaged_ticks += 1
            if self._unpaged_ticks >= TICKS_PER_SILENCE:
                where = f"{self._route.peer} at {self.addresses_in(self._route)[0]}"
                self.remind("relay", f"waiting for {where}; check its --listen and --advertise")
        super().on_tick()

    def on_peer(self, message: Message, arrival: Arrival) -> None:
        route = self._route
        if route is None or message.session != self.session or message.epoch < self._step[0]:
            raise stale(message)
        if message.sender != route.peer:
            raise unexpected(message)
        step = (message.epoch, message.ref)
        if type(message) is Ack or step < self._step:
            return
        if step > self._step:  # a repeated request gets the same answer, and changes nothing
            self._answer = self._stamped(self._respond(message, route), message)
            self._step = step
        if self._answer is not None:
            self.reply(message, arrival, self._answer)

    def _stamped(self, answer: Message, question: Message) -> Message:
        """In a timed run, signalling gets its air time, and reports the buffer."""
        if self._timed is None or answer.air_ms is not UNSET:
            return answer
        sender, standing = self._timed
        if isinstance(answer, RateRequest | PowerReport):
            answer = structs.replace(answer, backlog_bits=sender.backlog_bits)
        return structs.replace(answer, air_ms=(question.air_ms or 0.0) + standing.signalling_ms)

    def _sender(self, route: Route, config: TrafficConfig) -> Sender:
        return Sender(self.name, route, config, self._checkpoints)

    def _on_page(self, page: Page, route: Route) -> RateRequest:
        requirement_bps = route.requirement_bps
        _check(page, page.rbs, page.rb_count, page.power_w)
        if page.timed is UNSET:
            self._timed = None
        else:
            sender = self._sender(route, page.timed)
            self._timed = sender, page.timed
            backlog_bits = sender.backlog_bits + page.timed.account.relay_bits
            requirement_bps = asked_bps(requirement_bps, backlog_bits, page.timed)
        self._rbs = page.rb_count
        aim_bps = requirement_bps * (1 + page.rate_margin) / (2 if page.direct else 1)
        held = dict(zip(page.rbs, page.power_w, strict=True))
        self._planner = UePlanner(aim_bps / HOP_SHARE / page.rb_bandwidth_hz, page.budget_w, held)
        return RateRequest(requirement_bps=requirement_bps)

    def _respond(self, message: Message, route: Route) -> Message:
        if type(message) is Page:
            return self._on_page(message, route)
        if self._planner is None or message.epoch != self._step[0]:
            raise stale(message)
        if type(message) is Uplink and self._timed is not None:
            return self._timed[0].send(message)
        if type(message) is ArrivalsRequest and self._timed is not None:
            return self._timed[0].foretell(message)
        if type(message) is QueueUpdate and self._timed is not None:
            return self._timed[0].take_back(message)
        if type(message) is Utilities:
            rows = message.utility, message.sinr_per_w, message.ceiling_w
            if not self._rbs == len(rows[0]) == len(rows[1]) == len(rows[2]):
                raise BadFrame("malformed", "utilities for another number of RBs")
            preferences, quota = self._planner.request(*rows)
            return PreferenceList(preferences=preferences, quota=quota)
        if type(message) is not SchedulingGrant:
            raise unexpected(message)
        ceiling_w, sinr_per_w = message.ceiling_w, message.sinr_per_w
        fallback_w = message.fallback_w or ceiling_w
        if sinr_per_w is None:
            _check(message, message.rbs, self._rbs, ceiling_w)
            return PowerReport(power_w=ceiling_w)
        _check(message, message.rbs, self._rbs, ceiling_w, sinr_per_w, fallback_w)
        power_w = self._planner.powers(message.rbs, sinr_per_w, ceiling_w, fallback_w)
        return PowerReport(power_w=power_w)


def _check(message: Message, rbs: list[int], rb_count: int, *rows: list[float]) -> None:
    for row in rows:
        if len(row) != len(rbs) or (rbs and max(rbs) >= rb_count):
            raise BadFrame("malformed", f"the lists of a {message.type} do not fit its RBs")
