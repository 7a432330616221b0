"""The messages of joining and of allocating. docs/protocol.md describes when each is sent.

Relay and UE ids count from 1. RBs on the wire are indices from 0. A message is checked by the node
that receives it. A field that is UNSET is not sent, so released nodes, which refuse unknown
fields, never see it. A comment beside a field is its meaning in docs/messages.md.
"""

from typing import Annotated, Any, ClassVar, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from cellcore.config.rules import MAX_RBS, MAX_ROUNDS, MAX_UES, Network, Radio, Tuning
from cellcore.protocol.fields import (
    Address,
    Amount,
    Count,
    Delay,
    Entries,
    ExitCode,
    Finite,
    Load,
    Ms,
    Part,
    RbCount,
    Rbs,
    RelayId,
    Row,
    Scheduling,
    Sentence,
    Timing,
    Token,
    TraceRow,
    TrafficProfile,
    UeContext,
    UeId,
    WholeMs,
    Word,
)

VERSION = 1
ENB = "enb"
BUS = "x2bus"

# What a node may name in its hello.
TIMED = "timed"  # it can take part in a timed run
NO_ACK = "no-ack"  # the next request may stand for an `ack`
SHARED_BACKHAUL = "shared-backhaul"  # as a relay, it can plan for that
DEADLINES = "deadlines"  # it takes traffic profiles, and counts packets that are late
SCHEDULER = "scheduler"  # it can take part in a run with a scheduler
HARQ = "harq"  # as a relay, it models block errors and sends failed blocks again
DIRECT_PAIRS = "direct-pairs"  # it can take part in a run in which pairs may go direct
LIVE = "live"  # it is a UE with real traffic
BOOKED = "booked"  # a `census` may tell it which of its counts are in the books
PLUG_IN = "plug-in"  # it gives a plug-in options, memory, a generator and feedback


def sentence(text: str) -> str:
    """Any text, made fit for a `Sentence` field."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())[:2000]


class Message(
    Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, gc=False, tag_field="type"
):
    """Every message has these fields, and `type`: a `str` that names its type."""

    type: ClassVar[str]

    v: int = 0  # must be given: the protocol's version, 1
    sender: Word = ""  # must be given: `enb`, `x2bus`, `relay-2`, `ue-7`, …
    session: Token = b""  # from the eNB's `welcome`; it changes when the eNB restarts
    epoch: Count = 0  # from 1; 0 outside any
    round: Annotated[int, Meta(ge=0, le=MAX_ROUNDS)] = 0  # likewise
    ref: Count = 0  # the number of a request, which its answer repeats
    attempt: Annotated[int, Meta(ge=0, le=127)] = 0  # likewise; 0 for the first transmission
    air_ms: Ms | UnsetType = UNSET  # only in a timed run: the air time at which it is sent

    def in_lock_step(self) -> bool:
        """Whether the peer's next message stands for its receipt."""
        return False


# Between the eNB and every other node


class Hello(Message, frozen=True, tag="hello"):
    """Any node → the eNB. Asks to join, and is then repeated as the heartbeat."""

    host: Word
    pid: Count
    addresses: Annotated[
        list[Address], Meta(max_length=2)
    ]  # none of a UE, one of a relay, two of the bus
    x2: Token = b""  # a relay's: the ticket of the bus on which it hears itself
    dropped: Count = 0  # bad frames so far
    retries: Count = 0
    features: Annotated[list[Word], Meta(max_length=32)] = field(
        default_factory=list
    )  # [what it can do](protocol.md#features)


class Welcome(Message, frozen=True, tag="welcome"):
    """The eNB → a node, in answer to `hello`."""

    network: Network
    waiting_for: Sentence = ""  # what keeps the cell from starting


class Hold(Message, frozen=True, tag="hold"):
    """The eNB → a node, in answer to `hello`. The id is taken, and its holder is being probed."""


class Refusal(Message, frozen=True, tag="refusal"):
    """The eNB → a node, in answer to `hello`. Every version keeps `type` and `reason`."""

    reason: Sentence
    exit_code: ExitCode = 2


class Probe(Message, frozen=True, tag="probe"):
    """The eNB → the holder of a claimed id. Answered by `receipt`."""


