"""Choosing one column for each RB. The linear relaxation of that gives the prices.

With x for the columns and s for the UEs' being served, both maximise Σ rate·x + bonus·Σs, where

    Σ x ≤ 1                          on each RB
    s ≤ Σ min(rate/Q, 1)·x           for each UE, whose requirement is Q
    Σ power·x ≤ budget               for each UE, and each relay
    Σ s ≥ the number to be served

We call HiGHS through highspy: SciPy's copy cannot start from a solution, and prints to stdout.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from cellcore.config.arrays import Floats, Ints
from cellcore.config.errors import CellError
from cellcore.phy.rates import worst_sum
from relaycell.central.optimum.columns import Columns, joined
from relaycell.central.optimum.links import RbLinks

_TRIES = 4
_NEGLIGIBLE = 1e-8  # of a budget or a requirement
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "parallel": "off",
    "presolve": "off",
    "mip_rel_gap": 0.003,
    "mip_pscost_minreliable": 0,
}
_Status = highspy.HighsModelStatus


class Goal(NamedTuple):
    bonus_bps: float  # for each UE served
    served: int  # at least so many of those that are `wanting`


class Prices(NamedTuple):
    """None is negative. All are in bit/s of the cell's sum rate."""

    service_bps: Floats  # [ue] for its whole requirement
    ue_budget_bps: Floats  # [ue] for its whole power budget
    relay_budget_bps: Floats  # [link]
    rb_bps: Floats  # [rb] the value of its best column so far

    def worth(self, links: RbLinks, ue: Ints, rate_bps: Floats) -> Floats:
        """[link, case] A rate, and what it does for its UE's requirement."""
        return rate_bps + self.service_bps[ue] * links.met(ue, rate_bps)

    def cost(self, links: RbLinks, ue: Ints, power_w: Floats) -> Floats:
        """[case] Of the powers [hop, link, case]."""
        cost = np.zeros(ue.shape[1])
        if self.ue_budget_bps.any():
            cost += (self.ue_budget_bps[ue] * power_w[0]).sum(axis=0) / links.budget_w[0]
        if self.relay_budget_bps.any():
            per_w = self.relay_budget_bps * even_weight(links) / links.budget_w[1]
            cost += (per_w[:, None] * power_w[1]).sum(axis=0)
        return cost

    def value(self, links: RbLinks, columns: Columns) -> Floats:
        worth: Floats = self.worth(links, columns.ue, columns.rate_bps).sum(axis=0)
        return worth - self.cost(links, columns.ue, columns.power_w)


def even_weight(links: RbLinks) -> float:
    """The least that a watt can take of a relay's budget, as Σp + ξ·‖p‖ ≥ (1 + ξ/√N)·Σp."""
    return float(1 + links.radio.xi_relay_power / np.sqrt(links.rbs))


