"""The eNB's books on the epoch in progress."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
from msgspec import UNSET, UnsetType

from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel
from cellcore.config.rules import MAX_ROUNDS
from cellcore.phy.powers import Allocation
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.entries import check_entries, from_entries
from cellcore.protocol.messages import Message, Report
from cellcore.protocol.node import unexpected
from cellcore.scoring.record import NO_ROWS, epoch_result
from cellcore.scoring.result import Epoch, Relay, Traffic, Ue


@dataclass
class OpenEpoch:
    """An epoch that has begun: who takes part, and what the relays have reported."""

    number: int
    channel: Channel  # with this epoch's association
    ues_of: dict[int, list[int]]  # the relays that started it, and the UEs of each
    started_at: float
    lost_relays: set[int] = field(default_factory=set)
    lost_ues: set[int] = field(default_factory=set)
    silent: dict[int, int] = field(default_factory=dict)  # UEs that did not answer, and whom
    reports: dict[int, Report] = field(default_factory=dict)
    modes: list[str] | None = None  # [ue] what each may do, where pairs may go direct

    @property
    def relays(self) -> list[int]:
        return [relay for relay in self.ues_of if relay not in self.lost_relays]

    @property
    def complete(self) -> bool:
        return all(relay in self.reports for relay in self.relays)

    def orders(self) -> Iterator[tuple[int, Message]]:
        """What relays are to be sent now."""
        return iter(())

    def hear(self, relay: int, message: Message) -> None:
        if not isinstance(message, Report):
            raise unexpected(message)
        own = set(self.ues_of[relay])
        for entries in message.rounds:
            check_entries(entries, own, self.channel.rbs)
            if entries.direct != message.rounds[0].direct or not self._allows(entries.direct):
                raise BadFrame("malformed", "report: `direct` changes, or is not allowed")
        self.reports.setdefault(relay, message)
        self._note_silence(relay, message.silent_ues)

    def _allows(self, direct: list[int] | UnsetType) -> bool:
        if direct is UNSET or self.modes is None:
            return direct is UNSET and self.modes is None
        return all(self.modes[ue - 1] != "relayed" for ue in direct)

    def _note_silence(self, relay: int, ues: list[int]) -> None:
        self.silent |= {ue: relay for ue in ues if ue in self.ues_of[relay]}
        self.lost_ues.update(self.silent)

    @cached_property
    def absent(self) -> set[int]:
        """Once the epoch is complete."""
        present = {ue for relay in self.relays for ue in self.ues_of[relay]} - self.lost_ues
        return set(range(1, self.channel.ues + 1)) - present

    @cached_property
    def outcome(self) -> Allocation:
        """A relay or UE that was lost before the end holds nothing in it."""
        allocation = self._round(MAX_ROUNDS)
        if not self.absent:
            return allocation
        there = ~np.isin(np.arange(1, self.channel.ues + 1), list(self.absent))[:, None]
        power_w, relay_power_w = allocation.power_w * there, allocation.relay_power_w * there
        return replace(allocation, power_w=power_w, relay_power_w=relay_power_w)

    def result(self, cell: Cell, known_rows: Mapping[int, Ue] = NO_ROWS) -> Epoch:
        reports = {relay: self.reports[relay] for relay in self.relays}
        converged = all(report.converged for report in reports.values())
        count = max(len(report.rounds) for report in reports.values())
        rounds = chain(map(self._round, range(count - 1)), [self.outcome])
        return epoch_result(
            cell, self.channel, self.number, rounds, converged, self.absent, known_rows
        ).replaced(
            relays=[
                Relay(
                    id=relay,
                    present=relay in reports,
                    figures=reports[relay].figures if relay in reports else {},
                )
                for relay in range(1, self.channel.relays + 1)
            ],
            turns_per_round=max(report.turns for report in reports.values()),
            messages=_total_traffic(reports.values()),
            **({"options_read": read} if (read := self._options_read(cell)) else {}),
        )

    def _options_read(self, cell: Cell) -> dict[str, list[str]]:
        names = {name for report in self.reports.values() for name in report.options_read or ()}
        return {"allocator_options": sorted(names)} if cell.scenario.allocator_options else {}

    def _round(self, index: int) -> Allocation:
        """The cell's allocation after a round. A relay that stopped earlier stays as it is."""
        rounds = [self.reports[relay].rounds for relay in self.relays]
        parts = [own[min(index, len(own) - 1)] for own in rounds]
        return from_entries(parts, np.arange(1, self.channel.ues + 1), self.channel.rbs)


def _total_traffic(reports: Iterable[Report]) -> dict[str, Traffic]:
    total: dict[str, Traffic] = {}
    for report in reports:
        for kind, (count, size) in report.traffic.items():
            tally = total.setdefault(kind, Traffic(count=0, bytes=0))
            tally.count += count
            tally.bytes += size
    return total
