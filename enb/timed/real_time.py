"""A run in real time. Epochs are worked out ahead, and recorded once they have aired.

If an epoch is not ready when it is due, air time waits for it, and that is counted as lateness.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from msgspec import UNSET

from cellcore.channel.cell import Cell
from cellcore.config.arrays import Float32s
from cellcore.config.rules import relay_name, ue_name
from cellcore.protocol.events import Output
from cellcore.protocol.messages import BOOKED, LIVE
from cellcore.protocol.node import unexpected
from cellcore.protocol.traffic import CapacityTrace, CapacityTraces, StatsRequest, Usage
from cellcore.scoring import result
from enb.registry import Peer, Registry
from enb.timed.epoch import TimedEpoch
from enb.timed.live_stats import LiveCounters

LEAST_LEAD_MS = 300
MOST_EPOCHS_AHEAD = 5  # nodes keep checkpoints for a few more than that


@dataclass
class Ahead:
    """An epoch that has been worked out, and is not yet recorded."""

    number: int
    start_ms: int
    end_ms: int
    bits: dict[int, Float32s]  # by UE with real traffic: [hop, millisecond]
    direct_ms: dict[int, list[tuple[int, int]]]  # likewise: from when to when it is direct
    record: result.Epoch | None = None
    asked: set[int] | None = None  # the UEs whose usage is still to come


class Pacer:
    """Ties an eNB's epochs to the wall clock, and books real traffic. `wake` has the eNB go on."""

    def __init__(self, enb: Registry, cell: Cell, wake: Callable[[], None]) -> None:
        self._enb, self._scenario, self._wake = enb, cell.scenario, wake
        self._aired = lambda: wake()  # a timer of its own, which the eNB's does not replace
        self.counters = LiveCounters(cell.channel.ues)
        self.ahead: deque[Ahead] = deque()
        self._usage: dict[int, Usage] = {}  # for the first of those
        self._lead_ms = LEAST_LEAD_MS  # so much is worked out ahead, or one epoch if that is longer
        self._origin_s = math.nan  # of the clock that nodes follow
        self._shift_ms = 0.0  # air time is that clock plus this

    def _aired_at(self, air_ms: float) -> float:
        return self._origin_s + (air_ms - self._shift_ms) / 1000

    def _real_ues(self) -> dict[int, Peer]:
        """Those with real traffic, the lost ones too."""
        peers = [(ue, self._enb.peers.get(name)) for name, ue in self._enb.ue_ids.items()]
        return {ue: peer for ue, peer in peers if peer and LIVE in peer.hello.features}

    # Working ahead

    def due_at(self, finished: bool) -> float:
        """When to work out one more epoch than those ahead."""
        if finished or len(self.ahead) >= MOST_EPOCHS_AHEAD:
            return math.inf
        last = self.ahead[-1]
        return self._aired_at(min(last.start_ms, last.end_ms - self._lead_ms))

    def open(self, epoch: TimedEpoch) -> None:
        """A UE's new relay takes its packets over at once, for the epochs still to air too."""
        self._epoch = epoch
        epoch.watched = [ue for ue, peer in self._real_ues().items() if peer.live]
        if self.ahead:
            self._send_schedules(epoch)

    def close(self) -> None:
        epoch = self._epoch
        assert epoch.end_ms is not None
        # The work on an epoch grows with its length, and a long one may follow a short one.
        self._lead_ms = max(self._lead_ms, (epoch.end_ms - epoch.start_ms) // 2)
        if math.isnan(self._origin_s):
            self._origin_s, self._shift_ms = self._enb.now, epoch.start_ms - LEAST_LEAD_MS
        elif (late_ms := 1000 * (self._enb.now - self._aired_at(epoch.start_ms))) > 0:
            self._shift_ms -= late_ms
            self.counters.late_ms += late_ms
            behind = f"air time is {self.counters.late_ms:,.0f} ms behind the wall clock"
            self._enb.remind("late", f"the cell does not keep up: {behind}", "warning")
        bits = {
            ue: np.concatenate([batch[row] for batch in epoch.watched_bits], axis=1)
            for row, ue in enumerate(epoch.watched)
        }
        direct_ms = {ue: epoch.direct_ms(ue) for ue in epoch.watched}
        self.ahead.append(Ahead(epoch.number, epoch.start_ms, epoch.end_ms, bits, direct_ms))
        self._send_schedules(epoch)

    def _send_schedules(self, epoch: TimedEpoch) -> None:
        """Each holds all that is known of the future, so the newest replaces any that is lost."""
        scenario, first, last = self._scenario, self.ahead[0], self.ahead[-1]
        clock_ms = 1000 * (self._enb.now - self._origin_s)
        from_ms = int(min(max(clock_ms + self._shift_ms, first.start_ms), last.end_ms))
        hops: dict[str, list[CapacityTrace]] = {}
        for ue in epoch.watched:
            known = [a.bits.get(ue, np.zeros((2, a.end_ms - a.start_ms))) for a in self.ahead]
            both = np.concatenate(known, axis=1)[:, from_ms - first.start_ms :].astype("<f4")
            direct_ms = [span for a in self.ahead for span in a.direct_ms.get(ue, ())]
            relay = relay_name(int(epoch.channel.relay_of[ue - 1]))
            for name, bits in zip((ue_name(ue), relay), both, strict=True):
                hops.setdefault(name, []).append(
                    CapacityTrace(
                        ue=ue,
                        from_ms=from_ms,
                        bits=bits.tobytes(),
                        clock_ms=clock_ms,
                        shift_ms=self._shift_ms,
                        buffer_bits=scenario.buffer_bits,
                        return_ms=scenario.return_delay_ms,
                        direct_ms=direct_ms or UNSET,
                    )
                )
        for name, own in hops.items():
            if peer := self._enb.live(name):
                self._enb.order(peer, CapacityTraces(own))

    # Recording

    def hold(self, record: result.Epoch) -> None:
        """Until its epoch has aired."""
        next(a for a in self.ahead if a.number == record.epoch).record = record
        self._enb.set_timer(self._wake, self._enb.now)

    def hear(self, peer: Peer, usage: Usage) -> None:
        if self._enb.ue_ids.get(peer.name) != usage.flow.ue:
            raise unexpected(usage)
        if self.ahead and self.ahead[0].number == usage.epoch:
            self._usage.setdefault(usage.flow.ue, usage)

    def record_aired(self) -> None:
        while self.ahead and (record := self.ahead[0].record):
            first = self.ahead[0]
            if first.asked is None:
                if self._enb.now < self._aired_at(first.end_ms):
                    self._enb.set_timer(self._aired, self._aired_at(first.end_ms))
                    break
                first.asked = set()
                for ue, peer in self._real_ues().items():
                    if peer.live and ue not in self._usage:
                        first.asked.add(ue)
                        booked = (
                            self.counters.booked[ue] if BOOKED in peer.hello.features else UNSET
                        )
                        self._enb.order(peer, StatsRequest(booked), first.number)
            if first.asked - self._usage.keys():
                break
            record = self.counters.complete(record, self._usage, self._real_ues())
            self._enb.out.append(Output("result", record))
            self.ahead.popleft()
            self._usage = {}

    def excuse(self, lost: Peer) -> None:
        if self.ahead and self.ahead[0].asked:
            self.ahead[0].asked.discard(self._enb.ue_ids.get(lost.name, 0))

    def ask_again(self) -> None:
        """Nodes forget their orders with the session."""
        if self.ahead:
            self.ahead[0].asked = None
