"""Local search: columns near given ones, and a climb that changes one RB at a time."""

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.phy.rates import worst_case
from relaycell.central.optimum.columns import Columns, joined, realised
from relaycell.central.optimum.links import RbLinks


def neighbours(
    links: RbLinks, columns: Columns, count: int, random: np.random.Generator, duty_bps: Floats
) -> Columns:
    """Up to `count` columns, each made from one of these by a few changes drawn at random.

    A link may change its UE, fall silent, go to its duty [link, column] or move its rate. One link
    then takes the room that is left.
    """
    parent = np.arange(count) % len(columns.rb)
    rb, ue, rate = columns.rb[parent], columns.ue[:, parent], columns.rate_bps[:, parent]
    duty, shape = duty_bps[:, parent], ue.shape
    link = np.arange(links.count)[:, None]
    taker = link == random.integers(links.count, size=count)

    others = np.stack([random.choice(own, count) for own in links.members])
    swapped = random.random(shape) < np.where(taker, 0.4, 0.4 / links.count)
    ue, duty = np.where(swapped, others, ue), np.where(swapped, links.aim_bps[others], duty)
    step = random.standard_normal(shape) * np.exp2(random.uniform(-4, 2, count)) * links.unit_bps
    move = random.random(shape) * max(links.count / 3, 1)
    choices = [np.zeros(shape), duty, np.maximum(rate + step, 0)]
    rate = np.select([move < 0.07, swapped | (move < 0.25), move < 0.55], choices, rate)
    alone = links.alone_bps[ue, rb]
    rate = np.minimum(rate, alone)
    if links.steps_bps is None:  # no rounding may take a rate below its duty
        rate = np.where(np.isclose(rate, duty, 1e-5, 0), duty, rate)
    most = np.where(taker & (random.random(count) < 0.8), alone, rate)
    return realised(links, rb, ue, np.where(taker, 0, rate), most)


def climbed(links: RbLinks, choice: Columns, count: int, random: np.random.Generator) -> Columns:
    """One sweep over the RBs: each takes the best of its neighbours that keeps the budgets.

    `choice` has the columns of all RBs in order. More UEs served come first, then the sum rate.
    """
    elsewhere = choice.ue_rates_bps(links)[choice.ue] - choice.rate_bps
    duty_bps = np.maximum(links.aim_bps[choice.ue] - elsewhere, 0)
    pool = joined(choice, neighbours(links, choice, count, random, duty_bps))
    taken, xi = np.arange(links.rbs), links.radio.xi_relay_power
    for rb in range(links.rbs):
        rest, index = pool.pick(np.delete(taken, rb)), np.flatnonzero(pool.rb == rb)
        new = pool.pick(index)
        missing = (links.need_bps - rest.ue_rates_bps(links))[new.ue]
        served = ((missing > 0) & (new.rate_bps >= missing)).sum(axis=0)
        ue_w = np.bincount(rest.ue.ravel(), rest.power_w[0].ravel(), links.ues)[new.ue]
        total, squares = ((rest.power_w[1] ** n).sum(axis=1, keepdims=True) for n in (1, 2))
        relay_w = worst_case(total + new.power_w[1], squares + new.power_w[1] ** 2, xi)
        fits = (ue_w + new.power_w[0] <= links.budget_w[0]) & (relay_w <= links.budget_w[1])
        allowed = fits.all(axis=0) | (index == rb)
        taken[rb] = index[np.lexsort((-new.rate_bps.sum(axis=0), -served, ~allowed))[0]]
    return pool.pick(taken)