class Route(Message, frozen=True, tag="route"):
    """The eNB → a UE or a relay: where it finds its relay, or the bus. Answered by `receipt`."""

    peer: Word
    addresses: Annotated[
        list[Address], Meta(min_length=1, max_length=2)
    ]  # an empty host means the eNB's
    ticket: Annotated[bytes, Meta(min_length=1, max_length=32)]  # a UE's routing id at its relay
    requirement_bps: Amount = 0.0
    profile: TrafficProfile | UnsetType = UNSET  # in a timed run, if both named `deadlines`


class Stop(Message, frozen=True, tag="stop"):
    """The eNB → a node. Answered by `receipt`."""

    reason: Sentence
    exit_code: ExitCode


class Leave(Message, frozen=True, tag="leave"):
    """A node that was stopped → the eNB."""


class Receipt(Message, frozen=True, tag="receipt"):
    """Either way between the eNB and a node."""


class Trace(Message, frozen=True, tag="trace"):
    """Any node → the eNB, if `network.trace` is on. Optional."""

    rows: list[TraceRow]


# Between the eNB and a relay


class TimedStart(Part, frozen=True):
    """What a relay needs for an epoch of a timed run."""

    timing: Timing
    load: Load
    accounts: list[UeContext]  # for each of its UEs
    profiles: list[TrafficProfile] | UnsetType = UNSET  # likewise, if all of them named `deadlines`
    scheduling: Scheduling | UnsetType = UNSET


class PlugInStart(Part, frozen=True):
    """What a relay needs for a plug-in's memory, generator and feedback."""

    run_id: Word  # it outlasts a restart of the eNB
    after: Count  # the last epoch that this relay finished, whose memory it goes on from; or 0
    seed: Count  # of the generator
    carried_bits: list[Count]  # for each of its UEs, in the epoch before
    dropped_bits: list[Count]  # likewise
    delay_mean_ms: list[Amount | None]  # likewise; nil if no packet arrived
    scheduler_options: dict[Word, Any]


class SidelinkStart(Part, frozen=True):
    """What a relay needs where pairs may go direct. Gains are as in `epoch`."""

    modes: list[Literal["relayed", "direct", "best"]]  # what each of its UEs may do in this epoch
    was_direct: list[bool | None]  # likewise, in the epoch before; nil unless it had a choice
    requirement_bps: list[Amount]  # likewise
    hysteresis_db: Amount
    my_ues_to_receivers: bytes  # [own, K, N]
    ues_to_my_receivers: bytes  # [K, own, N]
    # Before fading, and without the axis N: the four arrays of `epoch`, and then these two.
    mean: Annotated[list[bytes], Meta(min_length=6, max_length=6)]


class EpochStart(Message, frozen=True, tag="epoch"):
    """The eNB → a relay: what it measures. Answered by `receipt`, and later by `report`.

    Gains are little-endian float64, for K UEs, L relays and N RBs.
    """

    allocator: Word
    radio: Radio
    tuning: Tuning
    relays: RelayId  # L
    rbs: RbCount  # N
    members: list[RelayId]  # the relays that take part
    colours: list[Count]  # for each member; those of one colour may move together
    relay_of: Annotated[list[RelayId], Meta(max_length=MAX_UES)]  # for each UE of the cell
    is_d2d: list[bool]  # likewise
    ues: list[UeId]  # its own
    tickets: list[Token]  # for each of those
    ues_to_me: bytes  # [K, N]
    me_to_receivers: bytes  # [K, N]
    my_ues_to_relays: bytes  # [own, L, N]
    relays_to_my_receivers: bytes  # [L, own, N]
    last: Entries  # what it holds from the epoch before
    no_ack: list[UeId] | UnsetType = UNSET  # its UEs that named `no-ack`, if it did too
    timed: TimedStart | UnsetType = UNSET
    options: dict[Word, Any] | UnsetType = UNSET  # `allocator_options`, if there are any
    plug_in: PlugInStart | UnsetType = UNSET  # for a plug-in or a scheduler, with `plug-in`
    sidelinks: SidelinkStart | UnsetType = UNSET  # if pairs may go direct


class Dropped(Message, frozen=True, tag="dropped"):
    """The eNB → a relay: all that the epoch has lost so far. Answered by `receipt`."""

    relays: list[RelayId]
    ues: list[UeId]


