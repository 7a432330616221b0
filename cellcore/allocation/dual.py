"""A reconstruction of the paper's "existing algorithm", of which it gives only an outline.

RBs go to UEs by rate requirement. With the RBs fixed, the powers maximise the relay's sum rate by
dual decomposition: each RB fills to a water level, and subgradient steps move the multipliers.
Rates in this file are in nat/s/Hz, without the factor ½.

With LTE rates RBs go by the steps, and the water fills the smooth curve through them.
"""

import math
from itertools import filterfalse

import numpy as np

from cellcore.allocation import cqi_power
from cellcore.allocation.interface import Allocator, Turn
from cellcore.allocation.matching import FREE
from cellcore.config.arrays import Floats, Ints
from cellcore.config.rules import Radio
from cellcore.config.units import HOP_SHARE
from cellcore.phy.link import EFFICIENCY, SYMBOLS_PER_HZ_S, TOP_CQI
from cellcore.phy.powers import Allocation

STEPS = 100
GAP = 2e-3  # the steps end when the duality gap is this part of the sum rate
PENALTY = 100.0  # what a shortfall costs in sum rate, and so the largest λ
_sum = np.add.reduce
_STEP_RATES = math.log(2) * SYMBOLS_PER_HZ_S * EFFICIENCY  # [cqi]


class Dual(Allocator):
    def allocate(self, turn: Turn) -> Allocation:
        view, tuning = self.view, self.view.tuning
        aim = cqi_power.aim_bps(view) / HOP_SHARE * math.log(2) / view.radio.rb_bandwidth_hz
        # Without a growing reason to stay, relays chase each other over the RBs for ever.
        bonus = min(tuning.hold_bonus * tuning.hold_bonus_growth**turn.round, 1e9)
        owner = _owners(turn, aim, bonus)
        rb = np.flatnonzero(owner != FREE)
        power_w = np.zeros_like(view.hop1_gain)
        if len(rb):
            powers = _stepped_powers if view.radio.link_model == "lte" else dual_powers
            power_w[owner[rb], rb] = powers(turn, owner[rb], rb, aim)
        return Allocation(power_w, power_w * turn.power_ratio)


def _owners(turn: Turn, aim: Floats, bonus: float) -> Ints:
    """[rb] A new assignment if it serves more UEs than the last by more than the bonus."""
    last = turn.last.held
    if not last.any():
        return assign_rbs(turn, aim, bonus)
    held = np.where(last.any(axis=0), last.argmax(axis=0), FREE)
    to_beat = _served(turn, held, aim) + bonus
    if to_beat >= len(aim):
        return held
    owner = assign_rbs(turn, aim, bonus)
    return owner if _served(turn, owner, aim) > to_beat else held


def _rate(sinr: Floats, radio: Radio) -> Floats:
    if radio.link_model == "lte":
        return _STEP_RATES[cqi_power.highest_step(sinr / cqi_power.HEADROOM)]
    return np.log1p(sinr)


def _served(turn: Turn, owner: Ints, aim: Floats) -> int:
    """How many UEs these RBs would bring to their aim, at an even split of the budgets."""
    rb = np.flatnonzero(owner != FREE)
    ceiling_w = turn.ceiling_w(np.bincount(owner[rb], minlength=len(aim)), len(rb))
    rate = _rate(ceiling_w * turn.hop1_sinr_per_w, turn.view.radio)[owner[rb], rb]
    return int((np.bincount(owner[rb], rate, len(aim)) >= aim).sum())


def assign_rbs(turn: Turn, aim: Floats, bonus: float) -> Ints:
    """[rb] Each RB's UE, or FREE.

    UEs that need the fewest RBs choose first, and take their best free RBs until they reach their
    aim. What is left goes where it adds most rate. The rate of a held RB counts with the bonus.
    """
    view = turn.view
    ues, rbs = view.hop1_gain.shape
    sinr = turn.ceiling_w(1, rbs) * turn.hop1_sinr_per_w * (view.hop2_gain > 0)
    at_full_power = view.radio.ue_power_w * turn.hop1_sinr_per_w
    utility = np.log1p(sinr) * (1 + bonus * turn.last.held)
    wishes = np.argsort(-utility, axis=1, kind="stable").tolist()
    rates, aims = _rate(sinr, view.radio).tolist(), aim.tolist()
    owner = np.full(rbs, FREE)
    taken: set[int] = set()

    def bundle(ue: int) -> tuple[int, float, int, list[int]] | None:
        """The first free wishes that reach the aim, behind the keys that rank UEs: among those
        that need equally many RBs, the weakest has the least choice."""
        some, unlimited = [], 0.0  # the rate if the UE's own budget were no limit
        for rb in filterfalse(taken.__contains__, wishes[ue]):
            some.append(rb)
            unlimited += rates[ue][rb]
            if unlimited >= aims[ue]:
                split = np.minimum(sinr[ue], at_full_power[ue] / len(some)).take(some)
                if (rate := _rate(split, view.radio).sum()) >= aims[ue]:
                    return len(some), rate / aims[ue], ue, some
        return None

    bundles = list(filter(None, (bundle(ue) for ue in range(ues) if aims[ue] > 0)))
    while bundles:
        bundles.remove(best := min(bundles))
        _, _, first, some = best
        owner[some] = first
        taken.update(some)
        renewed = (old if taken.isdisjoint(old[3]) else bundle(old[2]) for old in bundles)
        bundles = list(filter(None, renewed))
    spare = (owner == FREE) & (sinr.max(axis=0) > 0)
    owner[spare] = utility.argmax(axis=0)[spare]
    return owner


