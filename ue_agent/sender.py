"""A UE's traffic in a timed run: its source, and its queue in front of the first hop."""

import math

from msgspec import UNSET

from cellcore.protocol.codec import BadFrame, capacities
from cellcore.protocol.fields import MAX_BATCH_MS, Timeliness
from cellcore.protocol.messages import Receipt, Route, TrafficConfig
from cellcore.protocol.packets import NOTHING_LATE, from_list, sizes, timeliness, to_list
from cellcore.protocol.scheduling import Arrivals, ArrivalsRequest, QueueUpdate
from cellcore.protocol.traffic import Packets, Uplink
from cellcore.traffic.queue import Checkpoints, Queue, QueuedPacket
from cellcore.traffic.sources import offered
from cellcore.traffic.stats import PacketStats

MAX_PACKETS_AT_ONCE = 10**8  # a bound on the work that one message can ask for


class Sender:
    """One epoch of it. Traffic that the eNB has not counted yet is offered first, to no link."""

    def __init__(
        self, name: str, route: Route, config: TrafficConfig, checkpoints: Checkpoints
    ) -> None:
        load, account, profile = config.load, config.account, route.profile
        self._load, self._checkpoints, self._start_ms = load, checkpoints, config.start_ms
        self._key = f"{load.seed} {name}"
        self._until_ms = math.inf if account.until_ms is None else account.until_ms
        self._rate_bps = profile.offered_bps if profile else route.requirement_bps
        self._stats = (
            PacketStats(profile.deadline_ms, profile.warmup_ms) if profile else PacketStats()
        )
        self._has_deadline = bool(profile)
        behind_ms, per_ms = (
            config.start_ms - account.since_ms,
            self._rate_bps / 1000 / load.packet_bits,
        )
        if behind_ms < 0 or (behind_ms + MAX_BATCH_MS) * (per_ms + 1) > MAX_PACKETS_AT_ONCE:
            raise BadFrame("malformed", "page: `since_ms` is too far from `start_ms`")
        backlog = checkpoints.find(account.since_ms, account.ue_bits)
        self._queue = Queue(load.buffer_bits, config.start_ms, backlog)
        self._found_bits, self._head_sent_bits = self._queue.bits, backlog.head_sent_bits
        self._fill(float(config.start_ms))
        if behind_ms:
            for packet in self._arrivals(account.since_ms, config.start_ms):
                self._offer(packet)
        self.backlog_bits = self._queue.bits

    # On the RBs of a plan, the UE moves its own queue.

    def send(self, uplink: Uplink) -> Packets:
        queue, bits = self._queue, capacities(uplink.bits)
        from_ms, to_ms = queue.known_to_ms, queue.known_to_ms + len(bits)
        if uplink.air_ms != from_ms or len(bits) > MAX_BATCH_MS:
            raise BadFrame("malformed", "uplink: `air_ms` leaves a gap, or `bits` is too long")
        if sum(bits) > MAX_PACKETS_AT_ONCE * self._load.packet_bits:
            raise BadFrame("malformed", "uplink: `bits` is past any link")
        queue.extend(bits, from_ms)
        sent: list[tuple[QueuedPacket, float]] = []
        for packet in self._arrivals(from_ms, to_ms):
            sent += queue.leaving(packet[0])
            self._offer(packet)
        for packet, sent_ms in queue.leaving(to_ms):
            sent.append((packet, sent_ms))
            self._fill(sent_ms)
        if uplink.last:
            self._checkpoints.save(to_ms, queue.backlog())
        late = self._timeliness(self._stats.overdue(queue.packets, to_ms))
        return Packets(
            air_ms=float(to_ms),
            born_ms=[born_ms for (born_ms, _), _ in sent],
            sent_ms=[sent_ms for _, sent_ms in sent],
            found_bits=self._found_bits,
            offered_bits=self._stats.offered_bits,
            dropped_bits=self._stats.dropped_bits,
            queued_bits=queue.bits,
            bits=sizes([packet for packet, _ in sent], self._load.packet_bits),
            timeliness=UNSET if late == NOTHING_LATE else late,
        )

    # Under a scheduler, its relay moves the queue for it through the epoch.

    def foretell(self, request: ArrivalsRequest) -> Arrivals:
        from_ms = request.air_ms or 0.0
        if not self._start_ms <= from_ms < request.end_ms <= from_ms + MAX_BATCH_MS:
            raise BadFrame("malformed", "arrivals-request: `air_ms` and `end_ms` do not fit")
        queue = to_list(self._queue.packets, self._head_sent_bits)
        return Arrivals(
            air_ms=from_ms,
            packets=to_list(self._arrivals(from_ms, request.end_ms)),
            queue=queue if from_ms == self._start_ms else None,
            found_bits=self._found_bits,
            offered_bits=self._stats.offered_bits,
            dropped_bits=self._stats.dropped_bits,
            timeliness=self._timeliness(0),
        )

    def take_back(self, update: QueueUpdate) -> Receipt:
        self._checkpoints.save(int(update.air_ms or 0), from_list(update.queue))
        return Receipt(air_ms=update.air_ms)

    def _timeliness(self, overdue: int) -> Timeliness:
        return timeliness(self._stats, overdue) if self._has_deadline else NOTHING_LATE

    def _arrivals(self, from_ms: float, to_ms: float) -> list[QueuedPacket]:
        load, span = self._load, (float(from_ms), min(float(to_ms), self._until_ms))
        if load.traffic == "saturated":
            return []
        return offered(load.traffic, self._key, self._rate_bps, load.packet_bits, *span)

    def _fill(self, time_ms: float) -> None:
        if self._load.traffic == "saturated":
            while time_ms < self._until_ms and self._queue.fits(self._load.packet_bits):
                self._offer((time_ms, self._load.packet_bits))

    def _offer(self, packet: QueuedPacket) -> None:
        self._stats.offer(packet)
        if not self._queue.offer(packet):
            self._stats.drop(packet)


def asked_bps(requirement_bps: float, backlog_bits: int, config: TrafficConfig) -> float:
    """The requirement with a margin for fading, and what would clear the backlog in a second."""
    load = config.load
    boost_bps = min(backlog_bits, load.backlog_boost * requirement_bps)
    return requirement_bps * (1 + load.fading_margin) + boost_bps
