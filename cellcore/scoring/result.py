"""The result of an epoch: the one model that the eNB fills and that everything else reads.

docs/results.md describes each key. A key that was never set is not stored, and one from a later
version is kept.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, model_validator

FORMAT = 1

Id = Annotated[int, Field(ge=1)]
Count = Annotated[int, Field(ge=0)]
Amount = Annotated[FiniteFloat, Field(ge=0)]


class Record(BaseModel):
    model_config = ConfigDict(extra="allow", defer_build=True)

    def stored(self) -> dict[str, Any]:
        """As plain values, for a file."""
        return self.model_dump(exclude_unset=True)

    def replaced(self, **values: Any) -> Self:
        return self.model_copy(update=values)


class Ue(Record):
    """One UE's row in an epoch's result."""

    id: Id
    name: str
    relay: Id
    kind: Literal["cue", "d2d"]
    rbs: list[Id]
    power_w: list[Amount]
    relay_power_w: list[Amount]
    requirement_bps: Amount
    planned_bps: Amount
    delivered_bps: Amount
    served: bool
    present: bool
    share: list[Amount] | None = None
    # Only in a run in which a pair may go direct. `power_w` is then that of the first half.
    mode: Literal["relayed", "direct"] | None = None
    second_power_w: list[Amount] | None = None  # of a direct pair, on each RB
    # With LTE rates, for each RB on each hop.
    cqi: list[int] | None = None
    relay_cqi: list[int] | None = None
    # In a timed run. Bits are those of this epoch, and queues as they stand at its end.
    offered_bits: Count = 0
    carried_bits: Count = 0
    dropped_bits: Count = 0
    queued_bits: Count = 0  # at the UE and at its relay
    relay_queued_bits: Count = 0  # the relay's part of that
    unaccounted_bits: Count = 0  # by which its nodes' own counts had to be corrected
    delay_sum_ms: Amount = 0.0  # of the packets carried
    delay_bins: list[int] = Field(default_factory=list)  # see cellcore.traffic.delays
    delay_counts: list[Count] = Field(default_factory=list)  # packets in each of those bins
    ue_energy_j: Amount | None = None
    relay_energy_j: Amount | None = None  # for this UE
    on_time_packets: Count | None = None  # None if its nodes or its traffic know no deadline
    late_packets: Count = 0  # carried after their deadline, or dropped
    overdue_packets: Count = 0  # still queued, and past it
    granted_rbs: Count | None = None  # under a scheduler: its RBs, summed over the subframes
    blocks: Count | None = None  # under HARQ, as in `Flow`
    block_errors: Count | None = None
    retransmissions: Count | None = None
    # The part of the counts above that was offered in the warm-up.
    warmup_offered_bits: Count = 0
    warmup_carried_bits: Count = 0
    warmup_dropped_bits: Count = 0
    warmup_delay_sum_ms: Amount = 0.0
    warmup_delay_counts: list[Count] = Field(default_factory=list)  # for `delay_bins`
    counted_to_ms: int | None = None  # only where its traffic is not yet counted up to end_ms
    x_m: FiniteFloat | None = None  # of its transmitter at the epoch's start, if that is known
    y_m: FiniteFloat | None = None
    rx_x_m: FiniteFloat | None = None  # of a pair's receiver, if that has a track of its own
    rx_y_m: FiniteFloat | None = None
    discovered_ms: Count | None = None  # as in `Flow`

    @model_validator(mode="after")
    def _one_value_per_rb(self) -> Self:
        if not len(self.rbs) == len(self.power_w) == len(self.relay_power_w) == len(self.shares):
            raise ValueError("its lists differ in length")
        if self.second_power_w is not None and len(self.second_power_w) != len(self.rbs):
            raise ValueError("its lists differ in length")
        return self

    @property
    def shares(self) -> list[float]:
        return [1.0] * len(self.rbs) if self.share is None else self.share


def mark_pairs_direct(ues: list[Ue]) -> None:
    """The modes of the scheme `direct`. Its pairs have one power for the whole subframe."""
    for ue in ues:
        ue.mode = "direct" if ue.kind == "d2d" else "relayed"


class Relay(Record):
    id: Id
    present: bool
    figures: dict[str, float] = Field(default_factory=dict)
    rb_use: list[Amount] | None = None  # under a scheduler: each RB's share of the subframes


class Summary(Record):
    """The means and the fairness over all the UEs of the cell."""

    planned_bps: Amount
    delivered_bps: Amount
    served_share: Amount
    jain_index: Amount | None = None  # of the delivered rates; None where all are 0
    p5_bps: Amount | None = None  # their 5th percentile
    bits_per_joule: Amount | None = None  # of the cell; in a timed run, since its start


class Round(Record):
    round: Id
    planned_bps: Amount
    delivered_bps: Amount
    served_share: Amount
    clean: bool


class Audit(Record):
    clean: bool
    broken: list[str]
    limit_use: dict[str, Amount]
    # Only with time sharing: the most that a UE, and a relay, sends at one moment.
    peak_power_w: Amount | None = None
    peak_relay_power_w: Amount | None = None


class Traffic(Record):
    count: int
    bytes: int


class Event(Record):
    node: str
    event: str
    detail: str


class Transport(Record):
    seconds: float = 0.0
    rounds_seconds: float = 0.0
    retries: int = 0
    dropped_frames: int = 0
    run_id: str | None = None  # only with a plug-in or a scheduler, whose memory is of this run


class Flow(Record):
    """One UE's traffic since the start of a timed run. Delays are None until a packet arrives."""

    id: Id
    offered_bits: Count
    carried_bits: Count
    dropped_bits: Count
    delay_mean_ms: Amount | None
    delay_p95_ms: Amount | None
    handovers: Count
    # Only in a run in which a pair may go direct.
    switches: Count | None = None  # of its mode
    discovered_ms: Count | None = None  # from when it entered until its first beacon was heard
    ue_energy_j: Amount | None = None  # None in a run that an earlier release began
    relay_energy_j: Amount | None = None
    on_time_share: Amount | None = None
    traffic: str | None = None  # its kind, unless all UEs have the scenario's
    # Under HARQ, on both hops together.
    blocks: Count | None = None  # first transmissions
    block_errors: Count | None = None  # those of them that failed
    retransmissions: Count | None = None
    unaccounted_bits: Count = 0


class RealTime(Record):
    """How well the host kept up with the wall clock, since the start."""

    late_ms: Amount  # for how long capacities were overdue
    late_dropped_bits: Count  # real traffic lost for that reason, and not to the radio


class Epoch(Record):
    """The result of one epoch."""

    format: int = FORMAT
    allocator: str
    scheduler: str | None = None
    epoch: Id
    converged: bool
    rounds: Id
    summary: Summary
    audit: Audit
    ues: list[Ue]
    history: list[Round]
    relays: list[Relay]
    turns_per_round: int = 0
    messages: dict[str, Traffic]
    events: list[Event]
    transport: Transport = Field(default_factory=Transport)
    bound_bps: Amount | None = None  # only from `optimum`
    # If options are set: by table, the names that the plug-in asked for in any relay.
    options_read: dict[str, list[str]] | None = None
    # In a timed run.
    start_ms: Count | None = None
    granted_ms: Count | None = None  # its first grant took effect
    decided_ms: Count | None = None  # its last one did
    end_ms: Count | None = None
    above_limit_share: dict[str, Amount] | None = None  # by the limit's name
    flows: list[Flow] | None = None
    real_time: RealTime | None = None
