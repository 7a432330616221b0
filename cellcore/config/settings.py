"""Every setting of a scenario, with its default, range and meaning."""

import hashlib
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from cellcore.config.errors import InputError
from cellcore.config.hints import hint
from cellcore.config.options import OPTION_TABLES, checked_options
from cellcore.config.rules import (
    FULL_REUSE,
    MAX_BUFFER_KB,
    MAX_RBS,
    MAX_RELAYS,
    MAX_ROUNDS,
    MAX_UES,
    TRAFFIC_KINDS,
    VOIP_PACKET_BITS,
    Frozen,
    Network,
    Radio,
    TrafficKind,
    Tuning,
)
from cellcore.config.units import dbm_to_w, w_to_dbm

Metres = Annotated[float, Field(ge=0, le=1e5)]
Point = Annotated[list[Annotated[float, Field(ge=-1e5, le=1e5)]], Field(min_length=2, max_length=2)]
MapPoint = Annotated[
    list[Annotated[float, Field(ge=-1e8, le=1e8)]], Field(min_length=2, max_length=2)
]
PowerDbm = Annotated[float, Field(ge=-50, le=80)]
LimitDbm = Annotated[float, Field(ge=-200, le=80)]
RateKbps = Annotated[float, Field(ge=0, le=1e7)]
LossDb = Annotated[float, Field(ge=0, le=300)]
SlopeDb = Annotated[float, Field(ge=0, le=100)]
SigmaDb = Annotated[float, Field(ge=0, le=30)]
Bound = Annotated[float, Field(ge=0, le=10)]
AirMs = Annotated[float, Field(ge=0, le=1000)]
UeCount = Annotated[int, Field(ge=0, le=MAX_UES)]

MAX_DURATION_S = 1e7
MAX_DEADLINE_MS = 1e7
LAWS = ("access", "backhaul", "direct")
# Those that mean nothing in a run with no air time.
TIMED_SETTINGS = (
    *("epoch_ms", "signalling_delay_ms", "x2_delay_ms", "compute_ms", "signalling_loss"),
    *("speed_kmh", "carrier_ghz", "traffic", "packet_bytes", "buffer_kb", "return_delay_ms"),
    *("forecast", "fading_margin", "backlog_boost", "handover_db", "handover_ms"),
    *("scheduler", "feedback_delay_ms", "load", "deadline_ms", "warmup_s"),
    *("harq", "bler_target", "discovery_ms"),
)


