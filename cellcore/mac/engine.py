"""One relay's MAC, window by window: it asks its scheduler, and then moves the true queues.

A decision for subframe t uses only what happened up to t − D, where D is the feedback delay. So up
to D subframes can be scheduled before any of their SINRs is known, and the length of a window
changes no grant.
"""

from collections import defaultdict
from collections.abc import Container, Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Float32s, Floats
from cellcore.config.kernels import WRITTEN, kernel
from cellcore.config.options import Options
from cellcore.mac.buffers import Buffers
from cellcore.mac.envelope import Envelope
from cellcore.mac.feedback import BufferReports, ChannelReports
from cellcore.mac.interface import Grants, SchedulerView, Subframe
from cellcore.mac.links import Links
from cellcore.mac.policy import Policy
from cellcore.traffic.queue import QueuedPacket
from cellcore.traffic.stats import PacketStats

# A window is taken in parts of so many gains, whose reports fit into the processor's cache.
_CACHED_GAINS = 2**15


@dataclass
class MacState:
    """All of a relay's MAC that lasts from one epoch to the next, beside the queues."""

    policy: Policy
    links: Links
    buffer_reports: BufferReports
    channel_reports: ChannelReports
    options: Options = field(default_factory=Options)  # the scheduler may hold on to them
    view: SchedulerView | None = None  # the last one, whose notes still hold
    hop2_bits: dict[int, float] = field(default_factory=dict)  # by UE id, of its first packet

    def __deepcopy__(self, memo: dict[int, Any]) -> "MacState":
        """An epoch replaces the other two, and changes neither."""
        changing = self.policy, self.links, self.buffer_reports, self.channel_reports, self.options
        return MacState(*deepcopy(changing, memo), self.view, self.hop2_bits)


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
        self._arrivals: defaultdict[int, list[tuple[int, QueuedPacket]]] = defaultdict(list)
        self._changes: list[tuple[int, SchedulerView | Envelope]] = []
        state.channel_reports.serve(list(self._row_of))
        state.links.serve({bearer.ue: bearer.buffers for bearer in bearers})
        state.buffer_reports.serve(list(self._row_of))
        for row, bearer in enumerate(bearers):
            state.buffer_reports.report(start_ms - 1, row, bearer.buffers.status())

    def change(self, changes: Iterable[tuple[int, SchedulerView | Envelope]]) -> None:
        """Views and envelopes, each with the time from which it holds. Both hold from the start."""
        self._changes = sorted(changes, key=lambda change: change[0])

    def expect(self, ue: int, packets: Iterable[QueuedPacket], to_ms: int) -> None:
        """Packets that will be offered by that time."""
        row = self._row_of[ue]
        for packet in packets:
            self._arrivals[int(packet[0]) if packet[0] < to_ms else to_ms - 1].append((row, packet))

    def exclude(self, lost: Container[int]) -> None:
        self._state.buffer_reports.exclude([row for ue, row in self._row_of.items() if ue in lost])
        self._state.links.exclude(lost)

    def schedule(self, gains: Float32s) -> tuple[NDArray[np.int16], Float32s]:
        """The next window: each RB's row or −1 [subframe, rb], and powers [hop, subframe, rb]."""
        (count, _, rbs), state = gains.shape, self._state
        self._rows = rows = np.empty((count, rbs), np.int16)
        power_w = np.empty((2, count, rbs), np.float32)
        views, most_w = self._in_force(count)
        waiting = np.empty((count, 2, len(self._bearers)))
        at_once = max(_CACHED_GAINS // max(gains[0].size, 1), 1)
        for first in range(0, count, at_once):
            part = gains[first : first + at_once]
            reports = state.channel_reports.promise(first, part, most_w, views[0].radio)
            reports = state.links.prepare(self._now_ms + first, reports)
            for at, promised in enumerate(zip(*reports, strict=False), first):
                subframe = Subframe(views[at], self._now_ms + at, waiting[at], promised)
                ues, bits = state.buffer_reports.read(subframe.time_ms, subframe._waiting)
                _enter(state.links.send(subframe, ues, state.policy, bits), at, rows, power_w)
        return rows, power_w

    def advance(self, sinr: Float32s, interference_w: Float32s) -> None:
        """Let the window that was scheduled go by, at these SINRs [hop, subframe, rb]."""
        state, bearers, report = self._state, self._bearers, self._state.buffer_reports.report
        state.channel_reports.measure(interference_w)
        for capacities in state.links.receive(self._now_ms, self._rows, sinr):
            time_ms = self._now_ms
            self._now_ms = end_ms = time_ms + 1
            for row, hop1_bits, hop2_bits in capacities:
                bearer = bearers[row]
                buffers = bearer.buffers
                for packet in buffers.carry(hop1_bits, hop2_bits):
                    bearer.arrived.append((packet, end_ms))
                if bearer.fill_bits and end_ms < bearer.until_ms:
                    while buffers.offer(packet := (float(end_ms), bearer.fill_bits)):
                        bearer.stats.offer(packet)
                report(time_ms, row, buffers.status())
            for row, packet in self._arrivals.pop(time_ms, ()):
                bearer = bearers[row]
                bearer.stats.offer(packet)
                if not bearer.buffers.offer(packet):
                    bearer.stats.drop(packet)
                report(time_ms, row, bearer.buffers.status())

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


@kernel
def _enter(
    grants: Grants,
    at: int,
    rows: Annotated[NDArray[np.int16], "subframe rb", WRITTEN],
    power_w: Annotated[Float32s, "hop subframe rb", WRITTEN],
) -> None:
    for rb in range(rows.shape[1]):
        rows[at, rb], power_w[0, at, rb], power_w[1, at, rb] = -1, 0, 0
    for grant in grants:
        rb = grant["rb"]
        rows[at, rb] = grant["row"]
        power_w[0, at, rb], power_w[1, at, rb] = grant["hop1_w"], grant["hop2_w"]
