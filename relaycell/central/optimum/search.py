"""The search for one epoch: price the UEs, gather columns, choose among them, and climb."""

import math
from collections.abc import Callable

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.phy.audit import broken_limits, limit_use
from cellcore.phy.powers import Allocation, silence
from cellcore.phy.rates import cell_rates
from relaycell.central.optimum.columns import Columns, columns_of, joined, realised, varied
from relaycell.central.optimum.cover import Cover
from relaycell.central.optimum.links import RbLinks
from relaycell.central.optimum.master import Goal, Prices, Program
from relaycell.central.optimum.moves import climbed, neighbours

MOST_BOUNDED_RELAYS = 3
MOST_FIRST_BOXES = 250_000  # RBs × the ways to take one UE from each relay

# The effort. It is all counted, so that no result depends on the speed of the host.
PRICINGS = 20  # for one goal
SOLVES = 8  # of the linear program, in one pricing
MOVES = 150  # for each RB, in one pricing or sweep
COLUMNS = 600  # in the integer program of the whole cell
NODES = 200  # of branch and bound, in one integer program
REBUILDS = 12
REBUILT_RBS = 7
CLIMBS = 10  # at the end, of three sweeps each

TOLERANCE = 0.01  # of the sum rate: boxes that promise less than this are left whole
FAR = 1.06  # a bound so far above the sum rate calls for a last, wider try


