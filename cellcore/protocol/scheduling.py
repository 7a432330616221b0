"""The messages of a run with a scheduler. `messages.py` has the rules for all.

Arrays are little-endian, and have single precision unless they say otherwise.
"""

from cellcore.protocol.fields import Amount, Count, Ms, PacketBits, Part, Timeliness, WholeMs
from cellcore.protocol.messages import Message, name_types


class Subframes(Message, frozen=True, tag="subframes"):
    """The eNB → a relay: what followed its last grants, and reports for the window from `air_ms`.

    Answered by `grants`. An empty window ends the epoch, and gets `receipt` and later `tally`.
    With `sidelinks`, `interference_w` has one more row for each UE, at whoever listens to it in the
    first half, and `gains` has a row for each UE to the reference user of hop 2.
    Arrays are little-endian float32.
    """

    end_ms: WholeMs
    epoch_end_ms: WholeMs
    sinr: bytes  # [hop, subframe, RB] of the window before; empty in an epoch's first
    interference_w: bytes  # [subframe, 1 + own UE, RB] likewise, at the relay and each receiver
    gains: bytes  # [subframe, 3 × own UE + 1, RB]: hop 1, hop 2, to each hop's reference users

    def in_lock_step(self) -> bool:
        return self.end_ms != self.air_ms


class SubframeGrants(Message, frozen=True, tag="grants"):
    """A relay → the eNB: who sends in the window from `air_ms`. Answered by `subframes`."""

    rows: bytes  # little-endian int16 [subframe, RB]: a UE's place among the relay's own, or −1
    power_w: bytes  # little-endian float32 [hop, subframe, RB]

    def in_lock_step(self) -> bool:
        return True


class PacketList(Part, frozen=True):
    """Packets in the order in which they were offered."""

    born_ms: list[Ms]
    bits: list[PacketBits]
    head_sent_bits: Amount = 0.0  # of the first one, if they are a queue

    def __post_init__(self) -> None:
        if len(self.born_ms) != len(self.bits):
            raise ValueError("the lists differ in length")


class ArrivalsRequest(Message, frozen=True, tag="arrivals-request"):
    """A relay → a UE: asks for its packets from `air_ms` on. Answered by `arrivals`."""

    end_ms: WholeMs


class Arrivals(Message, frozen=True, tag="arrivals"):
    """A UE → its relay: the packets that it will be offered, and how it began the epoch."""

    packets: PacketList
    queue: PacketList | None  # at the epoch's start; nil if `air_ms` is later
    found_bits: Count  # in the queue that it had kept
    offered_bits: Count  # from then up to the epoch's start
    dropped_bits: Count  # likewise
    timeliness: Timeliness  # likewise


class QueueUpdate(Message, frozen=True, tag="queue"):
    """A relay → a UE: what it has left at `air_ms`, if anything. Answered by `receipt`."""

    queue: PacketList


name_types()
