"""The messages that carry traffic in a timed run. `messages.py` has the rules for all."""

from typing import Annotated

from msgspec import UNSET, Meta, UnsetType

from cellcore.protocol.fields import (
    Amount,
    Count,
    Delay,
    Finite,
    FlowCount,
    Ms,
    PacketBits,
    Part,
    Timeliness,
    UeContext,
    UeId,
    WholeMs,
    Word,
)
from cellcore.protocol.messages import Message, X2Probe, X2Query, X2Update, name_types

# Modelled packets


class Capacity(Message, frozen=True, tag="capacity"):
    """The eNB → a relay: the air from `air_ms` on. Answered by `receipt`, and later by `tally`."""

    end_ms: WholeMs
    last: bool  # of this epoch
    bits: bytes  # little-endian float32 [own UE, hop, millisecond]; a direct link's on both hops


class Uplink(Message, frozen=True, tag="uplink"):
    """A relay → a UE: its first hop from `air_ms` on. Answered by `packets`."""

    last: bool  # of this epoch
    bits: bytes  # little-endian float32 [millisecond]


class Packets(Message, frozen=True, tag="packets"):
    """A UE → its relay: the packets that crossed, and its counts for this epoch so far."""

    born_ms: list[Ms]  # when each was offered
    sent_ms: list[Ms]  # and when its last bit reached the relay
    found_bits: Count  # in its queue when the epoch began
    offered_bits: Count
    dropped_bits: Count
    queued_bits: Count
    bits: list[PacketBits] | UnsetType = UNSET  # of each, unless all have `packet_bits`
    timeliness: Timeliness | UnsetType = UNSET  # of its own queue, unless there is nothing to tell


class TrafficReport(Message, frozen=True, tag="tally"):
    """A relay → the eNB: this epoch's traffic up to `air_ms`. Answered by `receipt`."""

    flows: list[FlowCount]
    silent_ues: list[UeId]
    options_read: list[Word] | UnsetType = UNSET  # the names that its scheduler has asked for


class X2Fetch(Message, frozen=True, tag="x2-fetch"):
    """A UE's new relay asks the old one for its queue. Answered by `x2-queue`."""

    ue: UeId
    account: UeContext


class X2Queue(Message, frozen=True, tag="x2-queue"):
    """That queue; empty if the old relay has lost it."""

    ue: UeId
    born_ms: list[Ms]  # when each packet was offered
    head_sent_bits: Amount  # of the first one
    bits: list[PacketBits] | UnsetType = UNSET  # of each, unless all have `packet_bits`


# Real packets


class CapacityTrace(Part, frozen=True):
    """The capacities of one hop of a UE with real traffic, as far ahead as they are known."""

    ue: UeId
    from_ms: WholeMs
    bits: bytes  # little-endian float32 [millisecond]
    clock_ms: Ms  # the eNB's own clock, as it sends this
    shift_ms: Finite  # air time is that clock plus this
    buffer_bits: Count
    return_ms: Delay
    # From when to when it is direct. Both hops then have the capacity of its one link.
    direct_ms: list[tuple[WholeMs, WholeMs]] | UnsetType = UNSET


class CapacityTraces(Message, frozen=True, tag="schedules"):
    """The eNB → a UE, its first hop, or a relay, its UEs' second. Answered by `receipt`."""

    hops: list[CapacityTrace]


class Packet(Part, frozen=True):
    """A real packet."""

    id: Count
    born_ms: Ms
    at_ms: Ms | None  # when it had crossed its last hop; nil if the relay has dropped it
    bits: Annotated[int, Meta(ge=8, le=2**20)]  # on the air
    stream: bool  # it is never dropped
    payload: Annotated[bytes, Meta(max_length=2**17)]  # only the UE reads it


class Data(Message, frozen=True, tag="data"):
    """Either way between a UE and its relay. What is not confirmed is sent again."""

    lane: Count  # the UE begins a higher one with each `route`
    first: Count  # how many parcels have gone before these, in this lane and direction
    received: Count  # how many have come in the other direction
    parcels: list[Packet]


class StatsRequest(Message, frozen=True, tag="census"):
    """The eNB → a UE, when an epoch has aired. Answered by `receipt`, and by `usage`."""

    booked: Count | UnsetType = UNSET  # the epoch of the UE's last `usage` that the eNB has counted


class Usage(Message, frozen=True, tag="usage"):
    """A UE → the eNB: its real traffic since the last one booked. Answered by `receipt`."""

    flow: FlowCount
    late_ms: Amount  # for how long its process did not get to run
    late_dropped_bits: Count


X2_MESSAGES = (X2Update, X2Query, X2Probe, X2Fetch, X2Queue)

name_types()
