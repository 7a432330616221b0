"""The eNB of a run in real time. Epochs are worked out ahead, and recorded once they have aired.

If an epoch is not ready when it is due, air time waits for it, and that is counted as lateness.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from msgspec import UNSET

from cellcore import result
from cellcore.air.gains import Singles
from cellcore.protocol.member import Identity
from cellcore.protocol.messages import BOOKED, LIVE, Hello, Message, relay_name, ue_name
from cellcore.protocol.traffic import Census, Schedule, Schedules, Usage
from cellcore.scenario.cell import Cell
from enb.epoch import OpenEpoch
from enb.features import objection_to
from enb.machine import Enb
from enb.registry import Peer
from enb.timed.epoch import TimedEpoch
from enb.timed.live_books import LiveBooks

LEAST_LEAD_MS = 300
MOST_EPOCHS_AHEAD = 5  # nodes keep checkpoints for a few more than that


@dataclass
class Ahead:
    """An epoch that has been worked out, and is not yet recorded."""

    number: int
    start_ms: int
    end_ms: int
    bits: dict[int, Singles]  # by UE with real traffic: [hop, millisecond]
    record: result.Epoch | None = None
    asked: set[int] | None = None  # the UEs whose usage is still to come


class RealTimeEnb(Enb):
    def __init__(
        self,
        cell: Cell,
        identity: Identity,
        trace: bool = False,
        history: Iterable[result.Epoch] = (),
        restarted: bool = False,
    ) -> None:
        self._books = LiveBooks(cell.channel.ues)
        super().__init__(cell, identity, trace, map(self._books.recall, history), restarted)
        self._ahead: deque[Ahead] = deque()
        self._usage: dict[int, Usage] = {}  # for the first of those
        self._lead_ms = LEAST_LEAD_MS  # so much is worked out ahead, or one epoch if that is longer
        self._origin_s = math.nan  # of the clock that nodes follow
        self._shift_ms = 0.0  # air time is that clock plus this

    def objection(self, hello: Hello) -> str:
        return objection_to(hello, self._cell.scenario, real_time=True)

    def _aired_at(self, air_ms: float) -> float:
        return self._origin_s + (air_ms - self._shift_ms) / 1000

    def _real_ues(self) -> dict[int, Peer]:
        """Those with real traffic, the lost ones too."""
        peers = [(ue, self.peers.get(name)) for name, ue in self.ue_ids.items()]
        return {ue: peer for ue, peer in peers if peer and LIVE in peer.hello.features}

    # Working ahead

    def _due_at(self) -> float:
        if not self._ahead:
            return super()._due_at()
        if self._course.finished or len(self._ahead) >= MOST_EPOCHS_AHEAD:
            return math.inf
        last = self._ahead[-1]
        return self._aired_at(min(last.start_ms, last.end_ms - self._lead_ms))

    def _on_open(self, epoch: OpenEpoch) -> None:
        """A UE's new relay takes its packets over at once, for the epochs still to air too."""
        assert isinstance(epoch, TimedEpoch)
        epoch.watched = [ue for ue, peer in self._real_ues().items() if peer.live]
        if self._ahead:
            self._send_schedules(epoch)

    def _on_closed(self, epoch: OpenEpoch) -> None:
        assert isinstance(epoch, TimedEpoch) and epoch.end_ms is not None
        # The work on an epoch grows with its length, and a long one may follow a short one.
        self._lead_ms = max(self._lead_ms, (epoch.end_ms - epoch.start_ms) // 2)
        if math.isnan(self._origin_s):
            self._origin_s, self._shift_ms = self.now, epoch.start_ms - LEAST_LEAD_MS
        elif (late_ms := 1000 * (self.now - self._aired_at(epoch.start_ms))) > 0:
            self._shift_ms -= late_ms
            self._books.late_ms += late_ms
            behind = f"air time is {self._books.late_ms:,.0f} ms behind the wall clock"
            self.remind("late", f"the cell does not keep up: {behind}", "warning")
        bits = dict(zip(epoch.watched, np.concatenate(epoch.watched_bits, axis=2), strict=True))
        self._ahead.append(Ahead(epoch.number, epoch.start_ms, epoch.end_ms, bits))
        self._send_schedules(epoch)

    def _send_schedules(self, epoch: TimedEpoch) -> None:
        """Each holds all that is known of the future, so the newest replaces any that is lost."""
        scenario, first, last = self._cell.scenario, self._ahead[0], self._ahead[-1]
        clock_ms = 1000 * (self.now - self._origin_s)
        from_ms = int(min(max(clock_ms + self._shift_ms, first.start_ms), last.end_ms))
        hops: dict[str, list[Schedule]] = {}
        for ue in epoch.watched:
            known = [a.bits.get(ue, np.zeros((2, a.end_ms - a.start_ms))) for a in self._ahead]
            both = np.concatenate(known, axis=1)[:, from_ms - first.start_ms :].astype("<f4")
            relay = relay_name(int(epoch.channel.relay_of[ue - 1]))
            for name, bits in zip((ue_name(ue), relay), both, strict=True):
                hops.setdefault(name, []).append(
                    Schedule(
                        ue=ue,
                        from_ms=from_ms,
                        bits=bits.tobytes(),
                        clock_ms=clock_ms,
                        shift_ms=self._shift_ms,
                        buffer_bits=scenario.buffer_bits,
                        return_ms=scenario.return_delay_ms,
                    )
                )
        for name, own in hops.items():
            if peer := self.live(name):
                self.order(peer, Schedules(own))

    # Recording

    def _publish(self, record: result.Epoch) -> None:
        next(a for a in self._ahead if a.number == record.epoch).record = record
        self.set_timer(self._advance, self.now)

    def on_news(self, peer: Peer, message: Message, answered: Message | None = None) -> None:
        ue = self.ue_ids.get(peer.name)
        if not isinstance(message, Usage) or ue != message.flow.ue:
            super().on_news(peer, message, answered)
        elif self._ahead and self._ahead[0].number == message.epoch:
            self._usage.setdefault(ue, message)
            self._advance()

    def _advance(self) -> None:
        while self._ahead and self.stopping is None and (record := self._ahead[0].record):
            first = self._ahead[0]
            if first.asked is None:
                if self.now < self._aired_at(first.end_ms):
                    self.set_timer(self._aired, self._aired_at(first.end_ms))
                    break
                first.asked = set()
                for ue, peer in self._real_ues().items():
                    if peer.live and ue not in self._usage:
                        first.asked.add(ue)
                        booked = self._books.booked[ue] if BOOKED in peer.hello.features else UNSET
                        self.order(peer, Census(booked), first.number)
            if first.asked - self._usage.keys():
                break
            super()._publish(self._books.complete(record, self._usage, self._real_ues()))
            self._ahead.popleft()
            self._usage = {}
        super()._advance()

    def _aired(self) -> None:
        self._advance()

    def on_lost(self, peer: Peer, stopped: bool) -> None:
        if self._ahead and self._ahead[0].asked:
            self._ahead[0].asked.discard(self.ue_ids.get(peer.name, 0))
        super().on_lost(peer, stopped)

    def _restart_epoch(self) -> None:
        """Nodes forget their orders with the session."""
        super()._restart_epoch()
        if self._ahead:
            self._ahead[0].asked = None

    @property
    def recorded(self) -> int:
        return self._course.closed - len(self._ahead)