class Report(Message, frozen=True, tag="report"):
    """A relay → the eNB, when its rounds have ended. Answered by `receipt`."""

    rounds: Annotated[list[Entries], Meta(min_length=1, max_length=MAX_ROUNDS)]
    converged: bool
    turns: Count  # in each round
    silent_ues: list[UeId]
    figures: dict[Word, Finite]  # the allocator's own
    traffic: dict[Word, tuple[Count, Count]]  # the count and bytes of each type of message
    rounds_s: Amount
    dropped: Count
    retries: Count
    granted_ms: list[Ms] | UnsetType = UNSET  # when each of its last rounds was granted
    options_read: list[Word] | UnsetType = UNSET  # the names that its allocator asked for


class Failure(Message, frozen=True, tag="failure"):
    """A relay → the eNB. Its allocator failed, and the run ends. Answered by `receipt`."""

    reason: Sentence
    exit_code: Annotated[int, Meta(ge=1, le=2)]


# Between a relay and its UEs


class TrafficConfig(Part, frozen=True):
    """What a UE needs for an epoch of a timed run."""

    load: Load
    account: UeContext
    signalling_ms: Delay  # from a request's `air_ms` to its answer's
    start_ms: WholeMs  # of the epoch


class Page(Message, frozen=True, tag="page"):
    """A relay → a UE, to open an epoch. Answered by `srs`."""

    rb_bandwidth_hz: Annotated[float, Meta(ge=1, le=1e30)]
    budget_w: Amount
    rate_margin: Amount  # it aims this much above its requirement
    rb_count: RbCount
    rbs: Rbs  # that it starts with
    power_w: Row  # on each of those
    timed: TrafficConfig | UnsetType = UNSET
    direct: bool | UnsetType = UNSET  # true if it goes direct, and so has both halves of its RBs


class RateRequest(Message, frozen=True, tag="srs"):
    """A UE → its relay: the rate that it asks for."""

    requirement_bps: Amount  # from its `route`; in a timed run, with margin and boost
    backlog_bits: Count | UnsetType = UNSET  # in a timed run: in its queue at the epoch's start


class Utilities(Message, frozen=True, tag="utilities"):
    """A relay → a UE, with a value for each RB. Answered by `sr`."""

    utility: Row
    sinr_per_w: Row
    ceiling_w: Row


class PreferenceList(Message, frozen=True, tag="sr"):
    """A UE → its relay: the RBs that it prefers, and how many it needs."""

    preferences: Rbs  # the best first, counted from 0 like all RBs
    quota: Annotated[int, Meta(ge=0, le=MAX_RBS)]


class SchedulingGrant(Message, frozen=True, tag="sg"):
    """A relay → a UE: the scheduling grant. Always answered by `bsr`, an epoch's last one too."""

    rbs: Rbs
    ceiling_w: Row  # on each of those
    sinr_per_w: Row | None = None  # if nil, the relay has chosen: the UE sends at `ceiling_w`
    fallback_w: Row | None = None  # if nil, the ceiling


class PowerReport(Message, frozen=True, tag="bsr"):
    """A UE → its relay: the powers that it will send at."""

    power_w: Row  # on each granted RB
    backlog_bits: Count | UnsetType = UNSET  # as in `srs`


class Ack(Message, frozen=True, tag="ack"):
    """A relay → a UE, to close an exchange. It has no answer, and may be lost."""


# On X2


class X2Update(Message, frozen=True, tag="x2-update"):
    """A relay's allocation after its turn. Round 0 is what it starts the epoch with."""

    allocation: Entries
    settled: bool
    final: bool = False  # the sender has finished, so this stands for all later rounds
    note: dict[Word, list[Finite]] = field(default_factory=dict)  # the allocator's own
    scheduler_note: dict[Word, list[Finite]] | UnsetType = UNSET  # only in round 0


class X2Query(Message, frozen=True, tag="x2-query"):
    """Asks these relays to publish their `x2-update` of this round again."""

    relays: list[RelayId]


class X2Probe(Message, frozen=True, tag="x2-probe"):
    """A relay that hears its own probe knows that the bus and its subscription work."""


def name_types() -> None:
    for kind in Message.__subclasses__():
        kind.type = str(kind.__struct_config__.tag)


name_types()
