"""One UE's two queues under a scheduler. The relay forwards bits as they come.

Both move in whole subframes and whole bits. A packet counts as in the UE's queue until its last bit
has crossed hop 1, and as in the relay's until its last bit has crossed hop 2.
"""

from collections import deque

from cellcore.traffic.queue import Backlog, QueuedPacket


class Buffers:
    """A UE's queue and its queue at the relay. The first drops what does not fit. The second drops
    nothing, as the relay takes no more than it has room for."""

    direct = False

    def __init__(self, room_bits: int, at_ue: Backlog, at_relay: Backlog) -> None:
        self._room_bits = room_bits
        self._at_ue, self._at_relay = deque(at_ue.packets), deque(at_relay.packets)
        self.ue_bits = sum([bits for _, bits in at_ue.packets])
        self.relay_bits = sum([bits for _, bits in at_relay.packets])
        self.under_way_bits = 0  # under HARQ, those that need no new grant for now
        # Of the first packet that has yet to cross each hop.
        self._hop1_bits = int(at_ue.head_sent_bits)
        self._hop2_bits = min(int(at_relay.head_sent_bits), self.relay_bits + self._hop1_bits)

    @property
    def unsent_bits(self) -> tuple[int, int]:
        """What each hop could carry now, if it had the capacity."""
        held_bits = self.relay_bits + self._hop1_bits - self._hop2_bits
        return max(min(self.ue_bits - self._hop1_bits, self._room_bits - held_bits), 0), held_bits

    def status(self) -> tuple[int, float]:
        """The bits that wait for a grant, and when the oldest was offered."""
        oldest = self._at_relay or self._at_ue
        bits = self.ue_bits + self.relay_bits - self._hop2_bits - self.under_way_bits
        return bits, oldest[0][0] if oldest else 0.0

    def fits(self, bits: int) -> bool:
        return self.ue_bits + bits <= self._room_bits

    def offer(self, packet: QueuedPacket) -> bool:
        if self.ue_bits + packet[1] > self._room_bits:
            return False
        self._at_ue.append(packet)
        self.ue_bits += packet[1]
        return True

    def carry(self, hop1_bits: int, hop2_bits: int) -> list[QueuedPacket]:
        """One subframe with these capacities. Returns the packets that arrived.

        It runs for every grant, so it spells out `unsent_bits` and calls nothing.
        """
        at_ue, at_relay, arrived = self._at_ue, self._at_relay, []
        ue_bits, relay_bits, sent_bits = self.ue_bits, self.relay_bits, self._hop1_bits
        room_to = self._room_bits - relay_bits + self._hop2_bits
        hop1_bits += sent_bits
        hop1_bits = hop1_bits if hop1_bits < ue_bits else ue_bits
        hop1_bits = hop1_bits if hop1_bits < room_to else room_to
        hop1_bits = hop1_bits if hop1_bits > sent_bits else sent_bits
        hop2_bits += self._hop2_bits
        hop2_bits = hop2_bits if hop2_bits < relay_bits + hop1_bits else relay_bits + hop1_bits
        while at_ue and (bits := at_ue[0][1]) <= hop1_bits:
            at_relay.append(at_ue.popleft())
            hop1_bits, ue_bits, relay_bits = hop1_bits - bits, ue_bits - bits, relay_bits + bits
        while at_relay and (bits := at_relay[0][1]) <= hop2_bits:
            arrived.append(at_relay.popleft())
            hop2_bits, relay_bits = hop2_bits - bits, relay_bits - bits
        self.ue_bits, self.relay_bits = ue_bits, relay_bits
        self._hop1_bits, self._hop2_bits = hop1_bits, hop2_bits
        return arrived

    def backlogs(self) -> tuple[Backlog, Backlog]:
        """At the UE and at the relay."""
        return (
            Backlog(tuple(self._at_ue), float(self._hop1_bits)),
            Backlog(tuple(self._at_relay), float(self._hop2_bits)),
        )
