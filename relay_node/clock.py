"""The signalling clock: the rounds of a timed run, and the air time that each step costs.

The clock moves only by the scenario's delays and by the air times in X2 updates, so it is the same
on every host. A lost node costs no air time.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import UNSET, structs

from cellcore.allocation.interface import RelayView
from cellcore.config.keyed_random import uniform
from cellcore.config.units import whole_ms
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.fields import TrafficProfile
from cellcore.protocol.messages import EpochStart, RateRequest, Report, TimedStart, TrafficConfig
from relay_node import dialogue
from relay_node.negotiation import Negotiation, Sent
from relay_node.steps import Step
from relay_node.x2_inbox import Wanted

RETRY_MS = 8.0  # LTE's HARQ round trip: what each loss in the air costs


class TimedNegotiation(Negotiation):
    """A negotiation whose messages take air time."""

    def __init__(self, start: EpochStart, timed: TimedStart, relay_id: int) -> None:
        super().__init__(start, relay_id)
        profiles: Sequence[TrafficProfile | None] = [None] * len(start.ues)
        profiles = timed.profiles or profiles
        if start.air_ms is UNSET or not len(timed.accounts) == len(profiles) == len(start.ues):
            raise BadFrame("malformed", "epoch: `timed` needs `air_ms`, and an account for each UE")
        self._timing, self.load = timed.timing, timed.load
        self.accounts = dict(zip(start.ues, timed.accounts, strict=True))
        self.profiles = dict(zip(start.ues, profiles, strict=True))
        self.loads = {ue: own.load if own else timed.load for ue, own in self.profiles.items()}
        self.start_ms = int(start.air_ms)
        self._clock_ms = float(self.start_ms)
        self._granted_ms: list[float] = []

    def stamped(self, message: Sent) -> Sent:
        times = {"granted_ms": self._granted_ms} if isinstance(message, Report) else {}
        return structs.replace(message, air_ms=self._clock_ms, **times)

    def switch(self) -> tuple[set[int], int, set[int]]:
        """The pairs that are direct until the epoch's first grant, its time, and those after it."""
        before, after = self._start.last.direct or (), self.direct or ()
        return set(before), whole_ms(self._granted_ms[0]), set(after)

    def _advance(self, to_ms: float) -> None:
        self._clock_ms = max(self._clock_ms, to_ms)

    def _losses_ms(self, *place: int | str) -> float:
        """What it costs to get the message at that place in the epoch through."""
        timing, losses = self._timing, 0
        while timing.loss and uniform(timing.seed, self.number, *place, losses) < timing.loss:
            losses += 1
        return RETRY_MS * losses

    def _ask(self, questions: dialogue.Questions) -> Generator[Step, Any, dict[int, Any]]:
        """All UEs are asked at once, and the exchange ends with the last answer."""
        ends_ms, stamped = [self._clock_ms], {}
        for ue, question in questions.items():
            sent_ms = self._clock_ms + self._losses_ms(self.round, ue, question.type)
            stamped[ue] = structs.replace(question, air_ms=sent_ms)
            answer_ms = self._losses_ms(self.round, ue, question.type, "answer")
            ends_ms.append(sent_ms + 2 * self._timing.signalling_ms + answer_ms)
        answers = yield from super()._ask(stamped)
        self._advance(max(ends_ms))
        return answers

    def _hear(self, wanted: Wanted) -> Generator[Step, Any, None]:
        yield from super()._hear(wanted)
        for relay, update in self.inbox.heard(wanted):
            lost_ms = self._losses_ms(update.round, relay, update.type, self._relay_id)
            self._advance((update.air_ms or 0.0) + self._timing.x2_ms + lost_ms)

    def _move(self) -> Generator[Step, Any, bool]:
        self._advance(self._clock_ms + self._timing.compute_ms)
        return (yield from super()._move())

    def _grant(self) -> Generator[Step, Any, None]:
        self._granted_ms.append(self._clock_ms)
        yield from super()._grant()

    # What UEs are told, and what they tell

    def _pages(self) -> dialogue.Questions:
        signalling_ms = self._timing.signalling_ms
        return {
            ue: structs.replace(
                page,
                timed=TrafficConfig(
                    self.loads[ue], self.accounts[ue], signalling_ms, self.start_ms
                ),
            )
            for ue, page in dialogue.pages(self._start, self.direct or ()).items()
        }

    def _view_for(self, soundings: dict[int, RateRequest]) -> RelayView:
        view = super()._view_for(soundings)
        backlog_bits = [
            (soundings[ue].backlog_bits or 0) + self.accounts[ue].relay_bits
            for ue in view.ue_ids.tolist()
        ]
        backlog = np.array(backlog_bits, float)
        return replace(view, time_ms=self.start_ms, backlog_bits=backlog, hurried=self.start_ms > 0)