class Scenario(Frozen):
    """A run's settings. docs/scenario.md explains each."""

    format: Literal[1] = 1
    allocator: Annotated[str, Field(min_length=1, max_length=200)] = "stable-matching"
    allocator_options: dict[str, Any] = Field(default={})
    scheduler_options: dict[str, Any] = Field(default={})
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    epochs: Annotated[int, Field(ge=0, lt=2**31)] = 1
    epoch_interval_s: Annotated[float, Field(ge=0, le=86400)] = 0.0
    record: Literal["full", "brief"] = "full"

    duration_s: Annotated[float, Field(ge=0, le=MAX_DURATION_S)] | None = None
    epoch_ms: Annotated[int, Field(ge=1, le=60_000)] = 100
    signalling_delay_ms: AirMs = 4.0
    x2_delay_ms: AirMs = 5.0
    compute_ms: AirMs = 1.0
    signalling_loss: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    speed_kmh: Annotated[float, Field(ge=0, le=500)] = 3.0
    carrier_ghz: Annotated[float, Field(ge=0.1, le=100)] = 2.0
    scheduler: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    feedback_delay_ms: Annotated[int, Field(ge=1, le=100)] = 8
    harq: bool = False
    bler_target: Annotated[float, Field(ge=0.001, le=0.5)] = 0.1
    traffic: TrafficKind | dict[TrafficKind, float] = "constant"
    load: Annotated[float, Field(ge=0, le=1000)] = 1.0
    deadline_ms: Annotated[float, Field(gt=0, le=MAX_DEADLINE_MS)] = 50.0
    warmup_s: Annotated[float, Field(ge=0, le=MAX_DURATION_S)] = 0.0
    packet_bytes: Annotated[int, Field(ge=20, le=65_535)] = 200
    buffer_kb: Annotated[float, Field(gt=0, le=MAX_BUFFER_KB)] = 32.0
    forecast: bool = True
    fading_margin: Bound = 0.25
    backlog_boost: Bound = 0.5
    handover_db: Annotated[float, Field(ge=0, le=300)] = 3.0
    handover_ms: Annotated[float, Field(ge=0, le=5120)] = 256.0
    discovery_ms: Annotated[int, Field(ge=0, le=60_000)] = 320
    return_delay_ms: AirMs = 4.0

    relays: Annotated[int, Field(ge=1, le=MAX_RELAYS)] = 3
    layout: Literal["ring", "hexagonal"] = "ring"
    relay_distance_m: Metres = 125.0
    relay_spacing_m: Annotated[float, Field(gt=0, le=1e4)] = 216.5
    relay_positions_m: Annotated[list[Point], Field(min_length=1, max_length=MAX_RELAYS)] | None = (
        None
    )
    enb_latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    enb_longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    enb_position_m: MapPoint | None = None
    association: Literal["given", "strongest", "both-hops"] = "given"
    cues_per_relay: UeCount = 5
    d2d_pairs_per_relay: UeCount = 3
    min_distance_m: Annotated[float, Field(ge=1, le=1e5)] = 10.0
    cue_radius_m: Metres = 200.0
    d2d_radius_m: Metres = 50.0
    d2d_distance_m: Metres = 50.0
    d2d_mode: Literal["relayed", "direct", "best"] = "relayed"

    rbs: Annotated[int, Field(ge=1, le=MAX_RBS)] = 13
    rb_bandwidth_hz: Annotated[float, Field(ge=1e3, le=1e9)] = 180e3
    ue_power_dbm: PowerDbm = 23.0
    relay_power_dbm: PowerDbm = 30.0
    circuit_power_w: Annotated[float, Field(ge=0, le=1000)] = 0.0
    cue_rate_kbps: RateKbps = 128.0
    d2d_rate_kbps: RateKbps = 256.0
    noise_dbm_per_hz: Annotated[float, Field(ge=-200, le=-50)] = -174.0
    hop1_limit_dbm: LimitDbm = -70.0
    hop2_limit_dbm: LimitDbm = -70.0
    link_model: Literal["shannon", "lte"] = "shannon"
    backhaul: Literal["orthogonal", "shared"] = "orthogonal"

    propagation: Literal["simple", "3gpp"] = "simple"
    access_loss_db: LossDb = 103.8
    access_slope_db: SlopeDb = 20.9
    access_shadowing_db: SigmaDb = 10.0
    backhaul_loss_db: LossDb = 100.7
    backhaul_slope_db: SlopeDb = 23.5
    backhaul_shadowing_db: SigmaDb = 6.0
    direct_loss_db: LossDb = 148.0
    direct_slope_db: SlopeDb = 40.0
    direct_shadowing_db: SigmaDb = 10.0
    fading: Literal["rayleigh", "none", "epa", "eva", "etu"] = "rayleigh"
    fading_correlation: Annotated[float, Field(ge=0, le=1)] = 0.95

    report_error_db: SigmaDb = 0.0
    uncertainty: Bound = 0.25
    uncertainty_interference: Bound | None = None
    uncertainty_relay_power: Bound | None = None
    uncertainty_hop1: Bound | None = None
    uncertainty_hop2: Bound | None = None

    max_rounds: Annotated[int, Field(ge=1, le=MAX_ROUNDS)] = 50
    tolerance: Annotated[float, Field(ge=0, le=1)] = 0.01
    rate_margin: Annotated[float, Field(ge=0, le=10)] = 0.02
    hold_bonus: Annotated[float, Field(ge=0, le=100)] = 0.1
    hold_bonus_growth: Annotated[float, Field(ge=1, le=2)] = 1.3
    max_turns: Annotated[int, Field(ge=1, le=MAX_RELAYS)] = 7
    direct_power: Literal["requirement", "highest"] = "requirement"

    loss: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    duplication: Annotated[float, Field(ge=0, le=1)] = 0.0
    delay_ms: Annotated[float, Field(ge=0, le=5000)] = 0.0
    node_timeout_s: Annotated[float, Field(ge=0.2, le=3600)] = 3.0
    give_up_s: Annotated[float, Field(ge=1, le=1e6)] = 30.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.relay_positions_m is not None and len(self.relay_positions_m) != self.relays:
            raise ValueError(
                f"relays is {self.relays}, but relay_positions_m places "
                f"{len(self.relay_positions_m)}"
            )
        ues = self.relays * (self.cues_per_relay + self.d2d_pairs_per_relay)
        if ues > MAX_UES:
            raise ValueError(f"the scenario has {ues:,} UEs, and the limit is {MAX_UES:,}")
        for radius in ("cue_radius_m", "d2d_radius_m"):
            if getattr(self, radius) < self.min_distance_m:
                raise ValueError(f"{radius} is below min_distance_m ({self.min_distance_m:g})")
        if (self.enb_latitude_deg is None) != (self.enb_longitude_deg is None):
            raise ValueError("give both enb_latitude_deg and enb_longitude_deg, or neither")
        if self.duration_s and self.duration_s < 0.001:
            raise ValueError(f"duration_s = {self.duration_s:g}: the air moves in steps of 0.001 s")
        for kind in self.traffic_mix:
            self.check_packet_size(kind)
        if (
            self.scheduler is not None
        ):  # they still count as unset, so a change of scheduler undoes it
            defaults = {"allocator": FULL_REUSE, "association": "both-hops"}
            self.__dict__.update(
                {k: v for k, v in defaults.items() if k not in self.model_fields_set}
            )
        return self

    @property
    def timed(self) -> bool:
        return self.duration_s is not None

    @property
    def traffic_mix(self) -> dict[TrafficKind, float]:
        return self.traffic if isinstance(self.traffic, dict) else {self.traffic: 1.0}

    def packet_bits(self, kind: TrafficKind) -> int:
        """Video and files end in a shorter packet."""
        return VOIP_PACKET_BITS if kind == "voip" else 8 * self.packet_bytes

    def check_packet_size(self, kind: TrafficKind) -> None:
        if (bits := self.packet_bits(kind)) > self.buffer_bits:
            raise InputError(
                f"a packet of {bits // 8:,} bytes ({'voip' if kind == 'voip' else 'packet_bytes'}) "
                f"does not fit in a queue of {self.buffer_kb:g} kB (buffer_kb)"
            )

    @property
    def buffer_bits(self) -> int:
        return round(8000 * self.buffer_kb)

    @property
    def endless(self) -> bool:
        """Whether it runs until it is stopped."""
        return (self.duration_s if self.timed else self.epochs) == 0

    def idle_settings(self) -> set[str]:
        """Those that have no effect on this run, whatever their values."""
        idle = set() if self.timed else set(TIMED_SETTINGS)
        if self.propagation == "3gpp":
            idle -= {"carrier_ghz"}
            idle |= {f"{law}_{part}_db" for law in LAWS for part in ("loss", "slope")}
        return idle

    def spelled_out(self) -> dict[str, Any]:
        """Every setting that has an effect. They make the same scenario, whatever the defaults."""
        left_out = self.idle_settings() | {t for t in OPTION_TABLES if not getattr(self, t)}
        if self.propagation == "3gpp":  # it has deviations of its own, unless the user sets one
            left_out |= {f"{law}_shadowing_db" for law in LAWS} - self.model_fields_set
        return self.model_dump(exclude=left_out)

    def changed(self, **settings: Any) -> "Scenario":
        """A copy with some settings replaced, checked like a new scenario.

        `allocator_options` replaces that table, and `allocator_options.beta` one of its entries.
        """
        kept = self.model_dump(exclude_unset=True)
        if "relay_positions_m" in settings:
            kept.pop("relays", None)
        return make_scenario(kept | _normalised(settings, kept))

    def radio(self) -> Radio:
        def bound(own: float | None) -> float:
            return self.uncertainty if own is None else own

        return Radio(
            rb_bandwidth_hz=self.rb_bandwidth_hz,
            noise_w=dbm_to_w(self.noise_dbm_per_hz) * self.rb_bandwidth_hz,
            ue_power_w=dbm_to_w(self.ue_power_dbm),
            relay_power_w=dbm_to_w(self.relay_power_dbm),
            hop1_limit_w=dbm_to_w(self.hop1_limit_dbm),
            hop2_limit_w=dbm_to_w(self.hop2_limit_dbm),
            xi_interference=bound(self.uncertainty_interference),
            xi_relay_power=bound(self.uncertainty_relay_power),
            xi_hop1=bound(self.uncertainty_hop1),
            xi_hop2=bound(self.uncertainty_hop2),
            link_model=self.link_model,
            backhaul=self.backhaul,
        )

    def tuning(self) -> Tuning:
        return Tuning(**self.model_dump(include=set(Tuning.model_fields)))

    def network(self, trace: bool = False) -> Network:
        # Nodes get a hash of the seed: the seed itself would reveal the whole channel.
        digest = hashlib.sha256(f"impairment {self.seed}".encode()).digest()
        return Network(
            loss=self.loss,
            duplication=self.duplication,
            delay_s=self.delay_ms / 1000,
            seed=int.from_bytes(digest[:4]),
            node_timeout_s=self.node_timeout_s,
            give_up_s=self.give_up_s,
            trace=trace,
        )


