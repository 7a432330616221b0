"""A UE whose traffic is real. Its process stands for both ends of the flow.

A packet waits here for the first hop, goes to the relay, waits there for the second, and comes back
to be let out at the far end. The UE keeps each one until it knows its fate, and after a handover
sends the new relay those that the old one still had. While it is direct, a packet that has crossed
its one link has arrived, and it sends none until those at its relay have.
"""

import math
from collections import Counter

from msgspec import UNSET, structs

from cellcore.protocol.events import Admit, Arrival, Deliver, Event, Notice, Offered
from cellcore.protocol.fields import FlowCount
from cellcore.protocol.hop import Hop
from cellcore.protocol.member import Identity
from cellcore.protocol.messages import BOOKED, LIVE, Message, Route, TrafficConfig
from cellcore.protocol.node import stale, unexpected
from cellcore.protocol.reliable import ReliableChannel
from cellcore.protocol.traffic import CapacityTraces, Data, Packet, StatsRequest, Usage
from cellcore.traffic.delays import bin_of
from ue_agent.machine import UeNode
from ue_agent.sender import Sender

PULSE_S = 0.01
STARVED_S = 0.04  # a process that has missed its pulse for so long has not kept up


class Counts:
    """A UE's real traffic since the last census. While the host is late, packets pile up that the
    radio had no chance to carry. As many bits of the drops that follow are put down to the host."""

    def __init__(self, found_bits: int, excess_bits: int = 0) -> None:
        self.found_bits, self.excess_bits = found_bits, excess_bits
        self.offered_bits = self.carried_bits = self.dropped_bits = self.late_dropped_bits = 0
        self.delay_sum_ms = self.late_ms = 0.0
        self.delays: Counter[int] = Counter()

    def offer(self, bits: int, late: bool) -> None:
        self.offered_bits += bits
        self.excess_bits += bits * late

    def drop(self, bits: int) -> None:
        late_bits = min(bits, self.excess_bits)
        self.dropped_bits += bits
        self.late_dropped_bits += late_bits
        self.excess_bits -= late_bits

    def carry(self, bits: int, delay_ms: float) -> None:
        self.carried_bits += bits
        self.delay_sum_ms += delay_ms
        self.delays[bin_of(delay_ms)] += 1

    def include(self, earlier: "Counts") -> None:
        self.found_bits = earlier.found_bits
        self.offered_bits += earlier.offered_bits
        self.carried_bits += earlier.carried_bits
        self.dropped_bits += earlier.dropped_bits
        self.late_dropped_bits += earlier.late_dropped_bits
        self.delay_sum_ms += earlier.delay_sum_ms
        self.late_ms += earlier.late_ms
        self.delays += earlier.delays


