"""`direct`, the paper's reference scheme: CUEs go through relays, and pairs talk without one.

Algorithm 3 first serves a cell of the CUEs alone. Pairs are then admitted in order of id. That
step needs the gains between all UEs, which no node can measure, so it runs only in this process.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.channel.fading import epochs_of
from cellcore.channel.gains import Channel
from cellcore.channel.reports import judging_radio, reported
from cellcore.config.errors import InputError
from cellcore.config.keyed_random import seed_for
from cellcore.config.settings import Scenario
from cellcore.config.units import HOP_SHARE
from cellcore.phy.audit import LIMITS, limit_use
from cellcore.phy.energy import in_one_second
from cellcore.phy.powers import Allocation, silence
from cellcore.scoring.record import (
    add_cqis,
    allocation_of,
    audit,
    epoch_result,
    round_row,
    summary,
    ue_rows,
)
from cellcore.scoring.result import Epoch, mark_pairs_direct
from relaycell.central import Runner
from relaycell.central.underlay import Underlay

_PAIRS_ONLY = {name for name in Scenario.model_fields if name.startswith(("d2d_", "direct_"))}


def results(cell: Cell, distributed: Runner) -> Iterator[Epoch]:
    """The result of each epoch. Every epoch starts afresh."""
    if cell.channel.ue_to_rx is None:
        raise InputError("the allocator direct needs the array ue_to_rx (UEs × UEs × RBs)")
    channels = islice(epochs_of(cell.channel, cell.scenario), cell.scenario.epochs or None)
    cells = (Cell(cell.scenario, channel) for channel in channels)
    return (_epoch_result(now, epoch, distributed) for epoch, now in enumerate(cells, 1))


def _epoch_result(cell: Cell, epoch: int, distributed: Runner) -> Epoch:
    channel, requirement_bps = cell.channel, cell.requirement_bps
    cues = np.flatnonzero(~channel.is_d2d)
    start = silence(channel.ues, channel.rbs)
    told = reported(channel, cell.scenario, epoch)
    if len(cues):
        alone = _cues_alone(cell, epoch)
        relayed = _cue_result(alone, distributed)
        if told is not channel:  # pairs are admitted on the reports that the CUEs were served on
            of_cues = reported(alone.cell.channel, alone.cell.scenario, 1)
            told.ue_to_relay[cues] = of_cues.ue_to_relay
            told.relay_to_rx[:, cues] = of_cues.relay_to_rx
        start.power_w[cues] = allocation_of(relayed.ues, channel.rbs).power_w
    else:  # no pair has an RB to reuse
        relayed = epoch_result(cell, channel, epoch, [start], converged=True)

    underlay = Underlay(cell.scenario, told, requirement_bps, start)
    for pair in np.flatnonzero(channel.is_d2d).tolist():
        underlay.admit(pair)
    allocation, rates, sinrs = underlay.result(channel)
    ues = ue_rows(channel, allocation, rates, requirement_bps)
    mark_pairs_direct(ues)
    if cell.scenario.link_model == "lte":
        add_cqis(ues, sinrs[0], sinrs[1])

    spent = in_one_second(allocation, np.where(channel.is_d2d, 1.0, HOP_SHARE))
    checked = audit(_limit_use(cell, allocation))
    # Pairs are silent until the last round. Means are over all UEs, as for every allocator.
    part, content = len(cues) / channel.ues, float((channel.is_d2d & (requirement_bps == 0)).mean())
    history = [
        entry.replaced(
            planned_bps=entry.planned_bps * part,
            delivered_bps=entry.delivered_bps * part,
            served_share=entry.served_share * part + content,
        )
        for entry in relayed.history[:-1]
    ]
    history.append(round_row(len(history) + 1, rates, requirement_bps, checked.clean))
    return relayed.replaced(
        allocator=cell.scenario.allocator,
        epoch=epoch,
        rounds=len(history),
        summary=summary(cell, rates, spent),
        audit=checked,
        ues=ues,
        history=history,
    )


def _limit_use(cell: Cell, allocation: Allocation) -> dict[str, float]:
    """The usual audit, except that an RB of a relay may carry one CUE and one pair."""
    channel = cell.channel
    seated = np.zeros((2, channel.relays, channel.rbs))
    np.add.at(seated, (channel.is_d2d.astype(int), channel.relay_of - 1), allocation.held)
    use = limit_use(channel, allocation, judging_radio(cell.scenario))
    return use | {LIMITS[0]: float(seated.max())}


@dataclass(frozen=True)
class _CueCell:
    """Equal to another if Algorithm 3 has the same task in both, wherever the pairs are."""

    cell: Cell = field(compare=False)
    task: tuple[str | bytes, ...]


def _cues_alone(cell: Cell, epoch: int) -> _CueCell:
    whole, cue = cell.channel, ~cell.channel.is_d2d
    channel = Channel(
        relay_of=whole.relay_of[cue],
        is_d2d=whole.is_d2d[cue],
        ue_to_relay=whole.ue_to_relay[cue],
        relay_to_rx=whole.relay_to_rx[:, cue],
    )
    if whole.rate_kbps is not None:
        channel = replace(channel, rate_kbps=whole.rate_kbps[cue])
    scenario = cell.scenario.changed(allocator="stable-matching", epochs=1)
    if scenario.report_error_db:  # this cell has only a first epoch, and each needs new errors
        scenario = scenario.changed(seed=seed_for(f"reports of epoch {epoch}", scenario.seed))
    alone = Cell(scenario, channel)
    arrays = channel.relay_of, channel.ue_to_relay, channel.relay_to_rx, alone.requirement_bps
    settings = alone.scenario.model_dump_json(exclude=_PAIRS_ONLY)
    return _CueCell(alone, (settings, *(array.tobytes() for array in arrays)))


@lru_cache(maxsize=4)  # a study moves the pairs about among the same CUEs
def _cue_result(cues: _CueCell, distributed: Runner) -> Epoch:
    (result,) = distributed(cues.cell)
    return result
