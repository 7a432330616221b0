"""`optimum`: the central yardstick, and a proven bound on what any allocator can deliver.

It serves as many UEs as it can, and then raises the sum of the delivered rates. docs/optimum.md
has the method, the limits and the proof.
"""

import time
from collections.abc import Iterator
from itertools import islice

from cellcore.channel.cell import Cell
from cellcore.channel.fading import epochs_of
from cellcore.channel.reports import reported
from cellcore.phy.powers import Allocation
from cellcore.scoring.record import allocation_of, epoch_result
from cellcore.scoring.result import Epoch
from relaycell.central import Runner
from relaycell.central.optimum.search import OptimumSearch
from relaycell.inputs.notes import tell

QUIET_S = 3.0


def results(cell: Cell, distributed: Runner) -> Iterator[Epoch]:
    """The result of each epoch. Every epoch starts afresh."""
    channels = islice(epochs_of(cell.channel, cell.scenario), cell.scenario.epochs or None)
    cells = (Cell(cell.scenario, channel) for channel in channels)
    return (_epoch_result(now, epoch, distributed) for epoch, now in enumerate(cells, 1))


def _epoch_result(cell: Cell, epoch: int, distributed: Runner) -> Epoch:
    progress = _Progress(epoch)
    scenario = cell.scenario
    told = Cell(scenario.changed(report_error_db=0.0), reported(cell.channel, scenario, epoch))
    search = OptimumSearch(told, _start(told, distributed), progress.reached)
    search.run()
    result = epoch_result(cell, cell.channel, epoch, [search.best], converged=True)
    # A bound for wrong gains proves nothing of the true ones.
    return result.replaced(bound_bps=None if scenario.report_error_db else search.bound_bps())


def _start(cell: Cell, distributed: Runner) -> Allocation:
    """What `coordinated` finds, on a network without faults."""
    settings = {"epochs": 1, "loss": 0.0, "duplication": 0.0, "delay_ms": 0.0}
    scenario = cell.scenario.changed(allocator="coordinated", **settings)
    (result,) = distributed(Cell(scenario, cell.channel))
    found = allocation_of(result.ues, cell.channel.rbs)
    return Allocation(found.power_w, found.relay_power_w)


class _Progress:
    """Says where the search is, at most once in QUIET_S. The clock decides nothing else."""

    def __init__(self, epoch: int) -> None:
        self._epoch, self._told_s = epoch, time.monotonic()

    def reached(self, step: str) -> None:
        if time.monotonic() - self._told_s >= QUIET_S:
            self._told_s = time.monotonic()
            tell(f"optimum, epoch {self._epoch}: {step}")
