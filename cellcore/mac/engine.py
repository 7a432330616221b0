"""One relay's MAC, window by window: it asks its scheduler, and then moves the true queues.

A decision for subframe t uses only what happened up to t − D, where D is the feedback delay. So up
to D subframes can be scheduled before any of their SINRs is known, and the length of a window
changes no grant.
"""

from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Float32s, Floats
from cellcore.config.options import Options
from cellcore.mac.buffers import Buffers
from cellcore.mac.envelope import Envelope
from cellcore.mac.feedback import BufferReports, ChannelReports
from cellcore.mac.interface import SchedulerView, Subframe
from cellcore.mac.links import Links
from cellcore.mac.policy import Policy
from cellcore.traffic.queue import QueuedPacket
from cellcore.traffic.stats import PacketStats


@dataclass
class MacState:
    """All of a relay's MAC that lasts from one epoch to the next, beside the queues."""

    policy: Policy
    links: Links
    buffer_reports: BufferReports
    channel_reports: ChannelReports
    options: Options = field(default_factory=Options)  # the scheduler may hold on to them
    view: SchedulerView | None = None  # the last one
    hop2_bits: dict[int, float] = field(default_factory=dict)  # by UE id, of its first packet


@dataclass
class Bearer:
    """One UE's traffic through an epoch."""

    ue: int  # its id
    buffers: Buffers
    stats: PacketStats
    fill_bits: int  # if it is saturated, the size of its packets, and else 0
    until_ms: float  # it offers nothing later
    arrived: list[tuple[QueuedPacket, float]] = field(default_factory=list)


class Mac:
    """One epoch of a relay's MAC. A UE's *row* is its place among the bearers."""

    def __init__(self, state: MacState, bearers: list[Bearer], start_ms: int) -> None:
        self._state, self._bearers, self._now_ms = state, bearers, start_ms
        self._row_of = {bearer.ue: row for row, bearer in enumerate(bearers)}
        self._arrivals: defaultdict[int, list[tuple[Bearer, QueuedPacket]]] = defaultdict(list)
        self._changes: list[tuple[int, SchedulerView | Envelope]] = []
        state.channel_reports.serve(list(self._row_of))
        state.links.serve({bearer.ue: bearer.buffers for bearer in bearers})
        state.buffer_reports.report(start_ms - 1, {b.ue: b.buffers.status() for b in bearers})

    def change(self, changes: Iterable[tuple[int, SchedulerView | Envelope]]) -> None:
        """Views and envelopes, each with the time from which it holds. Both hold from the start."""
        self._changes = sorted(changes, key=lambda change: change[0])

    def expect(self, ue: int, packets: Iterable[QueuedPacket], to_ms: int) -> None:
        """Packets that will be offered by that time."""
        bearer = self._bearers[self._row_of[ue]]
        for packet in packets:
            self._arrivals[min(int(packet[0]), to_ms - 1)].append((bearer, packet))

    def exclude(self, lost: Container[int]) -> None:
        self._row_of = {ue: row for ue, row in self._row_of.items() if ue not in lost}
        self._state.links.exclude(lost)

    def schedule(self, gains: Floats) -> tuple[NDArray[np.int16], Float32s]:
        """The next window: each RB's row or −1 [subframe, rb], and powers [hop, subframe, rb]."""
        count, _, rbs = gains.shape
        rows, hop1_w, hop2_w = [-1] * (count * rbs), [0.0] * (count * rbs), [0.0] * (count * rbs)
        state, first = self._state, 0
        views, most_w = self._in_force(count)
        reports = state.channel_reports.promise(gains, most_w, views[0].radio)
        reports = state.links.prepare(self._now_ms, reports)
        for at, view in enumerate(views):
            time_ms, first = self._now_ms + at, at * rbs
            waiting = state.buffer_reports.waiting(time_ms, self._row_of)
            subframe = Subframe(view, time_ms, waiting, reports, at)
            grants, bits = state.links.send(subframe, state.policy)
            if bits:
                state.buffer_reports.granted(time_ms, bits)
            for row, own in grants.items():
                for rb, power_w, relay_power_w in own:
                    rows[first + rb], hop1_w[first + rb] = row, power_w
                    hop2_w[first + rb] = relay_power_w
        power = np.array([hop1_w, hop2_w], np.float32).reshape(2, count, rbs)
        return np.array(rows, np.int16).reshape(count, rbs), power

    def advance(self, sinr: Floats, interference_w: Floats) -> None:
        """Let the window that was scheduled go by, at these SINRs [hop, subframe, rb]."""
        state, bearers = self._state, self._bearers
        state.channel_reports.measure(interference_w)
        for capacities in state.links.receive(self._now_ms, sinr):
            time_ms, status = self._now_ms, {}
            self._now_ms = end_ms = time_ms + 1
            for row, hop1_bits, hop2_bits in capacities:
                bearer = bearers[row]
                buffers = bearer.buffers
                for packet in buffers.carry(hop1_bits, hop2_bits):
                    bearer.arrived.append((packet, end_ms))
                if bearer.fill_bits and end_ms < bearer.until_ms:
                    while buffers.offer(packet := (float(end_ms), bearer.fill_bits)):
                        bearer.stats.offer(packet)
                status[bearer.ue] = buffers.status()
            for bearer, packet in self._arrivals.pop(time_ms, ()):
                bearer.stats.offer(packet)
                if not bearer.buffers.offer(packet):
                    bearer.stats.drop(packet)
                status[bearer.ue] = bearer.buffers.status()
            if status:
                state.buffer_reports.report(time_ms, status)

    def _in_force(self, count: int) -> tuple[list[SchedulerView], Floats]:
        """The view in each of the next subframes, and the envelope [subframe or 1, hop, ue, rb]."""
        changes, views, envelopes = self._changes, [], []
        steady = not changes or changes[0][0] >= self._now_ms + count
        for time_ms in range(self._now_ms, self._now_ms + (1 if steady else count)):
            while changes and changes[0][0] <= time_ms:
                if isinstance(change := changes.pop(0)[1], SchedulerView):
                    self._view = self._state.view = change
                else:
                    self._most_w = np.array(np.broadcast_arrays(*change))
            views.append(self._view)
            envelopes.append(self._most_w)
        return (views * count, self._most_w[None]) if steady else (views, np.array(envelopes))
