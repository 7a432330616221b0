"""What an allocator is given and what it returns. One instance serves one relay for one epoch."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from cellcore.allocation.context import PlugInContext
from cellcore.allocation.sidelinks import Sidelinks
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.options import Options
from cellcore.config.rules import Radio, Tuning
from cellcore.phy import limits
from cellcore.phy.hearing import KINDS, heard_on_hop2
from cellcore.phy.limits import TINY
from cellcore.phy.link import rb_rate_bps, sinr_for_rate
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import Rates, rates_at


@dataclass(frozen=True, eq=False)
class RelayView:
    """All that one relay knows of an epoch: the links that start or end at it, its UEs or their
    receivers. `ue` runs over its own UEs, `any_ue` over the cell's. An index is an id − 1.
    """

    relay_id: int
    radio: Radio
    tuning: Tuning
    ue_ids: Ints  # [ue]
    requirement_bps: Floats  # [ue]
    relay_of: Ints  # [any_ue] relay ids
    is_d2d: Bools  # [any_ue]
    ues_to_me: Floats  # [any_ue, rb]
    me_to_receivers: Floats  # [any_ue, rb]
    my_ues_to_relays: Floats  # [ue, relay, rb]
    relays_to_my_receivers: Floats  # [relay, ue, rb]
    time_ms: int = 0  # in a timed run, the air time at which the epoch began
    backlog_bits: Floats = field(default_factory=lambda: np.zeros(0))  # [ue] queued at that time
    hurried: bool = False  # an earlier plan is on the air, and ages with every round
    options: Options = field(default_factory=Options)  # the scenario's `allocator_options`
    epoch: int = 1
    context: PlugInContext | None = None  # only a plug-in has one
    sidelinks: Sidelinks | None = None  # only where pairs may go direct

    @property
    def memory(self) -> dict[Any, Any]:
        """The relay's own, for the whole run. An epoch that is repeated finds it as it was."""
        return self._context_for("memory").memory

    @property
    def rng(self) -> np.random.Generator:
        """Keyed by the run's seed, the relay and the epoch."""
        return self._context_for("rng").rng

    @property
    def carried_bits(self) -> Floats:
        """[ue] In the epoch before, at whichever relay."""
        return self._context_for("carried_bits").feedback[0, :]

    @property
    def dropped_bits(self) -> Floats:
        """[ue] In the epoch before."""
        return self._context_for("dropped_bits").feedback[1, :]

    @property
    def delay_mean_ms(self) -> Floats:
        """[ue] Of the packets that arrived in the epoch before; NaN if none did."""
        return self._context_for("delay_mean_ms").feedback[2, :]

    def _context_for(self, name: str) -> PlugInContext:
        if self.context is None:
            raise RuntimeError(
                f"the eNB is too old for view.{name}; install this release of relaycell on its host"
            )
        return self.context

    def rb_rate_bps(self, sinr: ArrayLike) -> Floats:
        """What one RB carries at each of these SINRs, under the cell's link model."""
        return rb_rate_bps(np.asarray(sinr, dtype=float), self.radio)

    def sinr_for_rate(self, rate_bps: ArrayLike) -> Floats:
        """The least SINR at which one RB carries each of these rates; infinite if none does."""
        return sinr_for_rate(rate_bps, self.radio)

    @cached_property
    def direct(self) -> Bools:
        """[ue] Whether it is a direct pair. Both its hops then lead from it to its receiver."""
        return np.zeros(len(self.ue_ids), bool) if self.sidelinks is None else self.sidelinks.direct

    @cached_property
    def halves(self) -> Floats:
        """[ue] How many times the rate of one hop it gets: 2 if it is direct, and else 1."""
        return np.where(self.direct, 2.0, 1.0)

    def _wanted(self, relayed: Floats) -> Floats:
        if self.sidelinks is None:
            return relayed
        across = self.sidelinks.my_ues_to_receivers[np.arange(len(relayed)), self.ue_ids - 1]
        return np.where(self.direct[:, None], across, relayed)

    @cached_property
    def hop1_gain(self) -> Floats:
        """[ue, rb] From each of this relay's UEs to it."""
        return self._wanted(self.ues_to_me[self.ue_ids - 1])

    @cached_property
    def hop2_gain(self) -> Floats:
        """[ue, rb] From this relay to each of its UEs' receivers."""
        return self._wanted(self.me_to_receivers[self.ue_ids - 1])

    @cached_property
    def hop1_reference_gain(self) -> Floats:
        """[ue, rb] To the strongest other relay; 0 if there is none."""
        return limits.hop1_reference_gain(self.my_ues_to_relays, self.relay_id)

    @cached_property
    def hop2_reference_gain(self) -> Floats:
        """[rb] To the strongest D2D receiver of another relay; 0 if there is none."""
        foreign_d2d = self.is_d2d & (self.relay_of != self.relay_id)
        return limits.hop2_reference_gain(self.me_to_receivers, foreign_d2d)

    @cached_property
    def hop1_ceiling_w(self) -> Floats:
        """[ue, rb] The most that a UE alone on an RB may send under the hop 1 limit."""
        return limits.hop1_ceiling_w(self.hop1_reference_gain, self.radio)

    @cached_property
    def hop2_ceiling_w(self) -> Floats:
        """[rb] The most that the relay may send for one UE under the hop 2 limit."""
        return limits.hop2_ceiling_w(self.hop2_reference_gain, self.radio)

    @cached_property
    def second_ceiling_w(self) -> Floats:
        """[ue, rb] The most that may be sent for each UE under the hop 2 limit, in its mode."""
        if self.sidelinks is None:
            return self.hop2_ceiling_w[None].repeat(len(self.ue_ids), axis=0)
        guarded = limits.guarded_receivers(self.is_d2d, self.relay_of, self.relay_id)
        gain = limits.second_reference_gain(
            self.hop2_reference_gain, self.sidelinks.my_ues_to_receivers, self.direct, guarded
        )
        return limits.hop2_ceiling_w(gain, self.radio)

    @cached_property
    def hop2_sources(self) -> tuple[Ints, Floats, Ints]:
        """For `make_turn`: each UE's source [any_ue], which is its relay and kind, that source's
        gains [source, rb, ue] to this relay's receivers, and flat indices [rb, ue] of [ue, rb].
        """
        gains = self.relays_to_my_receivers.transpose(0, 2, 1)
        heard = heard_on_hop2(self.is_d2d[self.ue_ids - 1], KINDS[:, None], self.radio)
        table = np.concatenate([gains * by_me for by_me in heard])
        slots = np.arange(self.hop2_gain.size).reshape(self.hop2_gain.shape).T.copy()
        return self.relay_of - 1 + len(gains) * self.is_d2d, table, slots