class LiveUe(UeNode):
    features = (*UeNode.features, LIVE, BOOKED)

    def __init__(self, ue_id: int, identity: Identity) -> None:
        super().__init__(ue_id, identity)
        self._id = ue_id
        self._hop: Hop | None = None
        self._hop_session = b""
        self._lane = ReliableChannel(0)
        self._beyond: dict[int, Packet] = {}  # by id: past the first hop, and of unknown fate
        self._beyond_bits = self._next_id = 0
        self._counts = Counts(0)
        self._reported = 0, Counts(0)  # the last usage's epoch and counts
        self._return_s = 0.0
        self._warned_of_size = False
        self._pumped_at, self._behind_until = math.inf, -math.inf

    @property
    def _queued_bits(self) -> int:
        return self._beyond_bits + (self._hop.bits if self._hop else 0)

    def _sender(self, route: Route, standing: TrafficConfig) -> Sender:
        """Real packets take the place of the modelled ones."""
        silent = structs.replace(standing, load=structs.replace(standing.load, traffic="constant"))
        sender = super()._sender(structs.replace(route, requirement_bps=0.0, profile=UNSET), silent)
        sender.backlog_bits = self._queued_bits
        return sender

    def on_order(self, message: Message) -> bool:
        if isinstance(message, CapacityTraces):
            self._follow(message)
        elif isinstance(message, StatsRequest):
            self._pump()
            self.ask_enb(self._usage(message), message.epoch)
        elif super().on_order(message) and isinstance(message, Route):
            self._lane = ReliableChannel(self._lane.number + 1)
            for parcel in self._beyond.values():
                self._lane.put(parcel)
        self._pump()
        return True

    def _follow(self, schedules: CapacityTraces) -> None:
        if len(schedules.hops) != 1:
            raise unexpected(schedules)
        old, (schedule,) = self._hop, schedules.hops
        if old is not None and self._hop_session == self.session:
            old.follow(schedule, self.now)
            return
        self._hop, self._hop_session = Hop(schedule, self.now), self.session
        self._return_s = schedule.return_ms / 1000
        for parcel in old.parcels if old else ():
            self._hop.offer(structs.replace(parcel, stream=True))  # it had its place already
        if old is None:
            self.out.append(Notice("info", "on the air"))

    def on_event(self, event: Event) -> None:
        if not isinstance(event, Offered):
            super().on_event(event)
        elif (hop := self._hop) is not None:
            self._move(hop)
            counts, born_ms = self._counts, hop.air_ms(self.now)
            late = hop.stalled(self.now) or self.now < self._behind_until
            counts.offer(event.missed_bits, late=True)
            counts.drop(event.missed_bits)
            for payload, size, stream in event.packets:
                parcel = Packet(self._next_id, born_ms, born_ms, 8 * size, stream, payload)
                self._next_id += 1
                counts.offer(parcel.bits, late and not stream)
                if not hop.offer(parcel):
                    counts.drop(parcel.bits)
                    self._warn_of_size(size, hop.room_bits)
            self._pump()

    def _warn_of_size(self, size: int, room_bits: int) -> None:
        if 8 * size > room_bits and not self._warned_of_size:
            self._warned_of_size = True
            text = (
                f"a packet of {size:,} bytes with its headers is larger than the whole queue "
                f"(buffer_kb = {room_bits / 8000:g}), so all such are dropped; send smaller ones, "
                "or raise buffer_kb"
            )
            self.out.append(Notice("warning", text))

    def on_peer(self, message: Message, arrival: Arrival) -> None:
        if not isinstance(message, Data):
            super().on_peer(message, arrival)
            return
        if message.session != self.session or message.lane != self._lane.number:
            raise stale(message)
        if self._hop is not None and self._hop.mode() != (False, math.inf):
            self._move(self._hop)  # up to now, a direct link was busy with these packets
        for back in self._lane.take(message, self.now):
            if parcel := self._beyond.pop(back.id, None):
                self._beyond_bits -= parcel.bits
                if back.at_ms is None:
                    self._counts.drop(parcel.bits)
                else:
                    self._arrived(parcel, back.at_ms, back.payload)
        self._pump()

    def _move(self, hop: Hop) -> None:
        """Bring the first hop up to now."""
        if (gap_s := self.now - self._pumped_at) > STARVED_S:
            self._counts.late_ms += 1000 * (gap_s - PULSE_S) * (not hop.stalled(self.now))
            self._behind_until = self.now + PULSE_S
        self._pumped_at = self.now
        now_ms, until_ms = hop.air_ms(self.now), -math.inf
        while until_ms < now_ms:
            direct, until_ms = hop.mode()
            if direct and self._beyond:
                hop.wait(min(until_ms, now_ms))
                continue
            for parcel, at_ms in hop.leaving(min(until_ms, now_ms)):
                if direct:
                    self._arrived(parcel, at_ms, parcel.payload)
                else:
                    self._beyond[parcel.id] = parcel = structs.replace(parcel, at_ms=at_ms)
                    self._beyond_bits += parcel.bits
                    self._lane.put(parcel)
        if not self._queued_bits:
            self._counts.excess_bits = 0

    def _arrived(self, parcel: Packet, at_ms: float, payload: bytes) -> None:
        self._counts.carry(parcel.bits, max(at_ms - parcel.born_ms, 0.0))
        self.out.append(Deliver(payload))

    def _pump(self) -> None:
        if (hop := self._hop) is None:
            return
        self._move(hop)
        wake_at = min(self.now + PULSE_S, hop.next_leaves_at())
        if self._route is not None:
            for data in self._lane.due(self.now):
                self.send("relay", b"", data)
            wake_at = min(wake_at, self._lane.wake_at)
        self.set_timer(self._pump, wake_at)
        # Both queues together hold no more of a stream than one may, so neither overflows.
        room_bytes = (hop.room_bits - self._queued_bits) // 8
        self.out.append(Admit(room_bytes, hop.room_bits // 8, self._return_s))

    def _usage(self, census: StatsRequest) -> Usage:
        """An eNB that had given this UE up, or has died, has not booked the last one."""
        counts, (epoch, reported) = self._counts, self._reported
        if census.booked is not UNSET and census.booked < epoch:
            counts.include(reported)
        self._reported = census.epoch, counts
        self._counts = Counts(self._queued_bits, counts.excess_bits)
        flow = FlowCount(
            ue=self._id,
            found_bits=counts.found_bits,
            offered_bits=counts.offered_bits,
            carried_bits=counts.carried_bits,
            dropped_bits=counts.dropped_bits,
            ue_bits=self._queued_bits - self._beyond_bits,
            relay_bits=self._beyond_bits,
            delay_sum_ms=counts.delay_sum_ms,
            delays=dict(counts.delays),
        )
        return Usage(flow, counts.late_ms, counts.late_dropped_bits)
