"""The user plane under a scheduler: the relay's MAC, in lock step with the air.

UEs stay out of this loop. Each tells its relay which packets it will be offered, and gets back what
is left of its queue when the epoch ends.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from msgspec import UNSET, structs

from cellcore.config.units import whole_ms
from cellcore.mac.buffers import Buffers
from cellcore.mac.direct import DirectBuffers, mixed_envelope
from cellcore.mac.engine import Bearer, Mac
from cellcore.mac.envelope import Envelope, envelope_of, whole_band
from cellcore.mac.interface import SchedulerView
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.entries import from_entries, packed, unpacked
from cellcore.protocol.events import Compute
from cellcore.protocol.fields import MAX_BATCH_MS, Entries, FlowCount
from cellcore.protocol.messages import EpochStart, Message, Receipt, TimedStart, X2Update
from cellcore.protocol.node import unexpected
from cellcore.protocol.packets import NOTHING_LATE, from_list, timeliness, to_list
from cellcore.protocol.scheduling import (
    Arrivals,
    ArrivalsRequest,
    QueueUpdate,
    SubframeGrants,
    Subframes,
)
from cellcore.protocol.windows import singles
from cellcore.traffic.queue import Backlog
from cellcore.traffic.stats import PacketStats
from relay_node.clock import TimedNegotiation
from relay_node.mac_states import MacStates
from relay_node.negotiation import FindScheme, Sent
from relay_node.queues import Queues
from relay_node.steps import AskUes, AwaitAir, Step
from relay_node.user_plane import UserPlane
from relay_node.x2_inbox import Wanted

_HUGE = 1e31  # no SINR, power or gain is more
# A UE that never answers is taken to have lost its queue.
_UNHEARD = Arrivals(to_list(()), None, 0, 0, 0, NOTHING_LATE)


class ScheduledNegotiation(TimedNegotiation):
    """A negotiation whose plans are envelopes, and whose first updates carry schedulers' notes."""

    def __init__(self, start: EpochStart, timed: TimedStart, relay_id: int) -> None:
        super().__init__(start, timed, relay_id)
        if timed.scheduling is UNSET or timed.profiles is UNSET or start.plug_in is UNSET:
            raise BadFrame("malformed", "epoch: `scheduling` needs `profiles` and `plug_in`")
        self.start, self.scheduling = start, (given := timed.scheduling)
        self.view = SchedulerView(
            relay_id=relay_id,
            radio=start.radio,
            ue_ids=np.array(start.ues, np.int64),
            deadline_ms=np.array([profile.deadline_ms for profile in timed.profiles]),
            is_d2d=np.array(start.is_d2d, bool),
            my_ues_to_relays=unpacked(
                "my_ues_to_relays", given.my_ues_to_relays, (len(start.ues), start.relays)
            ),
            me_to_receivers=unpacked(
                "me_to_receivers", given.me_to_receivers, (len(start.is_d2d),)
            ),
            notes={},
            rng=np.random.default_rng([start.plug_in.seed, relay_id, start.epoch, 1]),
        )
        self.scheduler_note: dict[str, list[float]] = {}
        self._noted: tuple[int, SchedulerView] | None = None

    def stamped(self, message: Sent) -> Sent:
        if isinstance(message, X2Update) and message.round == 0:
            message = structs.replace(message, scheduler_note=self.scheduler_note)
        return super().stamped(message)

    def _choose_modes(self) -> Generator[Step, Any, Entries]:
        last = yield from super()._choose_modes()
        if (modes := self._measurements.modes) is not None:
            known = modes.of(list(range(len(self.start.ues))))
            rows = frozenset(np.flatnonzero(known.direct).tolist())
            across = known.mean.my_ues_to_receivers
            self.view = replace(self.view, my_ues_to_receivers=across, direct_rows=rows)
        return last

    def _hear(self, wanted: Wanted) -> Generator[Step, Any, None]:
        yield from super()._hear(wanted)
        if self._noted is None:
            notes = {
                relay: {name: np.array(values) for name, values in update.scheduler_note.items()}
                for relay, update in self.inbox.heard(wanted)
                if update.scheduler_note
            }
            self._noted = whole_ms(self._clock_ms), replace(self.view, notes=notes)

    def _order_ues(self) -> Generator[Step, Any, None]:
        """An envelope is the relay's own affair, so no UE is told."""
        self._granted_ms.append(self._clock_ms)
        yield from ()

    def changes(self, before: SchedulerView | None) -> list[tuple[int, SchedulerView | Envelope]]:
        """The views and envelopes of this epoch, each with the time from which it holds."""
        view = replace(self.view, notes=before.notes if before else {})
        changes: list[tuple[int, SchedulerView | Envelope]] = [(self.start_ms, view)]
        changes += [self._noted] if self._noted else []
        if self.scheduling.whole_band:
            return [*changes, (self.start_ms, self._envelope(None))]
        plans = [update.allocation for update in self.updates[-len(self._granted_ms) :]]
        for at_ms, plan in zip(
            [self.start_ms, *self._granted_ms], [self.start.last, *plans], strict=True
        ):
            changes.append((whole_ms(at_ms), self._envelope(plan)))
        return changes

    def _envelope(self, entries: Entries | None) -> Envelope:
        view, rbs = self.view, self.start.rbs
        plan = None if entries is None else from_entries([entries], view.ue_ids, rbs)
        envelope = whole_band(view, rbs) if plan is None else envelope_of(plan, view)
        return envelope if self.direct is UNSET else mixed_envelope(envelope, view, plan)