@dataclass(frozen=True, eq=False)
class Neighbour:
    """Another relay's latest X2 message: one entry for each UE and RB in use."""

    relay_id: int
    ue_ids: Ints  # [entry]
    rb_index: Ints  # [entry] from 0
    power_w: Floats  # [entry] averaged over time
    relay_power_w: Floats  # [entry] averaged over time
    note: Mapping[str, Floats]
    direct: Bools | None = None  # [entry] where pairs may go direct


@dataclass(frozen=True, eq=False)
class Turn:
    """The state of the cell as a relay sees it when its turn comes."""

    view: RelayView
    round: int  # from 1
    last: Allocation  # this relay's own; in round 1 that of the epoch before, or silence
    neighbours: tuple[Neighbour, ...]
    hop1_sinr_per_w: Floats  # [ue, rb] the paper's γ1, in the worst case
    hop2_sinr_per_w: Floats  # [ue, rb] γ2

    @cached_property
    def power_ratio(self) -> Floats:
        """[ue, rb] γ1/γ2: the relay's watts per UE watt that give both hops the same SINR."""
        return np.maximum(self.hop1_sinr_per_w, TINY) / np.maximum(self.hop2_sinr_per_w, TINY)

    def ceiling_w(self, rbs_of_ue: int | Ints, rbs_of_relay: int) -> Floats:
        """[ue, rb] UE powers that keep all power and interference limits, if the relay sends
        `power_ratio` times as much and the budgets are split evenly over so many RBs in use.
        """
        view, radio = self.view, self.view.radio
        relay_w = limits.relay_share_w(rbs_of_relay, radio)
        rbs = (
            max(rbs_of_ue, 1)
            if isinstance(rbs_of_ue, int)
            else np.maximum(rbs_of_ue, 1).reshape(-1, 1)
        )
        if view.sidelinks is None:
            second_w = np.minimum(view.hop2_ceiling_w, relay_w)
        else:
            budget_w = np.where(view.direct[:, None], radio.ue_power_w / rbs, relay_w)
            second_w = np.minimum(view.second_ceiling_w, budget_w)
        by_relay = second_w / self.power_ratio
        ceiling: Floats = np.minimum(
            np.minimum(view.hop1_ceiling_w, by_relay), radio.ue_power_w / rbs
        )
        return ceiling

    def rates(self, allocation: Allocation) -> Rates:
        """What this relay's UEs would get from an allocation, if no other relay moved."""
        sinr1 = allocation.power_w * self.hop1_sinr_per_w
        sinr2 = allocation.relay_power_w * self.hop2_sinr_per_w
        direct = None if self.view.sidelinks is None else self.view.direct
        return rates_at(sinr1, sinr2, allocation.share, self.view.radio, direct)


class Allocator(ABC):
    """Decides one relay's RBs and powers, once in each round."""

    #: Who moves at the same time: nobody, relays that barely hear each other, or all.
    turns: ClassVar[Literal["one-by-one", "coloured", "together"]] = "one-by-one"
    #: Whether it can plan for direct pairs.
    direct_pairs: ClassVar[bool] = False

    def __init__(self, view: RelayView) -> None:
        self.view = view

    @classmethod
    def choose_modes(cls, view: RelayView) -> ArrayLike | None:
        """Return [ue] whether each goes direct in this epoch, or None for the built-in rule.

        It counts for the pairs whose `d2d_mode` is "best", and that have been discovered.
        """
        return None

    @abstractmethod
    def allocate(self, turn: Turn) -> Allocation:
        """Return arrays of shape [ue, rb] for this relay's UEs."""
