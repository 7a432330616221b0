"""Columns: the ways to use one RB. An allocation is one column for each RB."""

from typing import NamedTuple

import numpy as np

from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.phy.powers import Allocation, silence
from relaycell.central.optimum.links import RbLinks, Solution

_NEWTON_STEPS = 4
_BACK_OFF = 0.997  # the last bit of a link's SINR can cost most of the power
_LEAST_SINR = 1e-9  # a link that would get less stays silent


class Columns(NamedTuple):
    """Each keeps the limits of its RB, and has the rates that the model gives for its powers."""

    rb: Ints  # [column]
    ue: Ints  # [link, column]; any of the relay's UEs where it is silent
    rate_bps: Floats  # [link, column]
    power_w: Floats  # [hop, link, column]

    def pick(self, which: Ints | Bools) -> "Columns":
        return Columns(*(array[..., which] for array in self))  # type: ignore[arg-type]

    def allocation(self, links: RbLinks) -> Allocation:
        """For at most one column on each RB."""
        allocation = silence(links.ues, links.rbs)
        sent_w = self.power_w * (self.rate_bps > 0)
        allocation.power_w[self.ue, self.rb], allocation.relay_power_w[self.ue, self.rb] = sent_w
        return allocation

    def ue_rates_bps(self, links: RbLinks) -> Floats:
        return np.bincount(self.ue.ravel(), self.rate_bps.ravel(), links.ues).astype(float)


def joined(*parts: Columns) -> Columns:
    return Columns(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def columns_of(links: RbLinks, allocation: Allocation) -> Columns:
    """Those of an allocation that keeps the limits and shares no RB in time."""
    rb = np.arange(links.rbs)
    ue = np.stack([own[allocation.held[own].argmax(axis=0)] for own in links.members])
    power_w = np.stack([allocation.power_w[ue, rb], allocation.relay_power_w[ue, rb]])
    air = links.on_air(ue, rb)
    return Columns(rb, ue, links.rate_bps(air.sinr(power_w / air.w_per_snr)), power_w)


def realised(links: RbLinks, rb: Ints, ue: Ints, least_bps: Floats, most_bps: Floats) -> Columns:
    """Columns with the rates `least_bps` [link, case], at the least powers, where there are any.

    In each case one link may have a higher rate in `most_bps`. It gets as near to that as it can.
    """
    parts = []
    for part in links.chunks(len(rb)):
        air = links.on_air(ue[:, part], rb[part])
        sinr, most = links.sinr(least_bps[:, part]), links.sinr(most_bps[:, part])
        snr, possible = air.guess(sinr, 0 * air.cap), np.ones(sinr.shape[1], dtype=bool)
        for _ in range(_NEWTON_STEPS):
            solution = Solution(air, sinr, snr)
            possible &= ~solution.impossible
            if links.steps_bps is None:
                reach = (sinr + solution.room) * _BACK_OFF
            else:
                reach = links.sinr(links.rate_bps(sinr + solution.room))
            rise = np.minimum(reach, most) - sinr
            snr = solution.raised(np.where(rise > _LEAST_SINR, rise, 0))
        snr = np.fmin(snr, air.cap)
        found = Columns(rb[part], ue[:, part], links.rate_bps(air.sinr(snr)), snr * air.w_per_snr)
        parts.append(found.pick(possible))
    return joined(*parts)


def varied(links: RbLinks, rb: Ints, ue: Ints, rate_bps: Floats, value: Floats, count: int) -> Ints:
    """The `count` cases of each RB with the highest values, but first one of each kind.

    Two are of a kind if the same UEs send, each with about the same part of its requirement.
    """
    marks = np.where(rate_bps > 0, 1 + 5 * ue + (4 * links.met(ue, rate_bps)).astype(int), 0)
    kind = _hashed(rb, marks)
    order = np.argsort(-value, kind="stable")
    same = _hashed(kind, (rate_bps * (16 / links.unit_bps)).astype(int))
    order = order[_rank(same[order]) == 0]
    order = order[np.argsort(_rank(kind[order]), kind="stable")]
    best: Ints = order[_rank(rb[order]) < count]
    return best


def _hashed(start: Ints, rows: Ints) -> Ints:
    """[case] One number for each column of `rows`. A collision only costs a candidate."""
    for row in rows:
        start = start * 1_000_003 + row
    return start


def _rank(label: Ints) -> Ints:
    """How many earlier entries have the same label."""
    order = np.argsort(label, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(label[order], label[order])
    return rank
