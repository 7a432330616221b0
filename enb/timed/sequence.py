"""The course of a timed run: each epoch starts in air time where the one before has ended."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

from cellcore.channel.association import hand_over
from cellcore.channel.cell import Cell
from cellcore.channel.given import GivenChannel
from cellcore.channel.model import ChannelModel, Window
from cellcore.channel.modelled import ModelledChannel
from cellcore.config.arrays import Ints
from cellcore.config.kernels import load_kernels
from cellcore.config.keyed_random import seed_for
from cellcore.config.settings import Scenario
from cellcore.config.units import whole_ms
from cellcore.phy.audit import LIMITS
from cellcore.phy.discovery import Discovery
from cellcore.protocol.fields import Timing
from cellcore.protocol.messages import EpochStart, TimedStart
from cellcore.scoring.record import with_flows
from cellcore.scoring.result import Epoch, Flow, Ue
from enb.sequence import EpochSequence
from enb.timed.epoch import TimedEpoch
from enb.timed.flow_stats import FlowCounters
from enb.timed.mixed import MixedEpoch, MixedScheduledEpoch
from enb.timed.profiles import count_late, count_lost, count_stranded, count_unheard, profiles_of
from enb.timed.scheduled import ScheduledEpoch

_NO_TRAFFIC: dict[str, Any] = {"offered_bits": 0, "carried_bits": 0, "dropped_bits": 0}


class TimedSequence(EpochSequence[TimedEpoch]):
    """The epochs of a timed run, and each UE's traffic through them."""

    def __init__(self, cell: Cell, history: Iterable[Epoch]) -> None:
        """It needs the whole history, to add up the flows."""
        series, self._relay_of = cell.channel.series, cell.channel.relay_of
        self.model: ChannelModel = (
            ModelledChannel(cell) if series is None else GivenChannel(cell, series)
        )
        self._counters = [
            FlowCounters(index + 1, int(self._relay_of[index]), stays_ms)
            for index, stays_ms in enumerate(self.model.movement.stays_ms)
        ]
        self._profiles = profiles_of(cell)
        self._mixed = any(kind != cell.scenario.traffic for kind in cell.traffic)
        planned = MixedEpoch if cell.has_modes else TimedEpoch
        scheduled = MixedScheduledEpoch if cell.has_modes else ScheduledEpoch
        self._kind = scheduled if cell.scenario.scheduler else planned
        if cell.scenario.scheduler:
            load_kernels()
        self.start_ms, self._previous_start_ms = 0, -1
        self._window = Window(0, cell.scenario.epoch_ms)
        self._association: tuple[tuple[int, ...], Ints] | None = None  # for these relays
        # By UE id. A UE outside its track keeps its row and its flow, and costs little time.
        self._idle: dict[int, Ue] = {}
        self._flows: dict[int, Flow] = {}
        last = None
        for last in history:
            for counters, row in zip(self._counters, last.ues, strict=True):
                counters.add_up(row)
        super().__init__(cell, last)
        if last is not None:
            self._relay_of = np.array([row.relay for row in last.ues])
            self._pass(last.start_ms or 0, last.granted_ms, last.end_ms or 0)
            for counters in self._counters:
                while counters.next_stay(self.start_ms):
                    pass
                counters.resume(last, self.start_ms)
        self._discovery: Discovery | None = None
        if (gains := self.model.sidelinks) is not None:
            self._discovery = Discovery(cell, self.model.movement, gains, self._previous_start_ms)
            self._forget_forced(self._allowed_modes(self._previous_start_ms))
            self._discovery.advance(self.start_ms)
            found = [each for each in self._counters if each.discovered_ms is not None]
            self._discovery.discovered_ms |= {each.id: each.discovered_ms or 0 for each in found}

    @property
    def finished(self) -> bool:
        return 0 < whole_ms(1000 * (self.cell.scenario.duration_s or 0)) <= self.start_ms

    def relays_of(self, members: list[int]) -> Mapping[int, int]:
        relay_of = self._associated(members).tolist()
        return {b.id: relay_of[b.id - 1] for b in self._counters if b.attends(self.start_ms)}

    def route_to(self, ue: int) -> dict[str, Any]:
        return super().route_to(ue) | {"profile": self._profiles[ue - 1]}

    def open(self, ues_of: dict[int, list[int]], now: float) -> TimedEpoch:
        scenario, start_ms = self.cell.scenario, self.start_ms
        self.not_before = now + scenario.epoch_interval_s
        accounts = {
            ue: self._counters[ue - 1].account(start_ms, self._previous_start_ms)
            for ues in ues_of.values()
            for ue in ues
        }
        for ue, account in accounts.items():
            if account.holder not in ues_of:
                accounts[ue] = structs.replace(account, holder=None, relay_bits=0)
        there = np.isin(np.arange(1, len(self._counters) + 1), list(accounts))
        relay_of = np.where(there, self._associated(list(ues_of)), self._relay_of)
        channel = self.model.measured(start_ms, self._window if scenario.forecast else None)
        channel = replace(channel, relay_of=relay_of)
        number = self.closed + 1
        return self._kind(number, channel, ues_of, now, self.model, scenario, start_ms, accounts)

    def briefings(
        self, epoch: TimedEpoch, tickets: Mapping[int, Mapping[int, bytes]]
    ) -> dict[int, EpochStart]:
        timing, load = _timing(self.cell.scenario), self._profiles[0].load
        starts = super().briefings(epoch, tickets)
        for relay, start in starts.items():
            epoch.kept[relay] = start.last
            accounts = [epoch.accounts[ue] for ue in start.ues]
            profiles = [self._profiles[ue - 1] for ue in start.ues]
            timed = TimedStart(timing, load, accounts, profiles, epoch.scheduling(relay))
            starts[relay] = structs.replace(start, air_ms=float(epoch.start_ms), timed=timed)
        return starts

    def _allowed_modes(self, time_ms: int | None = None) -> list[str]:
        assert self._discovery is not None
        known = self._discovery.known(self.start_ms if time_ms is None else time_ms)
        modes = zip(self.cell.d2d_mode, known, strict=True)
        return [mode if is_known else "relayed" for mode, is_known in modes]

    def close(self, epoch: TimedEpoch) -> None:
        assert epoch.end_ms is not None
        super().close(epoch)
        flows, relays, self.counts = epoch.flows, epoch.relays, {}
        self._relay_of, self._association = epoch.channel.relay_of, None
        self._pass(epoch.start_ms, _grant_times(epoch)[0], epoch.end_ms)
        if self._discovery is not None:
            self._discovery.advance(epoch.end_ms)
        for counters, relay in zip(self._counters, self._relay_of.tolist(), strict=True):
            on_track = counters.enters_ms < epoch.end_ms and epoch.start_ms < counters.leaves_ms
            if counters.id in self._idle and not on_track:
                continue
            self._idle.pop(counters.id, None)
            flow, account = flows.get(counters.id), epoch.accounts.get(counters.id)
            profile, lost_bits, held_ms = self._profiles[counters.id - 1], 0, counters.held_ms
            if flow is None:
                count = dict(_NO_TRAFFIC)
                count_stranded(count, counters, profile, epoch.end_ms)
            else:
                count = counters.enter(flow, relay, epoch.end_ms)
                count_late(count, count["dropped_bits"] - flow.dropped_bits, held_ms, profile)
            for key, joules in (("ue", epoch.energy.ue_j), ("relay", epoch.energy.relay_j)):
                count[f"{key}_energy_j"] = 0.0 if flow is None else float(joules[counters.id - 1])
            if account is None or counters.id in epoch.lost_ues:
                lost_bits += counters.lose_ue()
            elif flow is None:
                counters.since_ms = account.since_ms
            if counters.holder not in relays or counters.leaves_ms <= epoch.start_ms:
                lost_bits += counters.lose_relay()
            count_lost(count, counters, lost_bits, profile)
            while True:
                last_chance = counters.leaves_ms <= epoch.end_ms or self.finished
                if epoch.start_ms < counters.enters_ms < epoch.end_ms and last_chance:
                    count_unheard(count, counters, profile, epoch.end_ms)
                if not counters.next_stay(epoch.end_ms):
                    break
                count_lost(count, counters, counters.lose_ue() + counters.lose_relay(), profile)
            self.counts[counters.id] = (
                epoch.keys_of(counters.id) | count | counters.standing(epoch.end_ms)
            )

    def result(self, epoch: TimedEpoch) -> Epoch:
        result = epoch.result(self.cell, self._idle)
        when, receivers = np.array([epoch.start_ms * 1.0]), self.model.movement.receivers
        places = self.model.movement.place(when)[:, 0].tolist()
        far = receivers.place(when)[:, 0].tolist() if receivers else []
        for ue, count in self.counts.items():
            counters, place = self._counters[ue - 1], places[ue - 1]
            idle = not (counters.attends(epoch.start_ms) or any(count.values()))
            if counters.attends(epoch.start_ms) and self.cell.channel.tx_xy_m is not None:
                count |= {"x_m": round(place.real, 3), "y_m": round(place.imag, 3)}
                if far and self.cell.channel.is_d2d[ue - 1]:
                    place = far[ue - 1]
                    count |= {"rx_x_m": round(place.real, 3), "rx_y_m": round(place.imag, 3)}
            if self._discovery is not None:
                count["discovered_ms"] = self._discovery.discovered_ms.get(ue)
            result.ues[ue - 1] = row = result.ues[ue - 1].replaced(**count)
            counters.add_up(row)
            self._flows[ue] = counters.flow()
            if self._mixed:
                self._flows[ue].traffic = self._profiles[ue - 1].load.traffic
            if idle:
                self._idle[ue] = row
        granted_ms, decided_ms = _grant_times(epoch)
        *above, looks = epoch.above_limits.tolist()
        return with_flows(result, list(self._flows.values())).replaced(
            start_ms=epoch.start_ms,
            granted_ms=granted_ms,
            decided_ms=decided_ms,
            end_ms=epoch.end_ms,
            above_limit_share={
                name: count / max(looks, 1) for name, count in zip(LIMITS[-2:], above, strict=True)
            },
        )

    def _associated(self, members: list[int]) -> Ints:
        if self._association is None or self._association[0] != tuple(members):
            scenario = self.cell.scenario
            relay_of = hand_over(self.model, scenario, self._relay_of, members, self.start_ms)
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
