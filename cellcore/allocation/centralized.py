"""Algorithm 1: in its turn, each relay solves its own convex problem, given the other relays.

The optimum bounds what this relay can do against the present interference. It is no bound on the
network, as relays that each do their best for themselves need not do the best for all.

These best replies mostly run into a cycle and not into a fixed point. So the rounds end as in the
paper, when the rate is no longer improved: a relay has settled if its optimum does not beat its
best so far. Round 1 sets no such mark, because some relays have not moved yet.
"""

import math
from dataclasses import replace

import numpy as np

from cellcore.allocation.interface import Allocator, RelayView, Turn
from cellcore.allocation.relay_problem import RelayProblem
from cellcore.allocation.step_problem import StepProblem
from cellcore.phy.powers import Allocation


class Centralized(Allocator):
    def __init__(self, view: RelayView) -> None:
        super().__init__(view)
        self._retries = 0
        self._best_bps = -math.inf

    def allocate(self, turn: Turn) -> Allocation:
        stepped = self.view.radio.link_model == "lte"
        problem = StepProblem(turn) if stepped else RelayProblem(turn)
        allocation = problem.solve()
        self._retries += problem.retries
        rates_bps = turn.rates(allocation).planned_bps
        settled = rates_bps.sum() <= self._best_bps * (1 + self.view.tuning.tolerance)
        if turn.round > 1:
            self._best_bps = max(self._best_bps, rates_bps.sum())
        figures = {
            "shortfall_bps": float(np.maximum(self.view.requirement_bps - rates_bps, 0).sum()),
            "solver_retries": float(self._retries),
        }
        return replace(allocation, figures=figures, settled=settled)
