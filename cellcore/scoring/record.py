"""Rates and audits an epoch's allocations, and fills in its result."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel
from cellcore.channel.reports import judging_radio
from cellcore.config.arrays import Floats
from cellcore.config.rules import ue_name
from cellcore.phy.audit import LIMITS, broken_limits, limit_uses, peak_powers_w
from cellcore.phy.energy import Spending, in_one_second
from cellcore.phy.link import cqi_of
from cellcore.phy.powers import Allocation, stacked
from cellcore.phy.rates import Rates, cell_sinrs, rates_at
from cellcore.scoring.result import (
    FORMAT,
    Audit,
    Epoch,
    Flow,
    Relay,
    Round,
    Summary,
    Transport,
    Ue,
)

_BATCH_GAINS = 2**18  # rounds are rated together, as long as that takes little memory
NO_ROWS: Mapping[int, Ue] = {}


def epoch_result(
    cell: Cell,
    channel: Channel,
    epoch: int,
    rounds: Iterable[Allocation],
    converged: bool,
    absent_ues: Collection[int] = (),
    known_rows: Mapping[int, Ue] = NO_ROWS,
) -> Epoch:
    """Rate and audit the whole cell's allocation after each round, the last being the outcome.

    It shows every relay as present, and no messages. `known_rows`, by UE id, stay as they are.
    """
    radio, requirement_bps = judging_radio(cell.scenario), cell.requirement_bps
    history: list[Round] = []
    for batch in _batches(rounds, max(_BATCH_GAINS // channel.ue_to_relay.size, 1)):
        every = stacked(batch)
        hop1_sinr, hop2_sinr = cell_sinrs(channel, every, radio)
        planned_bps, delivered_bps = rates_at(
            hop1_sinr, hop2_sinr, every.share, radio, every.direct
        )
        means = _means(Rates(planned_bps, delivered_bps), requirement_bps).T.tolist()
        for row, uses in zip(means, limit_uses(channel, every, radio).tolist(), strict=True):
            use = dict(zip(LIMITS, uses, strict=True))
            history.append(_round(len(history) + 1, row, not broken_limits(use)))
    rates = Rates(planned_bps[-1], delivered_bps[-1])
    ues = ue_rows(channel, batch[-1], rates, requirement_bps, absent_ues, known_rows)
    if radio.link_model == "lte":
        add_cqis([ue for ue in ues if ue.id not in known_rows], hop1_sinr[-1], hop2_sinr[-1])
    verdict = audit(use)
    if batch[-1].share is not None:
        verdict.peak_power_w, verdict.peak_relay_power_w = peak_powers_w(channel, batch[-1])
    return Epoch(
        format=FORMAT,
        allocator=cell.scenario.allocator,
        epoch=epoch,
        converged=converged,
        rounds=len(history),
        summary=summary(cell, rates, in_one_second(batch[-1])),
        audit=verdict,
        ues=ues,
        history=history,
        relays=[Relay(id=id_, present=True, figures={}) for id_ in range(1, channel.relays + 1)],
        turns_per_round=0,
        messages={},
        events=[],
        transport=Transport(seconds=0.0, rounds_seconds=0.0, retries=0, dropped_frames=0),
    )


def _batches(rounds: Iterable[Allocation], size: int) -> Iterator[list[Allocation]]:
    remaining = iter(rounds)
    while batch := list(islice(remaining, size)):
        yield batch


def audit(use: Mapping[str, float]) -> Audit:
    broken = broken_limits(use)
    return Audit(clean=not broken, broken=broken, limit_use={name: use[name] for name in LIMITS})


def summary(cell: Cell, rates: Rates, each_second: Spending) -> Summary:
    rate = rates.delivered_bps
    planned, delivered, served = _means(rates, cell.requirement_bps).tolist()
    power_w = each_second.ue_j(cell.scenario.circuit_power_w) + each_second.relay_j
    return Summary(
        planned_bps=planned,
        delivered_bps=delivered,
        served_share=served,
        jain_index=jain_index(rate),
        p5_bps=float(np.percentile(rate, 5)),
        bits_per_joule=_per_joule(float(rate.sum()), float(power_w.sum())),
    )


def with_flows(epoch: Epoch, flows: list[Flow]) -> Epoch:
    """An epoch of a timed run. Its bits per joule are then those of the flows, not of its plan."""
    spent = [joules for flow in flows for joules in (flow.ue_energy_j, flow.relay_energy_j)]
    known_j = 0.0 if None in spent else math.fsum(filter(None, spent))
    efficiency = _per_joule(sum(flow.carried_bits for flow in flows), known_j)
    return epoch.replaced(flows=flows, summary=epoch.summary.replaced(bits_per_joule=efficiency))


def _per_joule(bits: float, joules: float) -> float | None:
    return bits / joules if joules and math.isfinite(bits / joules) else None


def jain_index(values: Floats) -> float | None:
    """(Σx)² / (n·Σx²): 1 if all are equal, 1/n if one has all, and None if all are 0."""
    squares = float(values @ values)
    return min(float(values.sum()) ** 2 / (len(values) * squares), 1.0) if squares else None


def round_row(number: int, rates: Rates, requirement_bps: Floats, clean: bool) -> Round:
    return _round(number, _means(rates, requirement_bps).tolist(), clean)


def _round(number: int, means: list[float], clean: bool) -> Round:
    planned, delivered, served = means
    return Round(
        round=number, planned_bps=planned, delivered_bps=delivered, served_share=served, clean=clean
    )


def _means(rates: Rates, requirement_bps: Floats) -> Floats:
    """Over the UEs: the planned rate, the delivered rate, and being served."""
    means: Floats = np.array([*rates, rates.delivered_bps >= requirement_bps]).mean(axis=-1)
    return means


def ue_rows(
    channel: Channel,
    allocation: Allocation,
    rates: Rates,
    requirement_bps: Floats,
    absent_ues: Collection[int] = (),
    known_rows: Mapping[int, Ue] = NO_ROWS,
) -> list[Ue]:
    rows = []
    for index, held in enumerate(allocation.held):
        if index + 1 in known_rows:
            rows.append(known_rows[index + 1])
            continue
        row = Ue(
            id=index + 1,
            name=channel.names[index] if channel.names else ue_name(index + 1),
            relay=int(channel.relay_of[index]),
            kind="d2d" if channel.is_d2d[index] else "cue",
            rbs=(np.flatnonzero(held) + 1).tolist(),
            power_w=allocation.power_w[index, held].tolist(),
            relay_power_w=allocation.relay_power_w[index, held].tolist(),
            requirement_bps=float(requirement_bps[index]),
            planned_bps=float(rates.planned_bps[index]),
            delivered_bps=float(rates.delivered_bps[index]),
            served=bool(rates.delivered_bps[index] >= requirement_bps[index]),
            present=index + 1 not in absent_ues,
        )
        if allocation.share is not None:
            row.share = allocation.share[index, held].tolist()
        if allocation.direct is not None:
            _add_mode(row, bool(allocation.direct[index]))
        rows.append(row)
    return rows


def _add_mode(row: Ue, direct: bool) -> None:
    silent = [0.0] * len(row.rbs)
    row.mode = None if not row.present else "direct" if direct else "relayed"
    row.relay_power_w, row.second_power_w = (
        (silent, row.relay_power_w) if direct else (row.relay_power_w, silent)
    )


def add_cqis(ues: Sequence[Ue], hop1_sinr: Floats, hop2_sinr: Floats) -> None:
    """Give each row the CQIs of its RBs, from the SINRs [ue, rb]."""
    hop1, hop2 = cqi_of(hop1_sinr), cqi_of(hop2_sinr)
    for ue in ues:
        where = ue.id - 1, np.array(ue.rbs, dtype=int) - 1
        ue.cqi, ue.relay_cqi = hop1[where].tolist(), hop2[where].tolist()


def allocation_of(ues: Sequence[Ue], rbs: int) -> Allocation:
    """The way back from `ue_rows`, with a share on every RB that is held."""
    power_w, relay_power_w, share = np.zeros((3, len(ues), rbs))
    for index, ue in enumerate(ues):
        where = index, np.array(ue.rbs, dtype=int) - 1
        power_w[where], relay_power_w[where], share[where] = ue.power_w, ue.relay_power_w, ue.shares
        if ue.mode == "direct" and ue.second_power_w is not None:
            relay_power_w[where] = ue.second_power_w
    if all(ue.second_power_w is None for ue in ues):
        return Allocation(power_w, relay_power_w, share)
    direct = np.array([ue.mode == "direct" for ue in ues])
    return Allocation(power_w, relay_power_w, share, direct=direct)
