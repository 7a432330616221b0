"""Real packets at a relay: they wait for the second hop, and then go to the UE's receiver."""

import math
from collections.abc import Mapping

from msgspec import structs

from cellcore.protocol.hop import Hop
from cellcore.protocol.member import Member
from cellcore.protocol.reliable import ReliableChannel
from cellcore.protocol.traffic import CapacityTrace, CapacityTraces, Data, Packet


class LiveUes:
    """A UE's process stands for both ends of its flow, so parcels go back the way they came."""

    def __init__(self, node: Member) -> None:
        self._node = node
        self._schedules: dict[int, tuple[CapacityTrace, float]] = {}  # by UE id, with when it came
        self._ways: dict[int, tuple[bytes, ReliableChannel, Hop]] = {}  # the UE's ticket first

    def keep(self, tickets: Mapping[int, bytes]) -> None:
        """Forget the UEs that have gone. Each sends its new relay what has not arrived."""
        self._ways = {ue: way for ue, way in self._ways.items() if tickets.get(ue) == way[0]}
        self._schedules = {ue: known for ue, known in self._schedules.items() if ue in tickets}

    def follow(self, schedules: CapacityTraces) -> None:
        now = self._node.now
        for schedule in schedules.hops:
            Hop(schedule, now)  # it checks the capacities
        for schedule in schedules.hops:
            self._schedules[schedule.ue] = schedule, now
            if way := self._ways.get(schedule.ue):
                way[2].follow(schedule, now)
        self._pump()

    def hear(self, ue: int, ticket: bytes, data: Data) -> None:
        if ue not in self._schedules:
            return  # it will come again
        if ue not in self._ways or self._ways[ue][1].number < data.lane:
            self._ways[ue] = ticket, ReliableChannel(data.lane), Hop(*self._schedules[ue])
        _, lane, hop = self._ways[ue]
        if lane.number != data.lane:
            return
        for parcel in lane.take(data, self._node.now):
            _pass_on(lane, hop.leaving(parcel.at_ms or 0.0))
            if hop.bits > 2 * hop.room_bits or not hop.offer(parcel):
                lane.put(structs.replace(parcel, at_ms=None, payload=b""))
        self._pump()

    def _pump(self) -> None:
        node, wake_at = self._node, math.inf
        for ticket, lane, hop in self._ways.values():
            _pass_on(lane, hop.leaving(hop.air_ms(node.now)))
            for data in lane.due(node.now):
                node.send("server", ticket, data)
            wake_at = min(wake_at, lane.wake_at, hop.next_leaves_at())
        node.set_timer(self._pump, wake_at)


def _pass_on(lane: ReliableChannel, left: list[tuple[Packet, float]]) -> None:
    for parcel, at_ms in left:
        lane.put(structs.replace(parcel, at_ms=at_ms))