class ScheduledTraffic(UserPlane):
    """Traffic on the RBs that the relay's scheduler grants in each subframe."""

    def __init__(self, negotiation: ScheduledNegotiation, queues: Queues, macs: MacStates) -> None:
        super().__init__(negotiation, queues)
        self._plan, self._macs = negotiation, macs
        self._scheduled_to_ms = self._foretold_to_ms = negotiation.start_ms

    def run(self, find: FindScheme) -> Generator[Step, Any, None]:
        plan = self._plan
        self._state = yield from self._macs.at(plan.start, plan.scheduling, plan.start_ms)
        plan.view = replace(plan.view, options=self._state.options)
        plan.scheduler_note = yield from self._call(self._state.policy.note)
        yield from super().run(find)

    def _carry(self) -> Generator[Step, Any, None]:
        plan, state = self._plan, self._state
        window: Subframes = yield AwaitAir(Subframes, self._read)
        first = yield from self._foretell(window.epoch_end_ms)
        bearers = [self._bearer(ue, first.get(ue, _UNHEARD)) for ue in plan.accounts]
        mac, told = Mac(state, bearers, plan.start_ms), first
        mac.change(plan.changes(state.view))
        while self._carried_to_ms < window.end_ms:
            for ue, arrivals in told.items():
                mac.expect(ue, from_list(arrivals.packets).packets, self._foretold_to_ms)
            told = {}
            if self._foretold_to_ms < window.end_ms:
                told = yield from self._foretell(window.epoch_end_ms)
                continue
            if plan.lost_ues:
                mac.exclude(plan.lost_ues)
            rows, power_w = yield from self._call(partial(mac.schedule, self._gains))
            self._scheduled_to_ms = window.end_ms
            yield SubframeGrants(packed(rows, "<i2"), packed(power_w, "<f4"), air_ms=window.air_ms)
            window = yield AwaitAir(Subframes, self._read)
            mac.advance(self._sinr, self._interference_w)
            self._carried_to_ms = self._scheduled_to_ms
        yield from self._finish(bearers, first)

    def _call(self, function: Callable[[], Any]) -> Generator[Step, Any, Any]:
        return (yield Compute(function)) if self._state.policy.is_plug_in else function()

    def _read(self, window: Subframes) -> None:
        """Check the eNB's message, and keep its arrays."""
        past, count = (
            self._scheduled_to_ms - self._carried_to_ms,
            window.end_ms - self._scheduled_to_ms,
        )
        least = int(window.epoch_end_ms > self._scheduled_to_ms or not past)
        if window.air_ms != self._scheduled_to_ms or not (
            least <= count <= self._plan.scheduling.feedback_delay_ms
            and window.end_ms <= window.epoch_end_ms
        ):
            raise BadFrame("malformed", "subframes: `air_ms` and `end_ms` do not fit")
        ues, rbs = len(self._plan.accounts), self._plan.start.rbs
        ears, gains = (
            (1 + ues, 3 * ues + 1) if self._plan.direct is UNSET else (1 + 2 * ues, 4 * ues)
        )
        self._sinr, self._interference_w, self._gains = (
            singles("sinr", window.sinr, (2, past, rbs), _HUGE),
            singles("interference_w", window.interference_w, (past, ears, rbs), _HUGE),
            singles("gains", window.gains, (count, gains, rbs), _HUGE),
        )

    def _foretell(self, epoch_end_ms: int) -> Generator[Step, Any, dict[int, Arrivals]]:
        from_ms, accounts = self._foretold_to_ms, self._plan.accounts
        self._foretold_to_ms = to_ms = min(from_ms + MAX_BATCH_MS, epoch_end_ms)

        def checked(ue: int, answer: Message, question: Message) -> Arrivals:
            if not isinstance(answer, Arrivals):
                raise unexpected(answer)
            born_ms = answer.packets.born_ms
            if born_ms != sorted(born_ms) or (
                born_ms and not from_ms <= born_ms[0] <= born_ms[-1] <= to_ms
            ):
                raise BadFrame("malformed", "arrivals: `born_ms` is out of order")
            queued_bits = answer.found_bits + answer.offered_bits - answer.dropped_bits
            if from_ms == self._plan.start_ms and not (
                answer.queue
                and sum(answer.queue.bits) == queued_bits
                and answer.found_bits <= accounts[ue].ue_bits
            ):
                raise BadFrame("malformed", "arrivals: its bits do not add up")
            return answer

        request = ArrivalsRequest(to_ms, air_ms=float(from_ms))
        told: dict[int, Arrivals] = yield AskUes(dict.fromkeys(accounts, request), checked)
        return dict(sorted(told.items()))

    def _bearer(self, ue: int, told: Arrivals) -> Bearer:
        profile, until_ms = self._plan.profiles[ue], self._plan.accounts[ue].until_ms
        assert profile is not None
        load, at_relay = profile.load, self._queues.found[ue]
        if not at_relay.packets:  # hop 2 may have begun on a packet that is still the UE's
            at_relay = Backlog((), self._state.hop2_bits.get(ue, 0.0))
        kind = DirectBuffers if ue in (self._plan.direct or ()) else Buffers
        return Bearer(
            ue=ue,
            buffers=kind(load.buffer_bits, from_list(told.queue or to_list(())), at_relay),
            stats=PacketStats(profile.deadline_ms, profile.warmup_ms),
            fill_bits=load.packet_bits * (load.traffic == "saturated"),
            until_ms=math.inf if until_ms is None else until_ms,
        )

    def _finish(
        self, bearers: list[Bearer], first: dict[int, Arrivals]
    ) -> Generator[Step, Any, None]:
        end_ms, state = self._carried_to_ms, self._state
        flows, updates, state.hop2_bits = [], dict[int, Message](), {}
        for bearer in bearers:
            ue, stats, told = bearer.ue, bearer.stats, first.get(bearer.ue, _UNHEARD)
            at_ue, at_relay = bearer.buffers.backlogs()
            self._queues.checkpoints[ue].save(end_ms, at_relay)
            if not at_relay.packets:
                state.hop2_bits[ue] = at_relay.head_sent_bits
            if at_ue.packets:
                updates[ue] = QueueUpdate(to_list(*at_ue), air_ms=float(end_ms))
            stats.carry(bearer.arrived)
            overdue = stats.overdue(at_relay.packets + at_ue.packets, end_ms)
            flows.append(
                FlowCount(
                    ue=ue,
                    found_bits=told.found_bits
                    + sum([b for _, b in self._queues.found[ue].packets]),
                    offered_bits=told.offered_bits + stats.offered_bits,
                    carried_bits=stats.carried_bits,
                    dropped_bits=told.dropped_bits + stats.dropped_bits,
                    ue_bits=bearer.buffers.ue_bits,
                    relay_bits=bearer.buffers.relay_bits,
                    delay_sum_ms=stats.delay_sum_ms,
                    delays=dict(stats.delays),
                    timeliness=timeliness(stats, overdue, told.timeliness),
                    blocks=state.links.block_counts(ue) or UNSET,
                )
            )
        self._macs.save(end_ms, state)
        yield AskUes(updates, _receipt)
        read = state.options.asked if state.options else UNSET
        yield structs.replace(self._tally(flows), options_read=read)


def _receipt(ue: int, answer: Message, question: Message) -> None:
    if not isinstance(answer, Receipt):
        raise unexpected(answer)
