"""Algorithm 3, the relay's part: repaired as `stable-matching`, and `as-printed`.

A turn is a generator. It yields what the relay tells its UEs, one row each, and is sent their
answers. docs/model.md gives the reason for each difference between the two classes.
"""

from collections.abc import Generator
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cellcore.allocation.interface import RelayView, Turn
from cellcore.allocation.matching import FREE, deferred_acceptance
from cellcore.allocation.step_control import StepControl
from cellcore.config.arrays import Floats, Ints
from cellcore.phy.limits import TINY
from cellcore.phy.link import shannon_bps
from cellcore.phy.powers import Allocation


class Offer(NamedTuple):
    """Answered by each UE's (preference list, quota)."""

    utility: Floats  # [ue, rb]
    sinr_per_w: Floats
    ceiling_w: Floats


class Award(NamedTuple):
    """Answered by each UE's powers on its RBs, in rising order of RB."""

    ue: Ints  # [entry], sorted
    rb: Ints
    sinr_per_w: Floats
    ceiling_w: Floats
    fallback_w: Floats


Dialogue = Generator[Offer | Award, list[Any], Allocation]


class StableMatching:
    turns: ClassVar[Literal["coloured", "together"]] = "coloured"
    direct_pairs: ClassVar[bool] = True

    def __init__(self, view: RelayView) -> None:
        self.view = view
        self._ues, self._rbs = view.hop1_gain.shape
        self._quotas = [0] * self._ues
        self._steps = StepControl(view) if view.radio.link_model == "lte" else None
        # An RB is of no use to a UE whose second hop carries nothing.
        self._usable = (view.hop2_gain > 0) * view.halves[:, None]

    @classmethod
    def choose_modes(cls, view: RelayView) -> ArrayLike | None:
        """As in `Allocator`."""
        return None

    def negotiate(self, turn: Turn) -> Dialogue:
        gamma = turn.hop1_sinr_per_w
        ceiling_w = turn.ceiling_w(1, self._rbs)
        utility = self._utility(turn, ceiling_w) * self._usable
        if self._steps is not None:
            gamma, ceiling_w = self._steps.offer(gamma, ceiling_w)
        requests = yield Offer(utility, gamma, ceiling_w)

        ue_preferences = [preferences for preferences, _ in requests]
        rb_preferences = (-utility.T).argsort(axis=1, kind="stable").tolist()
        quotas = self._admit([quota for _, quota in requests])
        matched = deferred_acceptance(ue_preferences, rb_preferences, quotas)
        owner = np.array(matched)
        rb = owner.argsort(kind="stable")[matched.count(FREE) :]
        ue = owner[rb]
        answers = yield self._award(turn, ue, rb)

        power_w = np.zeros(gamma.shape)
        power_w[ue, rb] = [power for powers in answers for power in powers]
        return Allocation(power_w, power_w * self._power_ratio(turn))

    def _utility(self, turn: Turn, ceiling_w: Floats) -> Floats:
        """The rate at the power ceiling, with a bonus on held RBs that grows with the round."""
        tuning = self.view.tuning
        bonus = min(tuning.hold_bonus * tuning.hold_bonus_growth**turn.round, 1e9)
        rate = shannon_bps(turn.hop1_sinr_per_w * ceiling_w, self.view.radio)
        rate[turn.last.power_w > 0] *= 1 + bonus
        return rate

    def _admit(self, asked: list[int]) -> list[int]:
        """Quotas start at one RB and only grow, while RBs remain, the smallest steps first."""
        quotas = [max(have, min(want, 1)) for have, want in zip(self._quotas, asked, strict=True)]
        spare = self._rbs - sum(quotas)
        steps = [(want - quotas[ue], ue) for ue, want in enumerate(asked) if want > quotas[ue]]
        for step, ue in sorted(steps):
            if step <= spare:
                quotas[ue] += step
                spare -= step
        self._quotas = quotas
        return quotas

    def _award(self, turn: Turn, ue: Ints, rb: Ints) -> Award:
        ceilings_w = self._ceilings(turn, ue, rb)
        if self._steps is None:
            return Award(ue, rb, turn.hop1_sinr_per_w[ue, rb], *ceilings_w)
        power_w = self._steps.powers_w(turn, ue, rb, *ceilings_w)
        return Award(ue, rb, np.zeros(len(ue)), power_w, power_w)  # γ = 0: use the fallback

    def _ceilings(self, turn: Turn, ue: Ints, rb: Ints) -> tuple[Floats, Floats]:
        """The ceiling and the fallback power. Both are min(P̂max, ϖ)."""
        ceiling_w = turn.ceiling_w(np.bincount(ue, minlength=self._ues), len(rb))[ue, rb]
        return ceiling_w, ceiling_w

    def _power_ratio(self, turn: Turn) -> Floats:
        return turn.power_ratio


class AsPrinted(StableMatching):
    turns = "together"
    direct_pairs = False

    def __init__(self, view: RelayView) -> None:
        super().__init__(view)
        self._last_w = np.full(view.hop1_gain.shape, view.radio.ue_power_w / self._rbs)
        self._gain_ratio = np.maximum(view.hop1_gain, TINY) / np.maximum(view.hop2_gain, TINY)

    def _utility(self, turn: Turn, ceiling_w: Floats) -> Floats:
        """The rate at the power last used on that RB, which starts as Pmax/N."""
        self._last_w = np.where(turn.last.power_w > 0, turn.last.power_w, self._last_w)
        return shannon_bps(turn.hop1_sinr_per_w * self._last_w, self.view.radio)

    def _admit(self, asked: list[int]) -> list[int]:
        return asked

    def _ceilings(self, turn: Turn, ue: Ints, rb: Ints) -> tuple[Floats, Floats]:
        """The ceiling is P̂max alone; ϖ applies only to the fallback power."""
        view, radio, ratio = self.view, self.view.radio, self._gain_ratio[ue, rb]
        by_relay = radio.relay_power_w / ((1 + radio.xi_relay_power) * ratio * len(rb))
        p_max = np.minimum(radio.ue_power_w / np.bincount(ue)[ue], by_relay)
        varpi = np.minimum(view.hop1_ceiling_w[ue, rb], view.hop2_ceiling_w[rb] / ratio)
        return p_max, np.minimum(p_max, varpi)

    def _power_ratio(self, turn: Turn) -> Floats:
        return self._gain_ratio
