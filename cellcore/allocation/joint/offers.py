"""What one relay can make of the RBs that it looks after.

An offer is one way to use an RB: a UE and a rate for each relay's link. It covers none, half or
all of each of those UEs' requirements. Of the offers with one cover, only the fastest matters.
"""

import math
from typing import NamedTuple

import numpy as np

from cellcore.allocation.coordinated.links import LEAST_RATE, Candidates, Hypotheses, Others
from cellcore.allocation.joint.cluster import Cluster
from cellcore.config.arrays import Floats, Ints

HALVES = 2  # in a requirement
_ABOVE, _BELOW = 1 + 1e-6, 1 - 1e-10  # against rounding
_OF_NEED = np.array([0, 0.5, 1]) * _ABOVE
_OF_SPARE = np.array([0.4, 0.8])  # of the way from the requirement to the rate when alone


class Offers(NamedTuple):
    ue: Ints  # [..., link]
    rates: Floats  # [..., link]

    def halves(self, need: Floats) -> Ints:
        """[..., link] How much of its UE's requirement each link covers."""
        return _halves(self.rates, need[self.ue])


def ways(links: int, ues: int) -> int:
    """How many are tried on one RB, if each relay has so many UEs."""
    return int(links * ues**links * (len(_OF_NEED) + len(_OF_SPARE)) ** (links - 1))


def offers_for(team: Cluster, rb: int) -> Offers:
    """[offer, link] The fastest for each cover that the RB can give."""
    links = len(team.ues_of)
    tried = [_tried(team, rb, free) for free in range(links)]
    ue, rates = (np.concatenate(parts, axis=1) for parts in zip(*tried, strict=True))
    halves = _halves(rates, team.need[ue])
    first = np.array([ues[:1] for ues in team.ues_of])
    shape = [HALVES * len(ues) + 1 for ues in team.ues_of]
    cover = np.ravel_multi_index(tuple((HALVES * (ue - first) + halves) * (halves > 0)), shape)
    total, most = rates.sum(axis=0), np.zeros(math.prod(shape))
    np.maximum.at(most, cover, total)
    best = np.flatnonzero(total == most[cover])
    best = best[np.unique(cover[best], return_index=True)[1]]
    return Offers(ue[:, best].T, rates[:, best].T)


def _tried(team: Cluster, rb: int, free: int) -> tuple[Ints, Floats]:
    """[link, way] Every choice of UEs and of levels for all links but one, which takes the rest."""
    noise, cross, cap_w = team.noise[:, rb], team.cross[:, rb], team.cap_w[:, rb]
    own, rest = team.ues_of[free], team.ues_of[:free] + team.ues_of[free + 1 :]
    group = np.array(np.meshgrid(*rest, indexing="ij")).reshape(len(rest), -1).T  # [group, link]
    # Hypotheses treats each group of the other links' UEs as it would an RB.
    others = Others(
        noise[:, group], cross[:, group[..., None], group[:, None]], cap_w[:, group], team.scale
    )
    pairs = own[:, None], group[:, None]
    candidates = Candidates(noise[:, None, own], cross[:, *pairs], cross[:, *pairs[::-1]])

    need, alone = team.need[group, None], others.rates_alone()[..., None] * _BELOW
    levels = np.concatenate([need * _OF_NEED, need + (alone - need) * _OF_SPARE], axis=-1)
    levels = team.scale.rounded_up(np.minimum(levels, alone))
    index = np.indices(levels.shape[-1:] * len(rest)).reshape(len(rest), -1)
    rates = levels[:, np.arange(len(rest))[:, None], index]  # [group, link, hypothesis]
    own_cap_w = np.broadcast_to(cap_w[:, None, own], (2, len(group), len(own)))
    hypotheses = Hypotheses(others, candidates, own_cap_w, rates)

    at, hypothesis = hypotheses.feasible.nonzero()
    own_rates = hypotheses.own_rates[at, :, hypothesis].ravel()
    own_rates *= own_rates >= LEAST_RATE
    their_ues = group[at].T.repeat(len(own), axis=1)
    their_rates = rates[at, :, hypothesis].T.repeat(len(own), axis=1)
    return (
        np.insert(their_ues, free, np.tile(own, len(at)), axis=0),
        np.insert(their_rates, free, own_rates, axis=0),
    )


def _halves(rates: Floats, need: Floats) -> Ints:
    """A UE that needs nothing is never covered, so that no offer is spent on it."""
    halves: Ints = ((rates >= need / 2).astype(np.int64) + (rates >= need)) * (need > 0)
    return halves
