"""An epoch of a timed run at the eNB: after the relays' rounds, the air that their grants met."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from msgspec import UNSET, UnsetType

from cellcore.channel.gains import Channel
from cellcore.channel.model import ChannelModel
from cellcore.config.arrays import Float32s, Floats
from cellcore.config.settings import Scenario
from cellcore.config.units import whole_ms
from cellcore.phy.energy import EnergyMeter, of_transmissions
from cellcore.phy.medium import Medium
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.entries import NO_ENTRIES, packed, transmissions
from cellcore.protocol.fields import MAX_BATCH_MS, Entries, FlowCount, Scheduling, UeContext
from cellcore.protocol.messages import Message, Report
from cellcore.protocol.traffic import Capacity, TrafficReport
from enb.epoch import OpenEpoch

CHECKING_MS = 10  # between two looks at the interference limits
_MOST_GAINS = 2**21  # in memory at once, for each hop


class TimedEpoch(OpenEpoch):
    """An open epoch in air time. Its traffic goes in batches: capacities out, and reports back."""

    def __init__(
        self,
        number: int,
        channel: Channel,
        ues_of: dict[int, list[int]],
        started_at: float,
        model: ChannelModel,
        scenario: Scenario,
        start_ms: int,
        accounts: Mapping[int, UeContext],
    ) -> None:
        super().__init__(number, channel, ues_of, started_at)
        self.start_ms, self.accounts = start_ms, accounts
        self.end_ms: int | None = None  # once all relays have reported
        self.kept: dict[int, Entries] = {}  # what each relay has on the air at the start
        self.grants: dict[int, list[tuple[int, Entries]]] = {}
        self.above_limits = np.zeros(3, np.int64)
        self.energy = EnergyMeter(channel.ues, scenario.circuit_power_w)
        self.watched: list[int] = []  # the UEs whose capacities are kept, in batches
        self.watched_bits: list[Float32s] = []
        self._model, self._scenario, self._radio = model, scenario, scenario.radio()
        self._sent_to_ms = start_ms
        self._tallies: dict[int, TrafficReport] = {}

    @property
    def complete(self) -> bool:
        return not self.relays or (self._sent_to_ms == self.end_ms and self._all_tallied())

    @property
    def flows(self) -> dict[int, FlowCount]:
        tallies = [self._tallies[relay] for relay in self.relays]
        return {flow.ue: flow for tally in tallies for flow in tally.flows}

    def hear(self, relay: int, message: Message) -> None:
        if not isinstance(message, TrafficReport):
            if isinstance(message, Report):
                self._check_times(message)
            super().hear(relay, message)
        elif message.air_ms == self._sent_to_ms > self.start_ms:
            if [flow.ue for flow in message.flows] != self.ues_of[relay]:
                raise BadFrame("malformed", "tally: `flows` is not of the relay's UEs")
            for flow in message.flows:
                context = self.accounts[flow.ue]
                if flow.found_bits > context.ue_bits + context.relay_bits:
                    raise BadFrame("malformed", "tally: `found_bits` is more than was queued")
            self._tallies[relay] = message
            self._note_silence(relay, message.silent_ues)

    def _check_times(self, report: Report) -> None:
        times = report.granted_ms or []
        if report.air_ms is UNSET or not 0 < len(times) <= len(report.rounds):
            raise BadFrame("malformed", "report: no `air_ms`, or `granted_ms` does not fit")
        if any(a > b for a, b in pairwise([self.start_ms, *times, report.air_ms])):
            raise BadFrame("malformed", "report: `granted_ms` is out of order")

    def scheduling(self, relay: int) -> Scheduling | UnsetType:
        return UNSET

    def direct_ms(self, ue: int) -> list[tuple[int, int]]:
        """From when to when this UE was direct on the air."""
        return []

    def keys_of(self, ue: int) -> dict[str, Any]:
        """What the air has seen of this UE, as keys of its row."""
        return {}

    def orders(self) -> Iterator[tuple[int, Message]]:
        if self.relays and self.end_ms is None and super().complete:
            self.end_ms = self._read_reports()
        if self.relays and self.end_ms is not None:
            yield from self._air_orders(self.end_ms)

    def _air_orders(self, end_ms: int) -> Iterator[tuple[int, Message]]:
        """The next batch, once the last one has been reported."""
        if self._sent_to_ms == end_ms or (
            self._sent_to_ms > self.start_ms and not self._all_tallied()
        ):
            return
        from_ms, to_ms = self._sent_to_ms, min(self._sent_to_ms + MAX_BATCH_MS, end_ms)
        bits, self._sent_to_ms = self._capacities(from_ms, to_ms), to_ms
        self.watched_bits.append(bits[np.array(self.watched, np.int64) - 1])
        for relay in self.relays:
            own = packed(bits[np.array(self.ues_of[relay], np.int64) - 1], "<f4")
            yield relay, Capacity(to_ms, to_ms == self.end_ms, own, air_ms=float(from_ms))

    def _all_tallied(self) -> bool:
        tallies = [self._tallies.get(relay) for relay in self.relays]
        return all(tally is not None and tally.air_ms == self._sent_to_ms for tally in tallies)

    def _read_reports(self) -> int:
        """Note when each grant went on the air, and return when the epoch ends."""
        end_ms = self.start_ms + self._scenario.epoch_ms
        for relay in self.relays:
            report = self.reports[relay]
            times = [whole_ms(time_ms) for time_ms in report.granted_ms or []]
            self.grants[relay] = list(zip(times, report.rounds[-len(times) :], strict=True))
            end_ms = max(end_ms, whole_ms(report.air_ms or 0))
        return min(end_ms, whole_ms(1000 * (self._scenario.duration_s or 0)) or end_ms)

    def _capacities(self, from_ms: int, to_ms: int) -> Float32s:
        """[ue, hop, millisecond]"""
        channel = self.channel
        links = max(channel.ues, channel.relays * channel.rbs) * channel.relays
        edges = [*range(from_ms, to_ms, max(_MOST_GAINS // links, 1)), to_ms]
        return np.concatenate([part for a, b in pairwise(edges) for part in self._parts(a, b)], 2)

    def _parts(self, from_ms: int, to_ms: int) -> Iterator[Float32s]:
        """One for each time in which no grant changes."""
        block = self._model.during(np.arange(from_ms, to_ms, dtype=float))
        changes = {at_ms for relay in self.relays for at_ms, _ in self.grants[relay]}
        edges = sorted({from_ms, to_ms} | {at_ms for at_ms in changes if from_ms < at_ms < to_ms})
        for first_ms, end_ms in pairwise(edges):
            parts = [self._holding(relay, first_ms) for relay in self.relays]
            checked = slice((self.start_ms - first_ms) % CHECKING_MS, None, CHECKING_MS)
            there = self._model.movement.present(np.arange(first_ms, end_ms, dtype=float))
            medium = self._put_on_air(parts, there.sum(axis=1) / 1000, (end_ms - first_ms) / 1000)
            heard = medium.receive(block, slice(first_ms - from_ms, end_ms - from_ms), checked)
            self.above_limits += heard.above_limits
            yield medium.bits(heard.sinr)

    def _put_on_air(self, parts: list[Entries], ue_s: Floats, relay_s: float) -> Medium:
        """The relays' grants for `relay_s`, of which each UE is there for `ue_s` [ue]."""
        sent = transmissions(parts)
        self.energy.add(of_transmissions(sent, ue_s, relay_s))
        return Medium(sent, self.channel, self._radio)

    def _holding(self, relay: int, time_ms: int) -> Entries:
        earlier = [entries for at_ms, entries in self.grants[relay] if at_ms <= time_ms]
        return earlier[-1] if earlier else self.kept.get(relay, NO_ENTRIES)