class OptimumSearch:
    """Holds the best allocation so far, which always keeps the limits."""

    def __init__(self, cell: Cell, start: Allocation, progress: Callable[[str], None]) -> None:
        self._cell, self._progress = cell, progress
        self._links = links = RbLinks(cell)
        self._random = np.random.default_rng(0)
        boxes = links.rbs * math.prod(len(own) for own in links.members)
        bounded = links.count <= MOST_BOUNDED_RELAYS and boxes <= MOST_FIRST_BOXES
        self._cover = Cover(cell) if bounded else None
        self.best, self._served, self._sum_bps = silence(links.ues, links.rbs), 0, 0.0
        self._offer(start)
        self._pool = self._choice()

    def run(self) -> None:
        links = self._links
        # Serving a UE cannot cost more rate than all links could carry, each alone on its RB.
        most_bps = sum(links.alone_bps[own].max(axis=0).sum() for own in links.members)
        goal = Goal(most_bps + links.unit_bps, 0)
        program = Program(links, self._pool, goal)
        self._plan(program, goal)
        planned = self._served
        for step in range(1, REBUILDS + 1):
            if self._cover and self._served == links.wanting.sum():
                break
            self._progress(f"planning a few RBs anew, step {step} of at most {REBUILDS}")
            self._rebuild(goal._replace(served=self._served))
        if planned < links.wanting.sum():  # so far the effort went into serving more
            program.add(self._choice())
            self._plan(program, Goal(0.0, self._served))
        self._finish()
        bound_bps = self.bound_bps()
        if bound_bps and bound_bps * links.ues > FAR * self._sum_bps:
            program.add(self._choice())
            self._plan(program, Goal(0.0, self._served), 2 * COLUMNS, 3 * NODES)
            self._finish()

    def bound_bps(self) -> float | None:
        """On the mean rate of any allocation that serves as many UEs as the best."""
        total = self._cover.bound_bps(self._served) if self._cover else None
        return None if total is None else total / self._links.ues

    def _finish(self) -> None:
        for step in range(1, CLIMBS + 1):
            self._progress(f"climbing, step {step} of at most {CLIMBS}")
            before = self._served, self._sum_bps * (1 + 1e-4)
            self._climb(3)
            if (self._served, self._sum_bps) <= before:
                break

    def _plan(
        self, program: Program, goal: Goal, columns: int = COLUMNS, nodes: int = NODES
    ) -> None:
        """Price the whole cell, and choose among the columns that the prices favour."""
        program.aim(goal)
        prices = self._priced(program)
        self._progress("choosing a column for each RB")
        links, count = self._links, max(columns // self._links.rbs, 15)
        if self._cover:
            corners = self._cover.promising(prices, 2 * count)
            self._pool = joined(self._pool, realised(links, *corners))
        self._choose(self._best_of(self._pool, prices, count), goal, nodes)

    def _rebuild(self, goal: Goal) -> None:
        """Plan a few RBs anew, at prices of their own, with columns that fit the other RBs."""
        links, choice = self._links, self._choice()
        free = self._random.permutation(links.rbs) < REBUILT_RBS
        missing_bps = np.maximum(links.aim_bps - choice.pick(~free).ue_rates_bps(links), 0)
        pool, program = self._pool.pick(free[self._pool.rb]), Program(links, choice, goal)
        for _ in range(3):
            prices, used = self._relaxed(program, pool)
            parents = joined(used.pick(free[used.rb]), choice.pick(free))
            count = 2 * MOVES * REBUILT_RBS
            new = neighbours(links, parents, count, self._random, missing_bps[parents.ue])
            pool = joined(pool, new)
        self._choose(self._best_of(pool, prices, 30), goal, NODES)

    def _priced(self, program: Program) -> Prices:
        """Column generation: the prices say which columns to look for, and those move them."""
        links = self._links
        for step in range(1, PRICINGS + 1):
            self._progress(f"pricing, step {step} of at most {PRICINGS}")
            prices, used = self._relaxed(program, self._pool)
            parents = joined(used, self._best_of(program.columns, prices, 2))
            duty_bps = links.aim_bps[parents.ue]
            new = neighbours(links, parents, MOVES * links.rbs, self._random, duty_bps)
            tolerance_bps = TOLERANCE * max(self._sum_bps, links.unit_bps) / links.rbs
            closed = False
            if self._cover:
                closed = self._cover.refine(prices, tolerance_bps)
                new = joined(new, realised(links, *self._cover.promising(prices, 20)))
            self._pool = joined(self._pool, self._best_of(new, prices, 60))
            gain = np.zeros(links.rbs)
            np.maximum.at(gain, new.rb, prices.value(links, new) - prices.rb_bps[new.rb])
            if closed and gain.mean() < tolerance_bps / 2:
                break
        return prices

    def _relaxed(self, program: Program, pool: Columns) -> tuple[Prices, Columns]:
        """The relaxation over a whole pool, of which the solver sees only what would gain."""
        links = self._links
        for _ in range(SOLVES):
            prices, used = program.relaxed()
            gains = prices.value(links, pool) > prices.rb_bps[pool.rb] + 0.02 * links.unit_bps
            if not gains.any():
                break
            program.add(self._best_of(pool.pick(gains), prices, 10))
        return prices, used

    def _choose(self, columns: Columns, goal: Goal, nodes: int) -> None:
        if choice := Program(self._links, joined(self._choice(), columns), goal).chosen(nodes):
            self._offer(choice.allocation(self._links))
        self._climb(1)

    def _climb(self, sweeps: int) -> None:
        links = self._links
        for _ in range(sweeps):
            choice = climbed(links, self._choice(), MOVES * links.rbs, self._random)
            self._offer(choice.allocation(links))

    def _best_of(self, columns: Columns, prices: Prices, count: int) -> Columns:
        value = prices.value(self._links, columns)
        return columns.pick(varied(self._links, *columns[:3], value, count))

    def _choice(self) -> Columns:
        return columns_of(self._links, self.best)

    def _offer(self, allocation: Allocation) -> None:
        """Keep it if it is better, by the cell's own rates and audit."""
        links, channel = self._links, self._cell.channel
        rates = cell_rates(channel, allocation, links.radio).delivered_bps
        served, sum_bps = int((links.wanting & (rates >= links.need_bps)).sum()), float(rates.sum())
        better = (served, sum_bps) > (self._served, self._sum_bps)
        if better and not broken_limits(limit_use(channel, allocation, links.radio)):
            self.best, self._served, self._sum_bps = allocation, served, sum_bps
