"""Schemes that see the whole cell. No node could know that much, so they run in-process only."""

import os
import sys
from collections.abc import Callable, Iterator
from importlib import import_module

from cellcore.channel.cell import Cell
from cellcore.scoring.result import Epoch

Runner = Callable[[Cell], Iterator[Epoch]]

_COPIES_OF_HIGHS = ("highspy._core", "scipy.optimize._highspy._core")


def central_results(cell: Cell, distributed: Runner) -> Iterator[Epoch]:
    """Each epoch, from `results` in the scheme's module. `distributed` runs a cell of nodes.

    The call itself computes nothing, but raises InputError if the scheme cannot take the cell.
    """
    module = import_module(f"relaycell.central.{cell.scenario.allocator}")
    epochs: Iterator[Epoch] = module.results(cell, distributed)
    return epochs


def _stop_solver_threads() -> None:
    """HiGHS keeps its threads between solves, and a forked child would wait for them for ever.

    They may be from `optimum`, a plug-in or the user's script. The next solve starts new ones.
    """
    for name in _COPIES_OF_HIGHS:
        solver = getattr(sys.modules.get(name), "_Highs", None)
        if reset := getattr(solver, "resetGlobalScheduler", None):
            reset(True)


if hasattr(os, "register_at_fork"):  # both runners and the studies import this module
    os.register_at_fork(before=_stop_solver_threads)
