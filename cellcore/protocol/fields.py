"""The types of messages' fields, and the maps that are nested in messages.

A comment beside a field is its meaning in docs/messages.md.
"""

import sys
from typing import Annotated, NamedTuple

from msgspec import UNSET, Meta, Struct, UnsetType

from cellcore.config.rules import MAX_RBS, MAX_RELAYS, MAX_UES, TrafficKind

MAX_BATCH_MS = 250  # of air time in one message

_NO_CONTROLS = r"^[^\x00-\x1f\x7f]*\Z"

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Finite = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Amount = Annotated[float, Meta(ge=0, le=1e30)]
Ms = Annotated[float, Meta(ge=0, le=1e13)]
WholeMs = Annotated[int, Meta(ge=0, le=10**13)]
RelayId = Annotated[int, Meta(ge=1, le=MAX_RELAYS)]
UeId = Annotated[int, Meta(ge=1, le=MAX_UES)]
Rb = Annotated[int, Meta(ge=0, le=MAX_RBS - 1)]
RbCount = Annotated[int, Meta(ge=1, le=MAX_RBS)]
Rbs = Annotated[list[Rb], Meta(max_length=MAX_RBS)]
Row = Annotated[list[Amount], Meta(max_length=MAX_RBS)]
Token = Annotated[bytes, Meta(max_length=32)]
Word = Annotated[str, Meta(max_length=255, pattern=_NO_CONTROLS)]
Sentence = Annotated[str, Meta(max_length=2000, pattern=_NO_CONTROLS)]
Address = Annotated[
    str, Meta(max_length=262, pattern=r"^([\w.-]*|\[[0-9a-fA-F:.]+\]):[0-9]{1,5}\Z")
]
ExitCode = Annotated[int, Meta(ge=0, le=2)]
Delay = Annotated[float, Meta(ge=0, le=1000)]
PacketBits = Annotated[int, Meta(ge=8, le=2**19)]
DelayBins = dict[Annotated[int, Meta(ge=-320, le=1400)], Count]


class Part(Struct, frozen=True, forbid_unknown_fields=True, gc=False):
    """A map in a message."""


class Entries(Part, frozen=True):
    """A relay's allocation: equally long lists, with one entry for each UE and RB in use."""

    ues: list[UeId]
    rbs: list[Rb]
    power_w: list[Amount]
    relay_power_w: list[Amount]
    share: list[Amount] | None = None  # of the time; nil without time sharing
    # With `sidelinks`: the pairs that are direct, and so send `relay_power_w` themselves.
    direct: list[UeId] | UnsetType = UNSET

    def __post_init__(self) -> None:
        count = len(self.ues)
        if not count == len(self.rbs) == len(self.power_w) == len(self.relay_power_w) or (
            self.share is not None and len(self.share) != count
        ):
            raise ValueError("the lists differ in length")


class TraceRow(NamedTuple):
    """One message that a node has received."""

    time_s: Finite
    sender: Word
    type: Word
    epoch: Count
    round: Count
    attempt: Count
    bytes: Count
    fate: Word  # `received` or `lost`
    air_ms: Ms | None = None


class Timing(Part, frozen=True):
    """What the steps of an epoch cost in air time."""

    signalling_ms: Delay
    x2_ms: Delay
    compute_ms: Delay
    loss: Annotated[float, Meta(ge=0, le=0.9)]  # the chance that a message is lost in the air
    seed: Count  # of those losses


class Load(Part, frozen=True):
    """The traffic of a cell's UEs, and how much they ask for."""

    traffic: TrafficKind
    packet_bits: Annotated[int, Meta(ge=160, le=2**19)]
    buffer_bits: Annotated[int, Meta(ge=160, le=2**25)]  # of each queue
    fading_margin: Amount
    backlog_boost: Amount
    seed: Count  # of the arrivals


class TrafficProfile(Part, frozen=True):
    """One UE's own traffic, and by when its packets are due."""

    load: Load
    offered_bps: Amount
    deadline_ms: Amount
    warmup_ms: Amount


class Timeliness(Part, frozen=True, omit_defaults=True):
    """One UE's packets against their deadline, and its traffic that was offered in the warm-up."""

    on_time: Count = 0
    late: Count = 0  # carried after the deadline, or dropped
    overdue: Count = 0  # still queued, and past the deadline
    warmup_bits: tuple[Count, Count, Count] = (0, 0, 0)  # offered, carried and dropped
    warmup_delay_sum_ms: Amount = 0.0
    warmup_delays: DelayBins = {}


class HarqConfig(Part, frozen=True):
    """How a relay's links fail. The seed keys each block's fate."""

    bler_target: Annotated[float, Meta(gt=0, lt=1)]
    seed: Count


class Scheduling(Part, frozen=True):
    """What a relay's scheduler needs for an epoch. Gains are before fading, as float64."""

    scheduler: Word
    feedback_delay_ms: Annotated[int, Meta(ge=1, le=100)]
    whole_band: bool  # whether the relay may use every RB, whatever the plan
    my_ues_to_relays: bytes  # [own, L]
    me_to_receivers: bytes  # [K]
    harq: HarqConfig | UnsetType = UNSET


class UeContext(Part, frozen=True):
    """The eNB's context of one UE: up to when its traffic is counted, and where its queues are."""

    since_ms: Ms  # its traffic goes on from here
    until_ms: Ms | None  # and ends here, with its track
    ue_bits: Count  # in its own queue at `since_ms`; any other queue that it has is void
    relay_bits: Count  # in its queue at a relay
    holder: RelayId | None  # that relay
    held_ms: WholeMs  # the air time at which that relay last had it counted


class FlowCount(Part, frozen=True):
    """One UE's traffic in this epoch so far, through both queues."""

    ue: UeId
    found_bits: Count  # in both queues when the epoch began
    offered_bits: Count
    carried_bits: Count
    dropped_bits: Count
    ue_bits: Count  # now in its own queue
    relay_bits: Count  # now in its queue at the relay
    delay_sum_ms: Amount
    delays: DelayBins  # packets by bin of delay
    timeliness: Timeliness | UnsetType = UNSET  # if the epoch had `profiles`
    # With `harq`: first transmissions, those of them that failed, and retransmissions.
    blocks: tuple[Count, Count, Count] | UnsetType = UNSET

    def __post_init__(self) -> None:
        gone = self.carried_bits + self.dropped_bits
        if self.found_bits + self.offered_bits != gone + self.ue_bits + self.relay_bits:
            raise ValueError("its bits do not add up")
