"""One relay's search for a better plan in `coordinated`. Rates are those of a `Scale`.

The cell's utility is Σ r + SHORTFALL_WEIGHT·min(r, Q) + SERVED_BONUS·u·[r ≥ Q] over its UEs,
where a UE's urgency u is 1 unless its relay has raised it. To treat each RB by itself, the
search splits a UE's requirement Q into duties of single links. That only guides it: a plan is
judged by the utility itself. A direct pair has one SINR in both halves. Its r and Q are those of
one half, and count twice, and the bonus in such a cell is MIXED_BONUS.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from cellcore.allocation.coordinated.links import Candidates, Hypotheses, Others, link_rates
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.phy.limits import TINY

SHORTFALL_WEIGHT = 3.0
SERVED_BONUS = 20.0
MIXED_BONUS = 80.0  # with direct pairs, one of which can make more than SERVED_BONUS of an RB

# Rounding must neither take a link below its duty nor make its present rate look out of reach.
_ABOVE, _JUST_ABOVE, _BELOW = 1 + 1e-6, 1 + 1e-7, 1 - 1e-10
_FINE_STEPS = np.array([-0.7, 0.7])
_GOLDEN = 0.618  # shifts the coarse levels, so that no round tries those of an earlier one
_MOST_WORK = 2e6  # in a turn, roughly in numbers computed; a large cell gets fewer hypotheses
_IMPOSSIBLE = -1e12


class Plan(NamedTuple):
    owner: Ints  # [rb] this relay's UE, as a row of its view, even where it is silent
    power_w: Floats  # [hop, rb, link], this relay's link last
    rates: Floats  # [rb, link]
    utility: float

    def serves(self, need: Floats) -> Bools:
        """[ue] Which of this relay's UEs get what they need."""
        return np.bincount(self.owner, self.rates[:, -1], len(need)) >= need


class Duties(NamedTuple):
    rate: Floats
    share: Floats  # of the UE's requirement
    stake: Floats  # the share times the UE's urgency


class Limits(NamedTuple):
    """This relay's own. The relay's budget is already split over the RBs in `ceiling_w`."""

    ceiling_w: Floats  # [hop, rb, ue]
    ue_power_w: float
    direct: Bools | None = None  # [ue]

    def caps_w(self, owner: Ints, power_w: Floats) -> Floats:
        """[hop, rb] Powers up to which all limits hold, given the present ones [hop, rb]."""
        cap_w = self.ceiling_w[:, np.arange(len(owner)), owner]
        cap_w[0] = self._in_budget(owner, power_w[0], cap_w[0])
        if self.direct is not None:
            own_w = self._in_budget(owner, power_w[1], cap_w[1])
            cap_w[1] = np.where(self.direct[owner], own_w, cap_w[1])
        return cap_w

    def overspent(self, owner: Ints, power_w: Floats) -> bool:
        most_w = np.bincount(owner, power_w[0]).max()
        if self.direct is not None:
            most_w = max(most_w, np.bincount(owner, power_w[1] * self.direct[owner]).max())
        return bool(most_w > self.ue_power_w * _ABOVE)

    def _in_budget(self, owner: Ints, power_w: Floats, cap_w: Floats) -> Floats:
        """[rb] Each UE's budget goes first to the powers that it has, scaled down if need be, and
        what is left to the room above them."""
        used = np.minimum(power_w, cap_w)
        total = np.bincount(owner, used)[owner]
        used /= np.maximum(total / self.ue_power_w, 1)
        wish = (cap_w - used) * np.where(used > 0, 1, 0.2)
        part = wish / np.maximum(np.bincount(owner, wish)[owner], TINY)
        own_w: Floats = np.minimum(cap_w, used + part * np.maximum(self.ue_power_w - total, 0))
        return own_w


def worth(rate: Floats, duty: Floats, stake: Floats, halves: Floats | None = None) -> Floats:
    carried = rate + SHORTFALL_WEIGHT * np.minimum(rate, duty)
    if halves is None:
        return carried + SERVED_BONUS * stake * (rate >= duty)
    return halves * carried + MIXED_BONUS * stake * (rate >= duty)


def utility(
    ue: Ints,
    rates: Floats,
    need: Floats,
    urgency: Floats | float = 1.0,
    halves: Floats | None = None,
) -> float:
    """Of the links [rb, link] that serve these UEs [rb × link], which are indices into `need`."""
    total = np.bincount(ue, rates.ravel(), len(need)).astype(float)
    return float(worth(total, need, np.sign(need) * urgency, halves).sum())


