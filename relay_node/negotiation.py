"""One epoch of one relay, from top to bottom: the loop of the paper's Algorithms 1 and 3.

`run` is a generator. It yields what it wants done or must wait for, and the state machine
resumes it when that has happened. `clock.py` puts the same steps on a clock.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from msgspec import UNSET, UnsetType, structs

from cellcore.allocation.interface import RelayView, Turn
from cellcore.allocation.interference import make_turn
from cellcore.allocation.registry import Scheme
from cellcore.allocation.stable_matching import StableMatching
from cellcore.allocation.stop_rule import StopRule
from cellcore.phy.powers import Allocation
from cellcore.protocol.entries import from_entries, to_entries, without
from cellcore.protocol.events import Compute, Notice
from cellcore.protocol.fields import Entries
from cellcore.protocol.messages import EpochStart, Message, RateRequest, X2Update
from relay_node import dialogue
from relay_node.measurements import Measurements
from relay_node.memory import PlugInMemory
from relay_node.plug_in import PlugIn
from relay_node.steps import Acknowledge, AskUes, AwaitX2, Conclude, Step
from relay_node.x2_inbox import Wanted, X2Inbox

Sent = TypeVar("Sent", bound=Message)
FindScheme = Callable[[str], Generator[Step, Any, Scheme]]
_CHOOSING = 2  # keys the generator of a plug-in's choice of modes


class Negotiation:
    """One relay's rounds in one epoch."""

    def __init__(self, start: EpochStart, relay_id: int) -> None:
        self.number = start.epoch
        self.round = 0  # the one in which this relay is moving or has last moved
        self.updates: list[X2Update] = []  # its own, by round
        self.converged = self.concluded = False
        self.figures: dict[str, float] = {}
        self.lost_ues: set[int] = set()
        self.silent_ues: list[int] = []  # those of them that this relay gave up on
        self.direct: list[int] | UnsetType = UNSET  # its pairs that are, where any may be
        self._measurements = Measurements(start, relay_id)
        self.inbox = X2Inbox(start, relay_id)
        self._memory = PlugInMemory()
        self._start, self._relay_id = start, relay_id

    def run(self, find: FindScheme) -> Generator[Step, Any, None]:
        start, inbox = self._start, self.inbox
        self._scheme = yield from find(start.allocator)
        inbox.take_turns(self._scheme.turns)
        last = yield from self._choose_modes()
        self._soundings: dict[int, RateRequest] = yield from self._ask(self._pages())
        self._begin(last)
        yield self._update(self._last, settled=False)
        yield from self._hear(inbox.whole_round(0))

        while not self.converged and self.round < start.tuning.max_rounds:
            yield from self._hear(inbox.seen_in(self.round + 1))
            self.round += 1
            settled = yield from self._move()
            yield from self._hear(inbox.whole_round(self.round))
            count, members = settled + inbox.others_settled(self.round), inbox.members
            self.converged = count == len(members)
            if self.number == 1 and self._relay_id == members[0] and start.air_ms is UNSET:
                yield Notice(
                    "info", f"round {self.round}: {count} of {len(members)} relays settled"
                )

        if not issubclass(self._scheme, StableMatching):
            yield from self._order_ues()
        if self._view.context is not None:
            self._memory.keep(self.number, self._view.context.memory_left)
        self.concluded = True
        yield Conclude()

    def recall(self, memory: PlugInMemory) -> None:
        """Go on from this memory, and add to it when the rounds have ended."""
        self._memory = memory
        if self._start.plug_in:
            self._measurements.memory = memory.recall(self._start.plug_in)

    @property
    def options_read(self) -> list[str] | UnsetType:
        return self._measurements.options.asked if self._start.options else UNSET

    def stamped(self, message: Sent) -> Sent:
        """The message as it leaves now."""
        return message

    def _choose_modes(self) -> Generator[Step, Any, Entries]:
        """Returns the plan to start from, in which a pair that switches has nothing."""
        last, modes = self._start.last, self._measurements.modes
        if modes is None:
            return last
        view = self._measurements.view(modes.requirement_bps, _CHOOSING)
        yield from modes.choose(self._scheme, replace(view, time_ms=int(self._start.air_ms or 0)))
        if view.context is not None:
            self._measurements.memory = view.context.memory_left
        self.direct = modes.direct
        last = without(last, {*self.direct} ^ {*(last.direct or ())})
        return structs.replace(last, direct=self.direct)

    def _pages(self) -> dialogue.Questions:
        return dict(dialogue.pages(self._start, self.direct or ()))

    def _ask(self, questions: dialogue.Questions) -> Generator[Step, Any, dict[int, Any]]:
        answers: dict[int, Any] = yield AskUes(questions)
        return answers

    def _hear(self, wanted: Wanted) -> Generator[Step, Any, None]:
        yield AwaitX2(wanted)

    def _order_ues(self) -> Generator[Step, Any, None]:
        """The one grant of an allocator that decides alone."""
        yield from self._ask(dialogue.orders(self.updates[-1].allocation, self._ue_ids))
        yield from self._grant()

    def _grant(self) -> Generator[Step, Any, None]:
        """The exchange of a grant has ended."""
        yield Acknowledge(self._ue_ids)

    def _view_for(self, soundings: dict[int, RateRequest]) -> RelayView:
        return self._measurements.view({ue: s.requirement_bps for ue, s in soundings.items()})

    def _begin(self, last: Entries) -> None:
        """Set the allocator up for the UEs that are still there."""
        present = {ue: s for ue, s in self._soundings.items() if ue not in self.lost_ues}
        self._view = view = self._view_for(present)
        self._ue_ids: list[int] = view.ue_ids.tolist()
        self._last = from_entries([last], view.ue_ids, self._start.rbs)
        self._stop_rule = StopRule()
        scheme = self._scheme
        self._allocator = scheme(view) if issubclass(scheme, StableMatching) else PlugIn(scheme)

    def _move(self) -> Generator[Step, Any, bool]:
        """This relay's turn. It starts over if a UE is lost on the way."""
        allocation: Allocation | None = None
        while allocation is None or not self.lost_ues.isdisjoint(self._ue_ids):
            if not self.lost_ues.isdisjoint(self._ue_ids):
                self._begin(self.updates[-1].allocation)
            turn = make_turn(self._view, self.round, self._last, self.inbox.neighbours(self.round))
            if not self._ue_ids:
                allocation = self._last
            elif isinstance(self._allocator, PlugIn):
                allocation = yield Compute(partial(self._allocator.allocate, turn))
            else:
                allocation = yield from self._negotiate(self._allocator, turn)
        settled = self._stop_rule.settled(turn, allocation)
        self._last, self.figures = allocation, dict(allocation.figures)
        yield self._update(allocation, settled)
        if isinstance(self._allocator, StableMatching):
            yield from self._grant()
        return settled

    def _negotiate(
        self, allocator: StableMatching, turn: Turn
    ) -> Generator[Step, Any, Allocation | None]:
        steps = allocator.negotiate(turn)
        step = next(steps)
        while True:
            answers = yield from self._ask(dialogue.questions(step, self._ue_ids))
            if len(answers) < len(self._ue_ids):
                return None
            try:
                step = steps.send([answers[ue] for ue in self._ue_ids])
            except StopIteration as end:
                allocation: Allocation = end.value
                return allocation

    def _update(self, allocation: Allocation, settled: bool) -> X2Update:
        note = {name: values.tolist() for name, values in allocation.note.items()}
        entries = to_entries(allocation, self._view.ue_ids)
        if self.direct is not UNSET:
            entries = structs.replace(entries, direct=self.direct)
        update = X2Update(round=self.round, allocation=entries, settled=settled, note=note)
        self.updates.append(self.stamped(update))
        return self.updates[-1]
