"""A UE's traffic in a timed run: its source, and its queue in front of the first hop."""

import math

from cellcore.protocol.codec import BadFrame, capacities
from cellcore.protocol.fields import MAX_BATCH_MS
from cellcore.protocol.messages import TrafficConfig
from cellcore.protocol.traffic import Packets, Uplink
from cellcore.traffic.queue import Checkpoints, Queue
from cellcore.traffic.sources import SOURCES

MAX_PACKETS_AT_ONCE = 10**8  # a bound on the work that one message can ask for


class Sender:
    """One epoch of it. Traffic that the eNB has not counted yet is offered first, to no link."""

    def __init__(
        self, name: str, requirement_bps: float, standing: TrafficConfig, checkpoints: Checkpoints
    ) -> None:
        load, account = standing.load, standing.account
        self._load, self._checkpoints = load, checkpoints
        self._key = f"{load.seed} {name}"
        self._until_ms = math.inf if account.until_ms is None else account.until_ms
        self._per_ms = requirement_bps / 1000 / load.packet_bits
        behind_ms = standing.start_ms - account.since_ms
        if behind_ms < 0 or (behind_ms + MAX_BATCH_MS) * (self._per_ms + 1) > MAX_PACKETS_AT_ONCE:
            raise BadFrame("malformed", "page: `since_ms` is too far from `start_ms`")
        backlog = checkpoints.find(account.since_ms, account.ue_bits)
        self._queue = Queue(load.buffer_bits, standing.start_ms, backlog)
        self._found_bits, self._offered_bits, self._dropped_bits = self._queue.bits, 0, 0
        if load.traffic == "saturated":
            self._fill(float(standing.start_ms))
        elif behind_ms:
            for born_ms in self._arrivals(account.since_ms, standing.start_ms):
                self._offer(born_ms)
        self.backlog_bits = self._queue.bits

    def send(self, uplink: Uplink) -> Packets:
        queue, bits = self._queue, capacities(uplink.bits)
        from_ms, to_ms = queue.known_to_ms, queue.known_to_ms + len(bits)
        if uplink.air_ms != from_ms or len(bits) > MAX_BATCH_MS:
            raise BadFrame("malformed", "uplink: `air_ms` leaves a gap, or `bits` is too long")
        if sum(bits) > MAX_PACKETS_AT_ONCE * self._load.packet_bits:
            raise BadFrame("malformed", "uplink: `bits` is past any link")
        queue.extend(bits, from_ms)
        sent = []
        if self._load.traffic == "saturated":
            for packet, sent_ms in queue.leaving(to_ms):
                sent.append((packet, sent_ms))
                self._fill(sent_ms)
        else:
            for born_ms in self._arrivals(from_ms, to_ms):
                sent += queue.leaving(born_ms)
                self._offer(born_ms)
            sent += queue.leaving(to_ms)
        if uplink.last:
            self._checkpoints.save(to_ms, queue.backlog())
        return Packets(
            air_ms=float(to_ms),
            born_ms=[born_ms for (born_ms, _), _ in sent],
            sent_ms=[sent_ms for _, sent_ms in sent],
            found_bits=self._found_bits,
            offered_bits=self._offered_bits,
            dropped_bits=self._dropped_bits,
            queued_bits=queue.bits,
        )

    def _arrivals(self, from_ms: float, to_ms: float) -> list[float]:
        source = SOURCES[self._load.traffic]
        return list(
            source(self._key, self._per_ms, float(from_ms), min(float(to_ms), self._until_ms))
        )

    def _fill(self, time_ms: float) -> None:
        while time_ms < self._until_ms and self._queue.fits(self._load.packet_bits):
            self._offer(time_ms)

    def _offer(self, born_ms: float) -> None:
        bits = self._load.packet_bits
        self._offered_bits += bits
        if not self._queue.offer((born_ms, bits)):
            self._dropped_bits += bits


def asked_bps(requirement_bps: float, backlog_bits: int, standing: TrafficConfig) -> float:
    """The requirement with a margin for fading, and what would clear the backlog in a second."""
    load = standing.load
    boost_bps = min(backlog_bits, load.backlog_boost * requirement_bps)
    return requirement_bps * (1 + load.fading_margin) + boost_bps