class Search(NamedTuple):
    others: Others
    their_ues: Ints  # [rb, link] indices into `need`
    own: Candidates  # one for each of this relay's UEs
    own_ues: Ints  # [ue] indices into `need`
    limits: Limits
    need: Floats  # [any_ue] Q, or 0 for a UE that this relay has not heard of
    urgency: Floats  # [any_ue]
    halves: Floats | None = None  # [any_ue] where pairs may go direct

    def plan(self, owner: Ints, power_w: Floats) -> Plan:
        """Bring the powers within every cap, and rate them."""
        own_cap_w = self.limits.caps_w(owner, power_w[..., -1])[..., None]
        power_w = np.minimum(power_w, np.concatenate([self.others.cap_w, own_cap_w], axis=-1))
        rates = link_rates(self.others, self.own.pick(owner[:, None]), power_w)
        value = utility(self.ues(owner), rates, self.need, self.urgency, self.halves)
        return Plan(owner, power_w, rates, value)

    def proposal(self, plan: Plan, round_: int) -> Plan:
        """A plan with this relay's UEs assigned afresh or, failing that, with finer powers."""
        duties = self._duties(plan)
        owner, power_w = self._reassigned(plan, duties, round_)
        new = self.plan(owner, power_w)
        if self.limits.overspent(owner, power_w[..., -1]):
            new = self._retuned(new, self._duties(new))
        return new if new.utility > plan.utility * _ABOVE else self._retuned(plan, duties)

    def ues(self, owner: Ints) -> Ints:
        """[rb × link] Whom each link serves."""
        return np.concatenate([self.their_ues, self.own_ues[owner, None]], axis=1).ravel()

    def _halves(self, ues: Ints) -> Floats | None:
        """[..., 1] Of these UEs."""
        return None if self.halves is None else self.halves[ues][..., None]

    def _duties(self, plan: Plan) -> Duties:
        """[rb, link] A UE's fewest links that meet its requirement share it by their rates."""
        ue, rate = self.ues(plan.owner), plan.rates.ravel()
        order = np.lexsort((-rate, ue))
        ue, rate = ue[order], rate[order]
        best = np.searchsorted(ue, ue)
        before = rate.cumsum() - rate
        needed = before - before[best] < self.need[ue]
        weight = (rate + 1e-12 * (best == np.arange(len(ue)))) * needed  # one link, if all are 0
        share = weight / np.maximum(np.bincount(ue, weight)[ue], TINY)
        duties = np.empty((3, len(ue)))
        duties[:, order] = share * self.need[ue], share, share * self.urgency[ue]
        return Duties(*duties.reshape(3, *plan.rates.shape))

    def _explore(
        self, plan: Plan, duties: Duties, more: Floats, own: Candidates, cap_w: Floats
    ) -> tuple[Hypotheses, Floats]:
        """Try each other link at its duty, as it is, silent, and at `more` [rb, link, level].

        Returns the hypotheses, and [rb, hypothesis] what the others' rates are worth. In the first
        hypothesis, no other link carries more than its duty. It is infeasible where one cannot.
        """
        now, duty = plan.rates[:, :-1, None] * _BELOW, duties.rate[:, :-1, None]
        rbs, links, _ = now.shape
        least = np.minimum(now, duty * _ABOVE)
        work = 2 * rbs * links * (4 * links + cap_w.shape[-1])  # for each hypothesis
        count = 3 + more.shape[-1]
        levels = [duty * _ABOVE, now, 0 * now, more]
        rb, link = np.arange(rbs)[:, None, None], np.arange(links)[:, None]
        if links <= 2 and work * count**links <= _MOST_WORK:
            index = _combinations((count,) * links)
        else:
            # Only the links most coupled to this relay's try every level. The others move as one.
            levels += [least, now, least + 0.75 * (now - least)]
            free = max(
                n for n in range(min(links, 3)) if not n or work * 3 * count**n <= _MOST_WORK
            )
            coupling = np.log1p(own.causes * own.suffers).sum(axis=(0, 2))
            rank = (-coupling).argsort(axis=1, kind="stable").argsort(axis=1)
            index = _combinations((count,) * free + (3,))[np.minimum(rank, free)]
            index += count * (rank >= free)[..., None]
        alone = self.others.rates_alone()[..., None] * _BELOW
        tried = self.others.scale.rounded_up(np.clip(np.concatenate(levels, axis=-1), 0, alone))
        hypotheses = Hypotheses(self.others, own, cap_w, tried[rb, link, index])
        value = worth(tried, duty, duties.stake[:, :-1, None], self._halves(self.their_ues))
        value = value[rb, link, index].sum(axis=1)
        return hypotheses, np.where(hypotheses.feasible, value, _IMPOSSIBLE)

    def _reassigned(self, plan: Plan, duties: Duties, round_: int) -> tuple[Ints, Floats]:
        """Each RB goes to whoever makes the most of it, unless a duty is worth more there."""
        rb, sent_w = np.arange(len(plan.owner)), plan.power_w[..., -1]
        held = np.bincount(plan.owner, sent_w[0] > 0, len(self.own_ues))
        cap_w = self.limits.ceiling_w.copy()
        each_w = self.limits.ue_power_w / np.maximum(held, 1)
        cap_w[0] = np.minimum(cap_w[0], each_w)
        if self.limits.direct is not None:
            np.minimum(cap_w[1], each_w, out=cap_w[1], where=self.limits.direct)
        cap_w[:, rb, plan.owner] = self.limits.caps_w(plan.owner, sent_w)
        shift, duty = round_ * _GOLDEN % 1, duties.rate[:, :-1, None]
        way = np.array([(0.5 + shift) / 3, (1.5 + shift) / 3, 1])
        coarse = duty + way * (self.others.rates_alone()[..., None] - duty)
        hypotheses, theirs = self._explore(plan, duties, coarse, self.own, cap_w)
        rates = hypotheses.own_rates

        halves = self._halves(self.own_ues)
        plain = (rates if halves is None else halves * rates) + theirs[:, None]
        plain = plain.reshape(len(rb), -1)
        owner, hypothesis = np.divmod(plain.argmax(axis=1), rates.shape[-1])
        ue, share = self._tasks(plan, duties, rates[..., 0])
        duty = share * self.need[self.own_ues[ue]] * _JUST_ABOVE
        stake = share * self.urgency[self.own_ues[ue]]
        halves = self._halves(self.own_ues[ue])
        value = worth(rates[:, ue], duty[:, None], stake[:, None], halves) + theirs[:, None]
        gain = np.maximum(value.max(axis=2) - plain.max(axis=1)[:, None], 0)  # [rb, task]
        at, task = linear_sum_assignment(gain, maximize=True)
        at, task = at[gain[at, task] > 0], task[gain[at, task] > 0]
        owner[at], hypothesis[at] = ue[task], value[at, task].argmax(axis=1)
        return owner, hypotheses.powers_w(owner, hypothesis)

    def _tasks(self, plan: Plan, duties: Duties, reach: Floats) -> tuple[Ints, Floats]:
        """The duties of this relay's UEs that need an RB, as their UEs and shares.

        A served UE keeps its duties. An unserved one splits its requirement over the fewest RBs
        that could carry it by the rates in `reach` [rb, ue], while RBs remain.
        """
        need, share = self.need[self.own_ues], duties.share[:, -1]
        served = plan.serves(need)
        kept = served[plan.owner] & (share > 0)
        wanting = np.flatnonzero(~served)
        if not len(wanting):
            return plan.owner[kept], share[kept]
        carried = np.sort(reach[:, wanting], axis=0)[::-1].cumsum(axis=0)
        further = (carried >= need[wanting]).argmax(axis=0)  # 0 if no number of RBs will do
        order = further.argsort(kind="stable")
        further[order] *= further[order].cumsum() <= len(reach)
        count = 1 + further
        return (
            np.concatenate([plan.owner[kept], wanting.repeat(count)]),
            np.concatenate([share[kept], (1 / count).repeat(count)]),
        )

    def _retuned(self, plan: Plan, duties: Duties) -> Plan:
        """The same UEs on the same RBs, with rates near the present ones."""
        cap_w = self.limits.caps_w(plan.owner, plan.power_w[..., -1])[..., None]
        fine, own = plan.rates[:, :-1, None] + _FINE_STEPS, self.own.pick(plan.owner[:, None])
        hypotheses, theirs = self._explore(plan, duties, fine, own, cap_w)
        duty, stake = duties.rate[:, -1:] * _JUST_ABOVE, duties.stake[:, -1:]
        halves = self._halves(self.own_ues[plan.owner])
        best = (worth(hypotheses.own_rates[:, 0], duty, stake, halves) + theirs).argmax(axis=1)
        return self.plan(plan.owner, hypotheses.powers_w(np.zeros_like(best), best))


@cache
def _combinations(counts: tuple[int, ...]) -> Ints:
    """[place, combination] Every choice of one index below each count."""
    return np.indices(counts).reshape(len(counts), int(np.prod(counts)))