def dual_powers(turn: Turn, ue: Ints, rb: Ints, aim: Floats) -> Floats:
    """[entry] The powers that maximise sum rate − PENALTY × shortfall on these RBs."""
    gamma, ceiling_w = turn.hop1_sinr_per_w[ue, rb], turn.ceiling_w(1, 1)[ue, rb]
    return _water_filled(turn.view.radio, ue, gamma, ceiling_w, turn.power_ratio[ue, rb], aim)


def _stepped_powers(turn: Turn, ue: Ints, rb: Ints, aim: Floats) -> Floats:
    """Power between two steps stays as headroom: relays that follow each other from step to step
    never settle. So the aim on the curve makes up for what the steps below it lose. On one RB it
    is the next step, and on several it rises by the widest gap for each."""
    gamma = turn.hop1_sinr_per_w[ue, rb]
    top_w = cqi_power.step_power_w(np.full(len(ue), TOP_CQI), gamma, turn.ceiling_w(1, 1)[ue, rb])
    rbs, gap = np.bincount(ue, minlength=len(aim)), np.diff(_STEP_RATES).max()
    next_step = np.maximum(_STEP_RATES[_STEP_RATES[:-1].searchsorted(aim)], aim)
    curve_aim = np.where(rbs > 1, aim + rbs * gap * (aim > 0), next_step) / SYMBOLS_PER_HZ_S
    ratio = turn.power_ratio[ue, rb]
    return _water_filled(turn.view.radio, ue, gamma / cqi_power.CURVE_GAP, top_w, ratio, curve_aim)


def _water_filled(
    radio: Radio, ue: Ints, gamma: Floats, ceiling_w: Floats, power_ratio: Floats, aim: Floats
) -> Floats:
    """With one UE on an RB, both interference limits are plain ceilings. The multipliers λ (each
    requirement), μ (each UE's budget) and ν (the relay's) give P = (1 + λ)/(μ + ν·H) − 1/γ1.
    Every iterate is scaled into the budgets, and the best one is returned.
    """
    ues, xi = len(aim), radio.xi_relay_power
    gamma = np.maximum(gamma, 1e-30)
    ue_part, relay_part = 1 / radio.ue_power_w, power_ratio / radio.relay_power_w
    out_of_reach = np.bincount(ue, np.log1p(gamma * ceiling_w), ues) < aim
    lam, mu, nu = PENALTY * out_of_reach, np.zeros(ues), 0.0
    best, best_w, bound = -math.inf, np.zeros(len(ue)), math.inf
    floor_w, terms = 1 / gamma, ceiling_w * relay_part
    for step in range(1, STEPS + 1):
        slope = relay_part * (1 + xi * terms / max(math.sqrt(terms.dot(terms)), 1e-30))
        weight, price = 1 + lam, np.maximum(mu[ue] * ue_part + nu * slope, 1e-30)
        power_w = np.minimum(np.maximum(weight[ue] / price - floor_w, 0), ceiling_w)
        rate = np.bincount(ue, np.log1p(gamma * power_w), ues)
        bound = min(bound, weight.dot(rate) - lam.dot(aim) - price.dot(power_w) + _sum(mu) + nu)

        terms, ue_use = power_w * relay_part, np.bincount(ue, power_w * ue_part, ues)
        kept_w, kept_rate = power_w, rate
        kept_use = relay_use = _worst(terms, xi)
        if max(ue_use.tolist()) > 1:
            kept_w = power_w / np.maximum(ue_use[ue], 1)
            kept_use = _worst(kept_w * relay_part, xi)
        if kept_use > 1:
            kept_w = kept_w / kept_use
        if kept_w is not power_w:
            kept_rate = np.bincount(ue, np.log1p(gamma * kept_w), ues)
        total = _sum(kept_rate)
        value = total - PENALTY * _sum(np.maximum(aim - kept_rate, 0))
        if value > best:
            best, best_w = value, kept_w
        if bound - best <= GAP * total:
            break

        # Each step is in proportion to its multiplier, as they differ by orders of magnitude.
        size = 1 / math.sqrt(step)
        lam = np.minimum(np.maximum(lam + size * weight * np.tanh(aim - rate), 0), PENALTY)
        mu = np.maximum(mu + size * (0.5 + mu) * np.minimum(ue_use - 1, 1), 0)
        nu = max(nu + size * (0.5 + nu) * min(relay_use - 1, 1), 0)
    return best_w


def _worst(terms: Floats, xi: float) -> float:
    """`worst_sum` of one vector, in a third of the time."""
    return float(_sum(terms)) + xi * math.sqrt(_sum(terms * terms))
