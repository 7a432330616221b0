"""Prices on the UEs' requirements, and the choice of one offer for each RB.

RBs are coupled through the requirements. With a price on each, an offer is worth its rates plus
the prices of what it covers, and each RB can be judged alone: a Lagrangian relaxation.
"""

import numpy as np

from cellcore.allocation.coordinated.search import worth
from cellcore.allocation.joint.offers import HALVES, Offers
from cellcore.config.arrays import Floats, Ints

FIRST_PRICE = 3.0
PRICE_STEPS = 20  # in a turn
SOFTNESS = 0.3  # an offer that is worth this much less than another counts e times less
LEAST_COVER = 0.2  # bounds the step of a UE that no good offer covers
BEAM = 200
FINALISTS = 10


def shortlist(books: list[Offers], need: Floats, price: Floats, count: int) -> Offers:
    """[rb, offer, link] The best of each RB's book at these prices. A short book is repeated."""
    chosen = []
    for book in books:
        value = np.einsum("ol->o", book.rates + price[book.ue] * book.halves(need) / HALVES)
        best = np.resize(_highest(value, count), count)
        chosen.append((book.ue[best], book.rates[best]))
    return Offers(*map(np.array, zip(*chosen, strict=True)))


def repriced(price: Floats, lists: list[Offers], need: Floats, rbs: int) -> Floats:
    """Raise the price of a UE that the best offers would cover less than once, and lower the rest.

    RBs that are in none of the lists [rb, offer, link] are taken to be like the others.
    """
    parts = [(each.ue, each.rates.sum(axis=-1), each.halves(need) / HALVES) for each in lists]
    scale = rbs / sum(len(each.ue) for each in lists)
    highest = _reward(need)[:, HALVES]
    for _ in range(PRICE_STEPS):
        covered = np.zeros(len(need))
        for ue, rate, cover in parts:
            value = rate + np.einsum("nol,nol->no", price[ue], cover)
            odds = np.exp((value - value.max(axis=1, keepdims=True)) / SOFTNESS)
            odds /= odds.sum(axis=1, keepdims=True)
            covered += np.bincount(ue.ravel(), (odds[..., None] * cover).ravel(), len(need))
        step = -SOFTNESS * np.log(np.maximum(scale * covered, LEAST_COVER))
        price = np.clip(price + step, 0, highest)
    return price


def choices(offers: Offers, need: Floats, price: Floats) -> Ints:
    """[finalist, rb] Good choices of one offer for each RB, by a beam search from RB to RB.

    A part of a choice is worth its rates and the prices of what it covers, each UE counted once.
    A whole choice is worth its utility.
    """
    halves, rate = offers.halves(need), offers.rates.sum(axis=-1)
    rbs, count = rate.shape
    priced = price[:, None] * np.arange(HALVES + 1) / HALVES  # [ue, halves]
    covered = np.zeros((1, len(need)), dtype=np.int64)  # [choice, ue] in halves
    carried, chosen = np.zeros(1), np.zeros((1, 0), dtype=np.int64)
    for rb, ue in enumerate(offers.ue):
        pay = priced if rb < rbs - 1 else _reward(need)
        before = covered[:, ue]  # [choice, offer, link]
        after = np.minimum(before + halves[rb], HALVES)
        value = np.einsum("col->co", pay[ue, after] - pay[ue, before]) + rate[rb]
        value += (carried + pay[np.arange(len(need)), covered].sum(axis=1))[:, None]
        choice, offer = np.divmod(_highest(value.ravel(), 3 * BEAM), count)
        covered = covered[choice]
        covered[np.arange(len(choice))[:, None], ue[offer]] = after[choice, offer]
        kept = _first_of_each(covered)[:BEAM]  # of those with one cover, the fastest
        choice, offer, covered = choice[kept], offer[kept], covered[kept]
        carried = carried[choice] + rate[rb, offer]
        chosen = np.column_stack([chosen[choice], offer])
    return chosen[:FINALISTS]


def _reward(need: Floats) -> Floats:
    """[ue, halves] What so much of its requirement adds to the utility, beyond the rate itself."""
    rate = need[:, None] * np.arange(HALVES + 1) / HALVES
    return worth(rate, need[:, None], np.sign(need)[:, None]) - rate


def _highest(value: Floats, count: int) -> Ints:
    """The places of so many values from the highest down, and of equal ones the first."""
    least = -np.partition(-value, min(count, len(value)) - 1)[:count].max()
    places = np.flatnonzero(value >= least)
    return places[np.argsort(-value[places], kind="stable")[:count]]


def _first_of_each(rows: Ints) -> Ints:
    """The rows that repeat no earlier one."""
    whole = rows.astype(np.uint8).view(f"V{rows.shape[1]}").ravel()
    return np.sort(np.unique(whole, return_index=True)[1])