class Program:
    """The relaxation, which grows by columns and goes on from its last solution."""

    def __init__(self, links: RbLinks, columns: Columns, goal: Goal) -> None:
        self._links, self.columns = links, columns.pick(np.arange(0))
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            self._call("setOptionValue", option, value)
        # The rows are those above, with the last one first. The variables are s, then x.
        self._first_rows = 1 + np.cumsum([0, links.rbs, links.ues, links.ues])
        limit = np.ones(self._first_rows[-1] + links.count)
        limit[slice(*self._first_rows[1:3])] = 0
        self._add_rows(sparse.csr_matrix((len(limit), 1)), limit)
        ue = np.arange(links.ues)
        self._add_variables(links.wanting, 0.0, (0, ue, -1.0), (self._first_rows[1] + ue, ue, 1.0))
        self.aim(goal)
        self.add(columns)

    def aim(self, goal: Goal) -> None:
        links, bonus = self._links, goal.bonus_bps / self._links.unit_bps
        self._call("changeRowBounds", 0, -np.inf, -goal.served)
        self._call("changeColsCost", links.ues, np.arange(links.ues), np.full(links.ues, -bonus))
        # This makes the solver's gap a share of the sum rate, and not of the bonuses.
        self._call("changeObjectiveOffset", bonus * (goal.served or links.wanting.sum()))

    def add(self, columns: Columns) -> None:
        links, ue, x = self._links, columns.ue, np.arange(len(columns.rb))
        rb_row, service_row, ue_row, relay_row = self._first_rows
        spent = columns.power_w / links.budget_w[:, None, None]
        self._add_variables(
            np.full(len(x), np.inf),  # a limit of 1 would take the price from the RB's row
            columns.rate_bps.sum(axis=0) / links.unit_bps,
            (rb_row + columns.rb, x, 1.0),
            (service_row + ue, x, -links.met(ue, columns.rate_bps)),
            (ue_row + ue, x, spent[0]),
            (relay_row + np.arange(links.count)[:, None], x, spent[1] * even_weight(links)),
        )
        self.columns = joined(self.columns, columns)

    def relaxed(self) -> tuple[Prices, Columns]:
        """The prices, and the columns that have a share of their RBs."""
        links, found = self._links, self._solved()
        dual = np.maximum(-np.array(found.row_dual), 0) * links.unit_bps
        _, rb, service, ue_budget, relay_budget = np.split(dual, self._first_rows)
        used = self.columns.pick(np.array(found.col_value)[links.ues :] > 1e-9)
        return Prices(service * links.wanting, ue_budget, relay_budget, rb), used

    def chosen(self, nodes: int) -> Columns | None:
        """The best whole columns found in so many nodes, starting from the first of each RB.

        They may leave RBs out. A relay's budget is not linear: where a choice breaks it, the
        tangent there is added, and the last try counts each watt at its worst.
        """
        links, columns = self._links, self.columns
        xi, count = links.radio.xi_relay_power, links.ues + len(columns.rb)
        self._call("setOptionValue", "mip_max_nodes", nodes)
        self._call("changeColsIntegrality", count, np.arange(count), np.ones(count, dtype=np.uint8))
        start, first = highspy.HighsSolution(), np.unique(columns.rb, return_index=True)[1]
        served = links.wanting & (columns.pick(first).ue_rates_bps(links) >= links.need_bps)
        start.col_value = np.append(served, np.isin(np.arange(len(columns.rb)), first)).astype(
            float
        )
        for attempt in range(_TRIES):
            self._call("setSolution", start)
            # The nodes may run out, and a tightened budget may leave no choice at all.
            found = self._solved(_Status.kSolutionLimit, *[_Status.kInfeasible] * (attempt > 0))
            if not found.value_valid:
                break
            choice = columns.pick(np.array(found.col_value)[links.ues :] > 0.5)
            power_w = np.zeros((links.count, links.rbs))
            power_w[:, choice.rb] = choice.power_w[1]
            if (worst_sum(power_w, xi, axis=1) <= links.budget_w[1]).all():
                return choice
            norm = np.linalg.norm(power_w, axis=1, keepdims=True) + 1e-300
            along = (power_w / norm)[:, columns.rb] if attempt < _TRIES - 2 else 1.0
            spent = (1 + xi * along) * columns.power_w[1] / links.budget_w[1]
            rows = np.hstack([np.zeros((links.count, links.ues)), spent * (spent > _NEGLIGIBLE)])
            self._add_rows(sparse.csr_matrix(rows), np.ones(links.count))
        return None

    def _solved(self, *also_expected: Any) -> Any:
        """A search that went on after a failure would pass a poor rate off as the best."""
        self._highs.run()
        if (status := self._highs.getModelStatus()) not in (_Status.kOptimal, *also_expected):
            raise self._failure(f'ended with "{self._highs.modelStatusToString(status)}"')
        return self._highs.getSolution()

    def _call(self, method: str, *arguments: Any) -> None:
        if getattr(self._highs, method)(*arguments) == highspy.HighsStatus.kError:
            raise self._failure(f"refused {method}")

    def _failure(self, what: str) -> CellError:
        return CellError(
            f"optimum has no result, as its solver, HiGHS {self._highs.version()}, {what}; "
            "try another version of highspy, or the allocator joint"
        )

    def _add_rows(self, matrix: Any, limit: Floats) -> None:
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._call("addRows", len(limit), np.full(len(limit), -np.inf), limit, *entries)

    def _add_variables(self, upper: Any, gain: Floats | float, *terms: tuple[Any, ...]) -> None:
        """Each term has the rows, variables and values of entries, which broadcast together."""
        flat = [[array.ravel() for array in np.broadcast_arrays(*term)] for term in terms]
        rows, variables, values = map(np.concatenate, zip(*flat, strict=True))
        kept, zeros = np.abs(values) > _NEGLIGIBLE, np.zeros(len(upper))
        shape = self._highs.getNumRow(), len(upper)
        matrix = sparse.csc_matrix((values[kept], (rows[kept], variables[kept])), shape=shape)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._call("addCols", len(upper), zeros - gain, zeros, zeros + upper, *entries)
