"""Exhaustive search of a tiny cell, written from docs/model.md and sharing no code with `optimum`.

It tries every assignment, and on each hop every combination of powers on a grid. Pairing all
combinations of one hop with all of the other would take too long. So for each hop a table holds the
most that the last link can carry while the others reach given levels; the lower of both tables is
what can be delivered.
"""

from itertools import product

import numpy as np

from cellcore.phy.link import rb_rate_bps, step_rates_bps

# By the number of links, which is relays × RBs: the powers of a link, and the levels of its rate.
GRIDS = {1: (2000, 1), 2: (400, 2000), 3: (64, 300), 4: (24, 60)}


def best_by_served(cell):
    """{k: the highest mean rate found with exactly k UEs served}"""
    channel, radio, need = cell.channel, cell.scenario.radio(), cell.requirement_bps
    links = list(product(range(channel.relays), range(channel.rbs)))
    powers, count = GRIDS[len(links)]
    best = {}
    for ues in product(*(np.flatnonzero(channel.relay_of == relay + 1) for relay, _ in links)):
        hops = [_hop_rates(channel, radio, links, ues, hop, powers) for hop in (1, 2)]
        levels = [
            _levels(radio, min(rates[i].max() for rates in hops), need[ue], count)
            for i, ue in enumerate(ues[:-1])
        ]
        last = np.minimum(*(_table(rates, levels) for rates in hops))
        rates = [*np.meshgrid(*levels, indexing="ij", sparse=True), last]
        total, served = sum(rates), np.zeros(last.shape, dtype=int)
        for ue, wanted in enumerate(need):
            served += sum(rate for rate, u in zip(rates, ues, strict=True) if u == ue) >= wanted
        for k in np.unique(served[last >= 0]).tolist():
            found = total[(served == k) & (last >= 0)].max() / channel.ues
            best[k] = max(best.get(k, 0.0), found)
    return best


def _worst(terms, xi):
    return sum(terms) + xi * np.sqrt(sum(term * term for term in terms))


def _hop_rates(channel, radio, links, ues, hop, count):
    """[link][combination] For the combinations of powers that keep the limits."""

    def gain(source, victim):
        (relay, rb), ue = links[source], ues[victim]
        if hop == 1:
            return channel.ue_to_relay[ues[source], links[victim][0], rb]
        heard = source == victim or channel.is_d2d[ues[source]] or channel.is_d2d[ue]
        return channel.relay_to_rx[relay, ue, rb] * (heard or radio.backhaul == "shared")

    grids = []
    for i, ((relay, rb), ue) in enumerate(zip(links, ues, strict=True)):
        if hop == 1:
            victims = np.delete(channel.ue_to_relay[ue, :, rb], relay)
            tops = [radio.ue_power_w, *(radio.hop1_limit_w / (1 + radio.xi_hop1) / victims)]
        else:
            victims = channel.relay_to_rx[relay, channel.is_d2d & (channel.relay_of != relay + 1)]
            tops = [radio.relay_power_w / (1 + radio.xi_relay_power)]
            tops += list(radio.hop2_limit_w / (1 + radio.xi_hop2) / victims[:, rb])
        top = min(tops)
        least = min(radio.noise_w / gain(i, i), top / 100)
        shares = np.linspace(0, 1, count // 4 + 1)[:-1]  # for splitting a budget
        grids.append(np.append(shares * top, np.geomspace(least, top, count - len(shares))))
    power = np.meshgrid(*grids, indexing="ij", sparse=True)

    kept = np.ones([count] * len(links), dtype=bool)
    senders = ues if hop == 1 else [relay for relay, _ in links]
    budget, xi = (radio.ue_power_w, 0) if hop == 1 else (radio.relay_power_w, radio.xi_relay_power)
    for sender in set(senders):
        own = [p for p, s in zip(power, senders, strict=True) if s == sender]
        kept &= _worst(own, xi) <= budget * (1 + 1e-12)

    rates = []
    for i, (_, rb) in enumerate(links):
        heard = [gain(j, i) * power[j] for j in range(len(links)) if j != i and links[j][1] == rb]
        sinr = gain(i, i) * power[i] / (radio.noise_w + _worst(heard, radio.xi_interference))
        rates.append(np.broadcast_to(rb_rate_bps(sinr, radio), kept.shape)[kept])
    return rates


def _levels(radio, top, need, count):
    if radio.link_model == "lte":
        return step_rates_bps(radio)
    return np.unique([*np.linspace(0, top, count), min(need, top)])


def _table(rates, levels):
    """[level of each link but the last] The last link's highest rate, or -1 if out of reach."""
    table = np.full([1, *map(len, levels)], -1.0)
    place = [level.searchsorted(r, "right") - 1 for level, r in zip(levels, rates, strict=False)]
    flat = np.ravel_multi_index([np.zeros(len(rates[-1]), dtype=int), *place], table.shape)
    np.maximum.at(table.reshape(-1), flat, rates[-1])
    for axis in range(1, table.ndim):
        table = np.flip(np.maximum.accumulate(np.flip(table, axis), axis), axis)
    return table
