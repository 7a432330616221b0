"""Every message of the protocol. docs/protocol.md describes when each is sent.

Relay and UE ids count from 1. RBs on the wire are indices from 0.
"""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from cellcore.rules import (
    MAX_RBS,
    MAX_RELAYS,
    MAX_ROUNDS,
    MAX_UES,
    Frozen,
    Network,
    NonNegative,
    Radio,
    Tuning,
)

VERSION = 1
ENB = "enb"
BUS = "x2bus"

Count = Annotated[int, Field(ge=0, lt=2**63)]
RelayId = Annotated[int, Field(ge=1, le=MAX_RELAYS)]
UeId = Annotated[int, Field(ge=1, le=MAX_UES)]
Rb = Annotated[int, Field(ge=0, lt=MAX_RBS)]
Rbs = Annotated[list[Rb], Field(max_length=MAX_RBS)]
Row = Annotated[list[NonNegative], Field(max_length=MAX_RBS)]
Token = Annotated[bytes, Field(max_length=32)]
Word = Annotated[str, Field(max_length=255, pattern=r"^[^\x00-\x1f\x7f]*$")]
Sentence = Annotated[str, Field(max_length=2000, pattern=r"^[^\x00-\x1f\x7f]*$")]
Address = Annotated[
    str, Field(max_length=262, pattern=r"^([\w.-]*|\[[0-9a-fA-F:.]+\]):[0-9]{1,5}$")
]
ExitCode = Annotated[int, Field(ge=0, le=2)]


def relay_name(relay_id: int) -> str:
    return f"relay-{relay_id}"


def ue_name(ue_id: int) -> str:
    return f"ue-{ue_id}"


def sentence(text: str) -> str:
    """Any text, made fit for a `Sentence` field."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())[:2000]


class Message(Frozen):
    """The header. The sending node fills it in as it encodes the message."""

    type: ClassVar[str]

    sender: Word = ""
    session: Token = b""  # changes when the eNB restarts
    epoch: Count = 0
    round: Annotated[int, Field(ge=0, le=MAX_ROUNDS)] = 0
    ref: Count = 0  # the number of a request, which its reply repeats
    attempt: Annotated[int, Field(ge=0, le=127)] = 0  # likewise; 0 for the first transmission

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        """For the messages of a turn, which the receiver checks anyway. Give every field."""
        message = object.__new__(cls)
        object.__setattr__(message, "__dict__", _BLANK_HEADER | fields)
        return message


_BLANK_HEADER = dict(Message())


class Entries(Frozen):
    """A relay's allocation, as one entry for each UE and RB in use."""

    ues: list[UeId]
    rbs: list[Rb]
    power_w: list[NonNegative]
    relay_power_w: list[NonNegative]
    share: list[NonNegative] | None = None

    @model_validator(mode="after")
    def _same_length(self) -> Self:
        count = len(self.ues)
        if not count == len(self.rbs) == len(self.power_w) == len(self.relay_power_w) or (
            self.share is not None and len(self.share) != count
        ):
            raise ValueError("the lists differ in length")
        return self


# Between the eNB and every other node


class Hello(Message):
    """Asks to join, and is then repeated as the heartbeat."""

    type = "hello"
    host: Word
    pid: Count
    addresses: Annotated[list[Address], Field(max_length=2)]
    x2: Token = b""  # a relay's: the ticket of the bus on which it hears itself
    dropped: Count = 0  # bad frames so far
    retries: Count = 0


class Welcome(Message):
    type = "welcome"
    network: Network
    waiting_for: Sentence = ""


class Hold(Message):
    """The id is taken, and the eNB is finding out whether its holder lives."""

    type = "hold"


class Refusal(Message):
    """`type` and `reason` stay the same in every version of the protocol."""

    type = "refusal"
    reason: Sentence
    exit_code: ExitCode = 2


class Probe(Message):
    type = "probe"


