"""Power control for `coordinated`: what one relay's link can carry next to those of the others.

A link is one relay's use of one RB, on both hops. Rates are on a `Scale`. Interference is taken
as (1 + ξ)·Σa, which is the worst case for one interferer and above it for more. That makes the
least powers that carry given rates the solution of a linear system, p = T·(ν + F·p), where T holds
the SINRs, and ν and F are noise and cross gains divided by the victim's own gain.
"""

from typing import NamedTuple

import numpy as np

from cellcore.allocation.coordinated.scales import Scale
from cellcore.config.arrays import Floats, Ints
from cellcore.phy.limits import TINY

LEAST_RATE = 1e-3  # a link that would carry less stays silent


class Others(NamedTuple):
    """The other relays' links."""

    noise: Floats  # [hop, rb, link] ν
    cross: Floats  # [hop, rb, victim, source] F
    cap_w: Floats  # [hop, rb, link]
    scale: Scale = Scale()

    def rates_alone(self) -> Floats:
        """[rb, link] With every other link silent."""
        return self.scale.rate((self.cap_w / self.noise).min(axis=0))


class Candidates(NamedTuple):
    """The links that this relay could set up, with the same scaling."""

    noise: Floats  # [hop, rb, candidate]
    suffers: Floats  # [hop, rb, candidate, link] from each other link
    causes: Floats  # [hop, rb, candidate, link] to each other link

    def pick(self, choice: Ints) -> "Candidates":
        """Only the candidates [rb, some]."""
        rb = np.arange(len(choice))[:, None]
        return Candidates(*(array[:, rb, choice] for array in self))


def link_rates(others: Others, own: Candidates, power_w: Floats) -> Floats:
    """[rb, link] From powers [hop, rb, link]. The one candidate is the last link."""
    theirs, mine = power_w[..., :-1], power_w[..., -1:]
    heard = np.empty_like(power_w)
    heard[..., :-1] = others.noise + (others.cross @ theirs[..., None])[..., 0]
    heard[..., :-1] += own.causes[:, :, 0] * mine
    heard[..., -1:] = own.noise + (own.suffers @ theirs[..., None])[..., 0]
    return others.scale.rate((power_w / heard).min(axis=0))


class Hypotheses:
    """Sets of rates [rb, link, hypothesis] for the other links, and the room that each leaves.

    To hold their rates the others need the powers base + slope·(this relay's power), so
    the first of them to reach its cap bounds this relay's power, and with that its rate.
    """

    def __init__(self, others: Others, own: Candidates, cap_w: Floats, rates: Floats) -> None:
        self._scale = others.scale
        response = _response(others.cross, others.scale.sinr(rates))
        base = (others.noise[:, :, None, None] @ response)[:, :, :, 0]  # [hop, rb, link, hyp]
        room = others.cap_w[..., None] - base
        self.feasible = np.minimum(base, room).min(axis=(0, 2), initial=0) >= 0  # [rb, hypothesis]
        possible = self.feasible[:, None]
        self._base = base = np.where(possible, base, 0)
        response = np.where(possible[:, None], response, 0)

        # The large arrays [hop, rb, candidate, hypothesis] share one block. Were they separate, the
        # C library would give their pages back after each turn, and spend the next fetching them.
        links = rates.shape[1]
        block = np.empty((4 + links, *cap_w.shape, rates.shape[-1]))
        per_w, self._floor, self._echo, spare = block[:4]
        self._slope = slope = np.moveaxis(block[4:], 0, 2)  # [hop, rb, link, candidate, hypothesis]
        np.matmul(own.causes[:, :, None], response, out=slope)

        # Powers and SINRs are kept as reciprocals, which saves divisions on the large arrays.
        tightness = 1 / np.maximum(room, TINY)
        per_w[:] = 1 / np.maximum(cap_w, TINY)[..., None]
        for link in range(links):
            np.multiply(slope[:, :, link], tightness[:, :, link, None], out=spare)
            np.maximum(per_w, spare, out=per_w)
        np.matmul(own.suffers, base, out=self._floor)
        self._floor += own.noise[..., None]
        np.einsum("hncl,hnlcy->hncy", own.suffers, slope, out=self._echo)
        per_w *= self._floor
        per_w += self._echo
        self._per_sinr = np.maximum(per_w[0], per_w[1])
        self.own_rates = others.scale.rate(1 / self._per_sinr)  # [rb, candidate, hypothesis]

    def powers_w(self, candidate: Ints, hypothesis: Ints) -> Floats:
        """[hop, rb, link] The least powers for one choice on each RB, with this relay's last."""
        rb = np.arange(len(candidate))
        at = (rb, candidate, hypothesis)
        margin = self._scale.per_useful_sinr(self._per_sinr[at]) - self._echo[:, *at]
        worthwhile = (self.own_rates[at] >= LEAST_RATE) & (margin > 0).all(axis=0)
        mine = np.where(worthwhile, self._floor[:, *at] / np.maximum(margin, TINY), 0)[..., None]
        base = self._base[:, rb, :, hypothesis].swapaxes(0, 1)
        slope = self._slope[:, rb, :, candidate, hypothesis].swapaxes(0, 1)
        power_w: Floats = np.concatenate([base + slope * mine, mine], axis=-1).clip(min=0)
        return power_w


def _response(cross: Floats, sinr: Floats) -> Floats:
    """[hop, rb, link, link, hypothesis] (I − T·F)⁻¹·T. It has negative entries if no powers do."""
    hops, rbs, links, _ = cross.shape
    if links == 2:  # the usual cell, for which LAPACK's overhead would take most of a turn
        first, second = sinr[:, 0], sinr[:, 1]
        upper, lower = first * cross[:, :, 0, 1, None], second * cross[:, :, 1, 0, None]
        determinant = 1 - upper * lower
        scale = 1 / np.where(determinant > 0, determinant, -1)
        response = np.empty((hops, rbs, 2, 2, sinr.shape[-1]))
        response[:, :, 0, 0], response[:, :, 1, 1] = first * scale, second * scale
        response[:, :, 0, 1] = upper * response[:, :, 1, 1]
        response[:, :, 1, 0] = lower * response[:, :, 0, 0]
        return response
    target = sinr.swapaxes(1, 2)  # [rb, hypothesis, link]
    system = np.eye(links) - target[..., None] * cross[:, :, None]
    try:
        inverse = np.linalg.inv(system)
    except np.linalg.LinAlgError:  # equal gains can put a hypothesis exactly on the boundary
        system[np.linalg.slogdet(system).sign == 0] = -np.eye(links)
        inverse = np.linalg.inv(system)
    inverse *= target[:, :, None] * (target[..., None] > 0)
    return np.ascontiguousarray(np.moveaxis(inverse, 2, -1))
