"""The parts of a scenario that the eNB passes on to other nodes."""

import math
from functools import cached_property
from typing import Annotated, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

MAX_RELAYS = 64
MAX_UES = 2048
MAX_RBS = 275
MAX_ROUNDS = 500
VOIP_PACKET_BITS = 320
MAX_BUFFER_KB = 4000
FULL_REUSE = "full-reuse"
MAX_DIRECT_GAINS = 2**26
MAX_OPTIMUM_RELAYS = 7
MAX_OPTIMUM_UES = 256
MAX_OPTIMUM_LINKS = 300  # relays × RBs

TrafficKind = Literal["constant", "poisson", "voip", "saturated", "video", "ftp"]
TRAFFIC_KINDS: tuple[TrafficKind, ...] = get_args(TrafficKind)
Positive = Annotated[float, Field(gt=0, le=1e30)]
NonNegative = Annotated[float, Field(ge=0, le=1e30)]
Chance = Annotated[float, Field(ge=0, lt=1)]


def relay_name(relay_id: int) -> str:
    return f"relay-{relay_id}"


def ue_name(ue_id: int) -> str:
    return f"ue-{ue_id}"


class Frozen(BaseModel):
    """An immutable record that takes only finite values of exactly the declared types."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)


class Radio(Frozen):
    """The constants of the radio model, in linear units."""

    rb_bandwidth_hz: Positive
    noise_w: Positive  # on one RB
    ue_power_w: Positive
    relay_power_w: Positive
    hop1_limit_w: Positive
    hop2_limit_w: Positive
    xi_interference: NonNegative  # the paper's ξ1
    xi_relay_power: NonNegative  # ξ2
    xi_hop1: NonNegative  # ξ3
    xi_hop2: NonNegative  # ξ4
    link_model: Literal["shannon", "lte"] = "shannon"
    backhaul: Literal["orthogonal", "shared"] = "orthogonal"


class Tuning(Frozen):
    """How the rounds of an epoch proceed and end."""

    max_rounds: Annotated[int, Field(ge=1, le=MAX_ROUNDS)]
    tolerance: NonNegative
    rate_margin: NonNegative
    hold_bonus: NonNegative
    hold_bonus_growth: Annotated[float, Field(ge=1, le=2)]


TICKS_PER_SILENCE = 5


class Network(Frozen):
    """The impairment that nodes emulate, and how patient they are with each other."""

    loss: Chance = 0.0
    duplication: Annotated[float, Field(ge=0, le=1)] = 0.0
    delay_s: NonNegative = 0.0
    seed: Annotated[int, Field(ge=0)] = 0
    node_timeout_s: Annotated[float, Field(ge=0.1, le=1e6)] = 3.0
    give_up_s: Positive = 30.0
    trace: bool = False

    @cached_property
    def silence_s(self) -> float:
        """How long a node may be silent before it counts as lost.

        It is stretched until emulated loss alone fools one exchange in a billion.
        """
        failure = 1.0 - (1.0 - self.loss) ** 2
        tries = math.log(1e-9) / math.log(failure) if failure > 0 else 1.0
        return max(self.node_timeout_s, tries * self._lossy_retry_s)

    @cached_property
    def tick_s(self) -> float:
        """The period of heartbeats. Silence is counted in these ticks and not on the clock."""
        return self.silence_s / TICKS_PER_SILENCE

    @cached_property
    def longest_retry_s(self) -> float:
        """The longest wait before a request is sent again."""
        return self._lossy_retry_s if self.loss else self.tick_s

    @property
    def _lossy_retry_s(self) -> float:
        return 0.2 + 4 * self.delay_s