class Route(Message):
    """Where a UE finds its relay, or a relay the bus. An empty host means the eNB's."""

    type = "route"
    peer: Word
    addresses: Annotated[list[Address], Field(min_length=1, max_length=2)]
    ticket: Annotated[bytes, Field(min_length=1, max_length=32)]
    requirement_bps: NonNegative = 0.0


class Stop(Message):
    type = "stop"
    reason: Sentence
    exit_code: ExitCode


class Leave(Message):
    type = "leave"


class Receipt(Message):
    type = "receipt"


TraceRow = tuple[float, Word, Word, Count, Count, Count, Count, Word]


class Trace(Message):
    """Rows of (time, sender, type, epoch, round, attempt, bytes, fate) that a node received."""

    type = "trace"
    rows: list[Annotated[TraceRow, Field(strict=False)]]


# Between the eNB and a relay


class EpochStart(Message):
    """What one relay measures. Gains are little-endian float64, shaped as in RelayView."""

    type = "epoch"
    allocator: Word
    radio: Radio
    tuning: Tuning
    relays: RelayId
    rbs: Annotated[int, Field(ge=1, le=MAX_RBS)]
    members: list[RelayId]
    colours: list[Count]  # for each member
    relay_of: Annotated[list[RelayId], Field(max_length=MAX_UES)]
    is_d2d: list[bool]
    ues: list[UeId]
    tickets: list[Token]  # for each of those UEs
    ues_to_me: bytes
    me_to_receivers: bytes
    my_ues_to_relays: bytes
    relays_to_my_receivers: bytes
    last: Entries


class Dropped(Message):
    """All members that the epoch has lost so far."""

    type = "dropped"
    relays: list[RelayId]
    ues: list[UeId]


class Report(Message):
    type = "report"
    rounds: Annotated[list[Entries], Field(min_length=1, max_length=MAX_ROUNDS)]
    converged: bool
    turns: Count  # in each round
    silent_ues: list[UeId]
    figures: dict[Word, float]
    traffic: dict[Word, Annotated[list[Count], Field(min_length=2, max_length=2)]]  # count, bytes
    rounds_s: NonNegative
    dropped: Count
    retries: Count


class Failure(Message):
    type = "failure"
    reason: Sentence
    exit_code: Annotated[int, Field(ge=1, le=2)]


# Between a relay and its UEs


class Page(Message):
    """Opens an epoch, with the RBs and powers that the UE starts from."""

    type = "page"
    rb_bandwidth_hz: Annotated[float, Field(ge=1, le=1e30)]
    budget_w: NonNegative
    rate_margin: NonNegative
    rb_count: Annotated[int, Field(ge=1, le=MAX_RBS)]
    rbs: Rbs
    power_w: Row


class Sounding(Message):
    type = "srs"
    requirement_bps: NonNegative


class Utilities(Message):
    type = "utilities"
    utility: Row
    sinr_per_w: Row
    ceiling_w: Row


class SchedulingRequest(Message):
    type = "sr"
    preferences: Rbs
    quota: Annotated[int, Field(ge=0, le=MAX_RBS)]


class SchedulingGrant(Message):
    """Without `sinr_per_w`, the relay has chosen the powers: the UE sends at `ceiling_w`."""

    type = "sg"
    rbs: Rbs
    ceiling_w: Row
    sinr_per_w: Row | None = None
    fallback_w: Row | None = None  # the ceiling, if not given


class BufferStatus(Message):
    type = "bsr"
    power_w: Row


class Ack(Message):
    type = "ack"


# On X2


class X2Update(Message):
    """A relay's allocation after its turn. Round 0 is what it starts the epoch with."""

    type = "x2-update"
    allocation: Entries
    settled: bool
    final: bool = False  # the sender has finished, so this stands for all later rounds
    note: dict[Word, list[float]] = Field(default_factory=dict)


class X2Query(Message):
    """Asks these relays to publish their update of this round again."""

    type = "x2-query"
    relays: list[RelayId]


class X2Probe(Message):
    """A relay that hears its own probe knows that the bus and its subscription work."""

    type = "x2-probe"
