"""The course of a run: which epoch comes next, on which channel, and when all are done."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np

from cellcore.channel.association import among_members
from cellcore.channel.cell import Cell
from cellcore.channel.fading import epochs_of
from cellcore.channel.gains import Channel
from cellcore.channel.reports import reported
from cellcore.config.arrays import Ints
from cellcore.phy.powers import Allocation
from cellcore.protocol.entries import NO_ENTRIES, to_entries
from cellcore.protocol.fields import Entries
from cellcore.protocol.messages import EpochStart
from cellcore.scoring.record import allocation_of
from cellcore.scoring.result import Epoch
from enb.briefing import measurements
from enb.colouring import colour_relays
from enb.epoch import OpenEpoch
from enb.modes import with_sidelinks

AnEpoch = TypeVar("AnEpoch", bound=OpenEpoch)


class EpochSequence(ABC, Generic[AnEpoch]):
    """The epochs of one kind of run, from the first to the last."""

    def __init__(self, cell: Cell, last: Epoch | None) -> None:
        self.cell = cell
        self._requirement_bps: list[float] = cell.requirement_bps.tolist()
        self.closed = 0 if last is None else last.epoch  # epochs
        self.counts: dict[int, dict[str, Any]] = {}  # by UE id: its traffic in the last of them
        self.not_before = 0.0  # the next one waits for this time of the host
        self._held: tuple[Allocation, Ints] | None = None  # and at which relays
        self._was_direct: dict[int, bool] = {}  # by id, of those that were there and had a choice
        if last is not None:
            self._was_direct = {ue.id: ue.mode == "direct" for ue in last.ues if ue.mode}
            self._forget_forced(cell.d2d_mode)
            held = allocation_of(last.ues, cell.channel.rbs)
            shared = any(ue.present and ue.share is not None for ue in last.ues)
            relay_of = np.array([ue.relay for ue in last.ues])
            self._held = held if shared else replace(held, share=None), relay_of

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @abstractmethod
    def relays_of(self, members: list[int]) -> Mapping[int, int]:
        """The relay of each UE that is to take part in the next epoch, if these relays do."""

    @abstractmethod
    def open(self, ues_of: dict[int, list[int]], now: float) -> AnEpoch:
        """Begin the next epoch with these relays, and with those of their UEs that live."""

    def route_to(self, ue: int) -> dict[str, Any]:
        """What a UE is told of itself with its route."""
        return {"requirement_bps": self._requirement_bps[ue - 1]}

    def close(self, epoch: AnEpoch) -> None:
        self.closed += 1
        self._held = epoch.outcome, epoch.channel.relay_of
        if epoch.modes is not None and (direct := epoch.outcome.direct) is not None:
            modes = enumerate(direct.tolist(), 1)
            self._was_direct = {ue: mode for ue, mode in modes if ue not in epoch.absent}
            self._forget_forced(epoch.modes)

    def _forget_forced(self, allowed: list[str]) -> None:
        """A pair that has only just been discovered chooses without hysteresis."""
        self._was_direct = {
            u: was for u, was in self._was_direct.items() if allowed[u - 1] == "best"
        }

    def result(self, epoch: AnEpoch) -> Epoch:
        """Of the epoch that was closed last. The next may be open already."""
        return epoch.result(self.cell)

    def briefings(
        self, epoch: AnEpoch, tickets: Mapping[int, Mapping[int, bytes]]
    ) -> dict[int, EpochStart]:
        """For each relay, from the tickets of its UEs."""
        scenario = self.cell.scenario
        channel = reported(epoch.channel, scenario, epoch.number)
        colours = colour_relays(epoch.channel, list(tickets), scenario.max_turns)
        starts = {
            relay: measurements(scenario, channel, relay, colours, own, self._kept(relay, own))
            for relay, own in tickets.items()
        }
        if not self.cell.has_modes:
            return starts
        epoch.modes = modes = self._allowed_modes()
        return {
            relay: with_sidelinks(start, relay, self.cell, channel, modes, self._was_direct)
            for relay, start in starts.items()
        }

    def _allowed_modes(self) -> list[str]:
        """[ue] In the epoch that has just been opened."""
        return self.cell.d2d_mode

    def _kept(self, relay: int, ue_ids: Collection[int]) -> Entries:
        """What these UEs held at this relay when the last epoch ended."""
        if self._held is None:
            return NO_ENTRIES
        held, relay_of = self._held
        rows = [ue - 1 for ue in ue_ids if relay_of[ue - 1] == relay]
        share = None if held.share is None or not rows else held.share[rows]
        direct = None if held.direct is None else held.direct[rows]
        own = Allocation(held.power_w[rows], held.relay_power_w[rows], share, direct=direct)
        return to_entries(own, np.array(rows, np.int64) + 1)


class SnapshotSequence(EpochSequence[OpenEpoch]):
    """The epochs of a snapshot run. Time stands still in each, and the fading steps between."""

    def __init__(self, cell: Cell, history: Iterable[Epoch]) -> None:
        super().__init__(cell, next(iter(deque(history, maxlen=1)), None))
        self._channels = islice(epochs_of(cell.channel, cell.scenario), self.closed, None)
        self._channel: Channel | None = None

    @property
    def finished(self) -> bool:
        return 0 < self.cell.scenario.epochs <= self.closed

    def relays_of(self, members: list[int]) -> Mapping[int, int]:
        return dict(
            enumerate(among_members(self.cell.channel, self.cell.scenario, members).tolist(), 1)
        )

    def open(self, ues_of: dict[int, list[int]], now: float) -> OpenEpoch:
        self._channel = self._channel or next(self._channels)
        self.not_before = now + self.cell.scenario.epoch_interval_s
        channel = replace(
            self._channel,
            relay_of=among_members(self.cell.channel, self.cell.scenario, list(ues_of)),
        )
        return OpenEpoch(self.closed + 1, channel, ues_of, now)

    def close(self, epoch: OpenEpoch) -> None:
        super().close(epoch)
        self._channel = None
