"""The packets of one cell in an environment: from the sources, through the queues of both hops."""

import math
from bisect import bisect_left
from itertools import chain
from typing import Any

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.channel.movement import Movement
from cellcore.config.arrays import Bools, Float32s, Ints
from cellcore.config.rules import ue_name
from cellcore.traffic.batch import QueueBatch, newly_offered
from cellcore.traffic.queue import QueuedPacket
from cellcore.traffic.sources import offered
from enb.timed.profiles import profiles_of

_NEVER = (math.inf, math.inf)
_AHEAD_MS = 1000  # a source is asked for this much at once


class CellFlows:
    """Every UE's traffic. A UE joins at an epoch's start, and loses its queues when it leaves."""

    def __init__(self, cell: Cell, movement: Movement) -> None:
        self._profiles, ues = profiles_of(cell), cell.channel.ues
        self._stays_ms = [[*stays, _NEVER] for stays in movement.stays_ms]  # those yet to end
        self._saturated = [profile.load.traffic == "saturated" for profile in self._profiles]
        self._hops = [QueueBatch([p.load.buffer_bits for p in self._profiles]) for _ in range(2)]
        self.attached: Bools = np.zeros(ues, bool)
        self._coming: list[list[QueuedPacket]] = [[] for _ in range(ues)]
        self._asked_ms = [0.0] * ues  # up to when `_coming` is known
        self._carried = np.zeros((3, ues))  # in the last air time: bits, packets, and their delays
        self._counted = np.zeros((2, ues), np.int64)  # bits so far: queued and dropped

    def open(self, start_ms: int) -> None:
        for ue, stays in enumerate(self._stays_ms):
            while stays[0][0] <= start_ms:
                enters_ms, leaves_ms = stays[0]
                if not self.attached[ue]:
                    self._hops[0].offer(ue, self._waiting(ue, enters_ms, start_ms))
                    self.attached[ue] = True
                if start_ms < leaves_ms:
                    break
                for hop in self._hops:
                    hop.clear(ue)
                self.attached[ue] = False
                del stays[0]

    def queued_bits(self) -> Ints:
        queued: Ints = np.add(self._hops[0].bits, self._hops[1].bits)
        return queued

    def carry(self, start_ms: int, bits: Float32s) -> None:
        """Let the capacities [ue, hop, ms] go by."""
        (first, second), end_ms = self._hops, start_ms + bits.shape[2]
        first.extend(start_ms, bits[:, 0])
        second.extend(start_ms, bits[:, 1])
        new: list[list[QueuedPacket]] = []
        for ue, attached in enumerate(self.attached.tolist()):
            if attached and self._saturated[ue]:
                first.replace_leaving(ue, self._stays_ms[ue][0][1])
            new.append(self._offered(ue, end_ms) if attached and not self._saturated[ue] else [])
        packets, ue_of, at_ms = second.serve(first.serve(newly_offered(new)))
        born_ms, sizes = np.fromiter(chain.from_iterable(packets), float).reshape(-1, 2).T
        for total, each in zip(self._carried, (sizes, None, at_ms - born_ms), strict=True):
            total[:] = np.bincount(ue_of, each, len(new))

    def counts(self, from_ms: int, to_ms: int) -> dict[str, Any]:
        """[ue] Keys of `info`, for that air time. Nothing is counted while no time passes."""
        before, (first, second) = self._counted, self._hops
        queued = self.queued_bits()
        if to_ms > from_ms:
            self._counted = np.array([queued, np.add(first.dropped_bits, second.dropped_bits)])
        more_queued, dropped = self._counted - before
        bits, packets, delay_sum_ms = self._carried * (to_ms > from_ms)
        carried = bits.astype(np.int64)
        # Packets wait in order of age, and the older ones at the relay.
        oldest_ms = [
            (b or a or [(to_ms, 0)])[0][0]
            for a, b in zip(first.packets, second.packets, strict=True)
        ]
        return {
            "air_ms": np.full(len(queued), to_ms - from_ms),
            "offered_bits": carried + dropped + more_queued,
            "carried_bits": carried,
            "dropped_bits": dropped,
            "queued_bits": queued,
            "delay_mean_ms": delay_sum_ms / np.maximum(packets, 1),
            "waiting_ms": to_ms - np.array(oldest_ms, float),
        }

    def _waiting(self, ue: int, enters_ms: float, start_ms: int) -> list[QueuedPacket]:
        """What a UE has been offered when it joins."""
        load = self._profiles[ue].load
        if self._saturated[ue]:
            return [(float(start_ms), load.packet_bits)] * (load.buffer_bits // load.packet_bits)
        self._asked_ms[ue] = enters_ms
        return self._offered(ue, start_ms)

    def _offered(self, ue: int, to_ms: int) -> list[QueuedPacket]:
        """Since the last call."""
        coming, from_ms, leaves_ms = self._coming[ue], self._asked_ms[ue], self._stays_ms[ue][0][1]
        if from_ms < to_ms and from_ms < leaves_ms:
            profile = self._profiles[ue]
            load, until_ms = profile.load, min(float(to_ms + _AHEAD_MS), leaves_ms)
            key, rate_bps = f"{load.seed} {ue_name(ue + 1)}", profile.offered_bps
            coming += offered(load.traffic, key, rate_bps, load.packet_bits, from_ms, until_ms)
            self._asked_ms[ue] = until_ms
        packets = coming[: bisect_left(coming, (to_ms,))]
        del coming[: len(packets)]
        return packets