_IN_WATTS = {"ue_power_w": "ue_power_dbm", "relay_power_w": "relay_power_dbm"}


def make_scenario(settings: Mapping[str, Any]) -> Scenario:
    """Check a user's settings. Raises InputError with one line that names the first fault."""
    values = _normalised(settings, {})
    if isinstance(values.get("relay_positions_m"), list) and values["relay_positions_m"]:
        values.setdefault("relays", len(values["relay_positions_m"]))
    if values.get("scheduler", "none") in (None, "none"):
        values.pop("scheduler", None)
    if "traffic" in values:
        values["traffic"] = _checked_traffic(values["traffic"])
    try:
        return Scenario(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must")
        if not fault["loc"]:
            raise InputError(reason) from None
        key = str(fault["loc"][0])
        if key == "relay_positions_m" and not fault["type"].endswith("_equal"):
            reason = f"give [[x, y], [x, y], ...] in metres, for 1 to {MAX_RELAYS} relays"
        elif key == "format":
            reason = "this relaycell reads format 1; a higher one needs a later version"
        elif fault["type"] in ("int_type", "float_type") and isinstance(fault["input"], str):
            reason += ", without quotes or a unit"
        raise InputError(f"{key} = {values[key]!r:.60}: {reason[0].lower()}{reason[1:]}") from None


def _checked_traffic(given: object) -> object:
    """One kind, or a mix of kinds with their shares."""
    mix = given if isinstance(given, Mapping) else {str(given): 1}
    for kind, share in mix.items() or [("", 1)]:
        if kind not in TRAFFIC_KINDS:
            raise InputError(
                f"traffic = {given!r:.60}: {kind!r:.30} is no kind of traffic; choose from "
                f"{', '.join(TRAFFIC_KINDS)}, or mix them as in {{voip = 0.5, video = 0.5}}"
            )
        if type(_plain(share)) not in (int, float) or not 0 < share < 1e300:
            raise InputError(
                f"traffic = {given!r:.60}: the share of {kind} must be above 0, as a plain number"
            )
    return {kind: float(share) for kind, share in mix.items()} if mix is given else given


def _normalised(settings: Mapping[str, Any], kept: Mapping[str, Any]) -> dict[str, Any]:
    """Known keys only, powers in dBm, and plain Python values in place of numpy's."""
    values: dict[str, Any] = {}
    for key, given in sorted(settings.items(), key=lambda item: item[0] not in OPTION_TABLES):
        table, dot, option = key.partition(".")
        if table in OPTION_TABLES:
            entries = {**values.get(table, kept.get(table, {})), option: given} if dot else given
            values[table] = checked_options(table, entries)
            continue
        value = _plain(given)
        if key in _IN_WATTS:
            if type(value) not in (int, float) or not 0 < value < math.inf:
                raise InputError(f"{key} = {value!r:.60}: a power in watts must be above 0")
            key, value = _IN_WATTS[key], w_to_dbm(value)
        if key not in Scenario.model_fields:
            raise InputError(f"unknown setting {key!r:.60}; {hint(table, Scenario.model_fields)}")
        if key in values:
            raise InputError(f"{key} is given twice, in dBm and in watts")
        whole = isinstance(value, float) and value.is_integer()
        values[key] = (
            int(value) if whole and Scenario.model_fields[key].annotation is int else value
        )
    return values


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
