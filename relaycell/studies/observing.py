"""Runs one cell, and keeps what the measures need. Of a long run, that is no list of epochs."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cellcore.allocation.registry import CENTRAL
from cellcore.channel.cell import Cell
from cellcore.protocol.events import Compute, Event, Instruction, Output
from cellcore.protocol.node import Node
from cellcore.scoring.result import Epoch
from relay_node.machine import RelayNode
from relaycell.results.totals import RunTotals
from relaycell.running.in_process import InProcessNetwork, results_of, run_in_process
from relaycell.studies.warmup import AfterWarmup

# The allocators and schedulers that this process has run with a clock on them.
_warm: set[tuple[str, str | None]] = set()


@dataclass(frozen=True)
class Observed:
    """What is kept of one run of a study."""

    cell: Cell
    last: Epoch
    air: RunTotals
    traffic: AfterWarmup
    compute_s: float | None  # in all epochs
    figures: dict[str, float]  # the allocator's own: means over relays, and over a timed run
    options_read: dict[str, list[str]]  # by table, in any epoch


class _Clocked(InProcessNetwork):
    """Counts the CPU time of the relays, and not that of the eNB, the UEs or the bus."""

    seconds = 0.0

    def deliver(self, node: Node, event: Event) -> list[Instruction]:
        if not isinstance(node, RelayNode):
            return super().deliver(node, event)
        with self.clock():
            return super().deliver(node, event)

    def compute(self, node: Node, job: Compute) -> None:
        with self.clock(isinstance(node, RelayNode)):
            super().compute(node, job)

    @contextmanager
    def clock(self, counts: bool = True) -> Iterator[None]:
        start = time.process_time()
        yield
        self.seconds += counts * (time.process_time() - start)


def observe(cell: Cell, clocked: bool = False) -> Observed:
    """A process's first clocked run of a scheme is made twice, as it pays for the imports."""
    name, air = cell.scenario.allocator, RunTotals()
    if clocked and (scheme := (name, cell.scenario.scheduler)) not in _warm:
        next(results_of(cell))
        _warm.add(scheme)
    board, sums, counts = _Clocked(), defaultdict[str, float](float), Counter[str]()
    read: dict[str, list[str]] = {}
    traffic = AfterWarmup(cell.scenario.warmup_s)
    with board.clock(name in CENTRAL):
        for _, said in run_in_process(cell, board=board if clocked else None):
            if isinstance(said, Output) and said.kind == "result":
                last = said.value
                if cell.scenario.timed:
                    air.add(last)
                    traffic.add(last)
                else:
                    sums.clear()
                    counts.clear()
                for table, names in (last.options_read or {}).items():
                    read[table] = sorted({*read.get(table, ()), *names})
                for relay in last.relays:
                    for figure, value in relay.figures.items():
                        sums[figure] += value
                        counts[figure] += 1
    figures = {figure: sums[figure] / counts[figure] for figure in sorted(sums)}
    return Observed(cell, last, air, traffic, board.seconds if clocked else None, figures, read)
