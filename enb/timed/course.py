"""The course of a timed run: each epoch starts in air time where the one before has ended."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

from cellcore.air.chance import seed_for
from cellcore.air.gains import Air, Window
from cellcore.air.given import GivenAir
from cellcore.air.modelled import ModelledAir
from cellcore.air.traffic import SOURCES
from cellcore.protocol.fields import Load, Timing
from cellcore.protocol.messages import AirTime, EpochStart, ue_name
from cellcore.radio.arrays import Ints
from cellcore.radio.audit import LIMITS
from cellcore.result import Epoch, Flow, Ue
from cellcore.scenario.cell import Cell
from cellcore.scenario.settings import Scenario
from enb.course import Course
from enb.epoch import OpenEpoch
from enb.timed.epoch import TimedEpoch, whole_ms
from enb.timed.handover import hand_over
from enb.timed.ledger import Book

_NO_TRAFFIC: dict[str, Any] = {"offered_bits": 0, "carried_bits": 0, "dropped_bits": 0}


class AirTimeCourse(Course):
    def __init__(self, cell: Cell, history: Iterable[Epoch]) -> None:
        """It needs the whole history, to add up the flows."""
        series, self._relay_of = cell.channel.series, cell.channel.relay_of
        self.air: Air = ModelledAir(cell) if series is None else GivenAir(cell, series)
        movement = self.air.movement
        stays = zip(movement.enters_ms.tolist(), movement.leaves_ms.tolist(), strict=True)
        self._books = [
            Book(index + 1, int(self._relay_of[index]), *stay) for index, stay in enumerate(stays)
        ]
        self.start_ms, self._previous_start_ms = 0, -1
        self._window = Window(0, cell.scenario.epoch_ms)
        self._association: tuple[tuple[int, ...], Ints] | None = None  # for these relays
        # By UE id. A UE outside its track keeps its row and its flow, and costs little time.
        self._counts: dict[int, dict[str, Any]] = {}  # of the epoch closed last
        self._idle: dict[int, Ue] = {}
        self._flows: dict[int, Flow] = {}
        last = None
        for last in history:
            for book, row in zip(self._books, last.ues, strict=True):
                book.add_up(row)
        super().__init__(cell, last)
        if last is not None:
            self._relay_of = np.array([row.relay for row in last.ues])
            self._pass(last.start_ms or 0, last.granted_ms, last.end_ms or 0)
            for book in self._books:
                book.resume(last, self.start_ms)

    @property
    def finished(self) -> bool:
        return 0 < whole_ms(1000 * (self.cell.scenario.duration_s or 0)) <= self.start_ms

    def relays_of(self, members: list[int]) -> Mapping[int, int]:
        relay_of = self._associated(members).tolist()
        return {b.id: relay_of[b.id - 1] for b in self._books if b.attends(self.start_ms)}

    def open(self, ues_of: dict[int, list[int]], now: float) -> TimedEpoch:
        scenario, start_ms = self.cell.scenario, self.start_ms
        self.not_before = now + scenario.epoch_interval_s
        accounts = {
            ue: self._books[ue - 1].account(start_ms, self._previous_start_ms)
            for ues in ues_of.values()
            for ue in ues
        }
        for ue, account in accounts.items():
            if account.holder not in ues_of:
                accounts[ue] = structs.replace(account, holder=None, relay_bits=0)
        there = np.isin(np.arange(1, len(self._books) + 1), list(accounts))
        relay_of = np.where(there, self._associated(list(ues_of)), self._relay_of)
        channel = self.air.measured(start_ms, self._window if scenario.forecast else None)
        channel = replace(channel, relay_of=relay_of)
        number = self.closed + 1
        return TimedEpoch(number, channel, ues_of, now, self.air, scenario, start_ms, accounts)

    def briefings(
        self, epoch: OpenEpoch, tickets: Mapping[int, Mapping[int, bytes]]
    ) -> dict[int, EpochStart]:
        assert isinstance(epoch, TimedEpoch)
        timing, load = _timing(self.cell.scenario), _load(self.cell.scenario)
        starts = super().briefings(epoch, tickets)
        for relay, start in starts.items():
            epoch.kept[relay] = start.last
            timed = AirTime(timing, load, [epoch.accounts[ue] for ue in start.ues])
            starts[relay] = structs.replace(start, air_ms=float(epoch.start_ms), timed=timed)
        return starts

    def close(self, epoch: OpenEpoch) -> None:
        assert isinstance(epoch, TimedEpoch) and epoch.end_ms is not None
        super().close(epoch)
        flows, relays, self._counts = epoch.flows, epoch.relays, {}
        self._relay_of, self._association = epoch.channel.relay_of, None
        self._pass(epoch.start_ms, _grant_times(epoch)[0], epoch.end_ms)
        for book, relay in zip(self._books, self._relay_of.tolist(), strict=True):
            on_track = book.enters_ms < epoch.end_ms and epoch.start_ms < book.leaves_ms
            if book.id in self._idle and not on_track:
                continue
            self._idle.pop(book.id, None)
            flow, account = flows.get(book.id), epoch.accounts.get(book.id)
            count = dict(_NO_TRAFFIC) if flow is None else book.enter(flow, relay, epoch.end_ms)
            if account is None or book.id in epoch.lost_ues:
                count["dropped_bits"] += book.lose_ue()
            elif flow is None:
                book.since_ms = account.since_ms
            if book.holder not in relays or book.leaves_ms <= epoch.start_ms:
                count["dropped_bits"] += book.lose_relay()
            last_chance = book.leaves_ms <= epoch.end_ms or self.finished
            if on_track and epoch.start_ms < book.enters_ms and last_chance:
                count |= self._unheard(book, epoch.end_ms)
            self._counts[book.id] = count | book.standing(epoch.end_ms)

    def result(self, epoch: OpenEpoch) -> Epoch:
        assert isinstance(epoch, TimedEpoch)
        result = epoch.result(self.cell, self._idle)
        places = self.air.movement.place(np.array([epoch.start_ms * 1.0]))[:, 0].tolist()
        for ue, count in self._counts.items():
            book, place = self._books[ue - 1], places[ue - 1]
            idle = not (book.attends(epoch.start_ms) or any(count.values()))
            if book.attends(epoch.start_ms) and self.cell.channel.tx_xy_m is not None:
                count |= {"x_m": round(place.real, 3), "y_m": round(place.imag, 3)}
            result.ues[ue - 1] = row = result.ues[ue - 1].replaced(**count)
            book.add_up(row)
            self._flows[ue] = book.flow()
            if idle:
                self._idle[ue] = row
        granted_ms, decided_ms = _grant_times(epoch)
        *above, looks = epoch.above_limits.tolist()
        return result.replaced(
            start_ms=epoch.start_ms,
            granted_ms=granted_ms,
            decided_ms=decided_ms,
            end_ms=epoch.end_ms,
            above_limit_share={
                name: count / max(looks, 1) for name, count in zip(LIMITS[-2:], above, strict=True)
            },
            flows=list(self._flows.values()),
        )

    def _unheard(self, book: Book, end_ms: int) -> dict[str, Any]:
        """A UE joins at an epoch's start. What it offers must not hang on whether one comes."""
        load = _load(self.cell.scenario)
        room_bits = load.buffer_bits - load.buffer_bits % load.packet_bits
        if load.traffic == "saturated":
            return book.offer_unheard(room_bits, room_bits, end_ms)
        per_ms = self.cell.requirement_bps[book.id - 1] / 1000 / load.packet_bits
        times = SOURCES[load.traffic](
            f"{load.seed} {ue_name(book.id)}", per_ms, book.enters_ms, min(book.leaves_ms, end_ms)
        )
        return book.offer_unheard(load.packet_bits * sum(1 for _ in times), room_bits, end_ms)

    def _associated(self, members: list[int]) -> Ints:
        if self._association is None or self._association[0] != tuple(members):
            scenario = self.cell.scenario
            relay_of = hand_over(self.air, scenario, self._relay_of, members, self.start_ms)
            self._association = tuple(members), relay_of
        return self._association[1]

    def _pass(self, start_ms: int, granted_ms: int | None, end_ms: int) -> None:
        """The next epoch's grants are expected as late as this one's, and to hold as long."""
        self._previous_start_ms, self.start_ms = start_ms, end_ms
        first_ms = end_ms if granted_ms is None else granted_ms
        self._window = Window(first_ms - start_ms, end_ms - start_ms)


def _grant_times(epoch: TimedEpoch) -> tuple[int | None, int | None]:
    """When the first and the last took effect. None stands for after the end of the run."""
    serving = [relay for relay in epoch.relays if epoch.ues_of[relay]] or epoch.relays
    times = [at_ms for relay in serving for at_ms, _ in epoch.grants[relay]]
    first_ms, last_ms, end_ms = min(times), max(times), epoch.end_ms or 0
    return first_ms if first_ms <= end_ms else None, last_ms if last_ms <= end_ms else None


def _timing(scenario: Scenario) -> Timing:
    return Timing(
        signalling_ms=scenario.signalling_delay_ms,
        x2_ms=scenario.x2_delay_ms,
        compute_ms=scenario.compute_ms,
        loss=scenario.signalling_loss,
        seed=seed_for("signalling", scenario.seed),
    )


def _load(scenario: Scenario) -> Load:
    return Load(
        traffic=scenario.traffic,
        packet_bits=scenario.packet_bits,
        buffer_bits=scenario.buffer_bits,
        fading_margin=scenario.fading_margin,
        backlog_boost=scenario.backlog_boost,
        seed=seed_for("traffic", scenario.seed),
    )
