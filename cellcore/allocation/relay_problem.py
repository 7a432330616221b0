"""The paper's P4 (P2 when ξ = 0) for one relay, as a conic program for Clarabel.

For each usable UE and RB there is a time share x, a mean power S = x·P and a rate t, and for each
UE a shortfall z. The program maximises Σt − PENALTY·Σz, where

    t ≤ x·ln(1 + γ1·S/x)        an exponential cone
    Σ_rb t + z ≥ the UE's aim   the requirement, made elastic
    Σ_ue x ≤ 1, Σ_rb S ≤ Pmax
    Σa + ξ·‖a‖ ≤ limit          a second-order cone, for relay power and both interference limits

Powers span ten orders of magnitude, so the solver sees each S as a fraction of its ceiling.
"""

import math
from itertools import product
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from cellcore.allocation.cqi_power import aim_bps
from cellcore.allocation.interface import Turn
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.units import HOP_SHARE
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import worst_by_group, worst_sum

PENALTY = 100.0  # a bit/s of shortfall costs as much as this many bit/s of sum rate
NEGLIGIBLE = 1e-7  # a rate in nat/s/Hz, or an SINR, that is not worth an entry
_STEP_FRACTIONS = (0.99, 0.8, 0.6)  # a solve that stalls is repeated with shorter steps
# If all of those stall, as with 100 RBs, they are repeated with more patience.
_PATIENCE: list[dict[str, float]] = [{}, {"max_iter": 1000, "min_switch_step_length": 1e-3}]
_SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)

Term = tuple[Ints, Ints, Floats | float]  # rows, columns and values of a sparse matrix


class RelayProblem:
    def __init__(self, turn: Turn, among: Bools | bool = True) -> None:
        """`among` [ue, rb] leaves only some entries to choose from."""
        self._turn = turn
        self.retries = 0
        ceiling_w = turn.ceiling_w(1, 1)
        sinr = ceiling_w * turn.hop1_sinr_per_w
        usable = (sinr > NEGLIGIBLE) & (turn.view.hop2_gain > 0) & among
        self._ue, self._rb = usable.nonzero()
        self._ceiling_w, self._sinr = ceiling_w[usable], sinr[usable]
        self._ues, self._rbs = usable.shape
        count = len(self._ue)
        self._x, self._s, self._t = np.arange(3 * count).reshape(3, count)
        self._z = 3 * count + np.arange(self._ues)
        self._terms: list[Term] = []
        self._bounds: list[Floats] = []
        self._cones: list[Any] = []
        self._rows = 0

        view, radio = turn.view, turn.view.radio
        relay_w = self._ceiling_w * turn.power_ratio[usable]
        hop1_w = self._ceiling_w * view.hop1_reference_gain[usable]
        hop2_w = relay_w * view.hop2_reference_gain[self._rb]
        # Each limit as: the sum that an entry belongs to, its part of the limit at the ceiling, ξ.
        self._limits = [
            (self._ue, self._ceiling_w / radio.ue_power_w, 0.0),
            (np.zeros_like(self._ue), relay_w / radio.relay_power_w, radio.xi_relay_power),
            (self._rb, hop1_w / radio.hop1_limit_w, radio.xi_hop1),
            (self._rb, hop2_w / radio.hop2_limit_w, radio.xi_hop2),
        ]

    def solve(self) -> Allocation:
        """The optimum. Raises ArithmeticError if the solver finds none."""
        if not len(self._ue):
            return self._allocation(np.zeros(0), np.zeros(0))
        self._add_shares_and_requirements()
        for limit in self._limits:
            self._add_limit(*limit)
        self._add_rates()
        size = self._z[-1] + 1
        cost = np.zeros(size)
        cost[self._t], cost[self._z] = -1 / PENALTY, 1.0
        rows, columns, values = map(np.concatenate, zip(*self._terms, strict=True))
        matrix = sparse.csc_matrix((values, (rows, columns)), shape=(self._rows, size))
        program = sparse.csc_matrix((size, size)), cost, matrix, np.concatenate(self._bounds)
        for self.retries, (extra, step_fraction) in enumerate(product(_PATIENCE, _STEP_FRACTIONS)):
            settings = clarabel.DefaultSettings()
            for name, value in extra.items():
                setattr(settings, name, value)
            settings.verbose = False
            settings.max_step_fraction = step_fraction
            settings.direct_solve_method = "qdldl"  # one thread, and so one result
            solution = clarabel.DefaultSolver(*program, self._cones, settings).solve()
            if solution.status in _SOLVED:
                found = np.maximum(solution.x, 0.0)
                return self._allocation(found[self._x], found[self._s])
        raise ArithmeticError(f"Clarabel ended with the status {solution.status}")

    def _add(self, cones: list[Any], bounds: Floats, *terms: Term) -> None:
        """Demand that bounds − A·variables lies in the cones. Rows count within the block."""
        for rows, columns, values in terms:
            self._terms.append((self._rows + rows, columns, np.full(len(rows), values)))
        self._bounds.append(bounds)
        self._cones += cones
        self._rows += len(bounds)

    def _add_at_most(self, bounds: Floats, *terms: Term) -> None:
        self._add([clarabel.NonnegativeConeT(len(bounds))], bounds, *terms)

    def _aim(self) -> Floats:
        """[ue] In the unit of t."""
        view = self._turn.view
        return aim_bps(view) / HOP_SHARE * math.log(2) / view.radio.rb_bandwidth_hz

    def _add_shares_and_requirements(self) -> None:
        aim = self._aim()
        # An aim out of reach leaves the optimum the same however large it is, but upsets scaling.
        aim = np.minimum(aim, np.bincount(self._ue, np.log1p(self._sinr), self._ues) + self._rbs)
        signed = np.concatenate([self._s, self._z])
        self._add_at_most(np.zeros(len(signed)), (np.arange(len(signed)), signed, -1.0))
        self._add_at_most(np.ones(self._rbs), (self._rb, self._x, 1.0))
        self._add_at_most(-aim, (self._ue, self._t, -1.0), (np.arange(self._ues), self._z, -1.0))

    def _add_limit(self, group: Ints, part: Floats, xi: float) -> None:
        """A cone for each group: a row for Σa and then, unless ξ is 0, a row for each ξ·a."""
        # Below a half, the ceilings, which the other limits imply, keep a group's limit slack.
        tight = worst_by_group(part, group, 0, xi) >= 0.5
        entries = group.argsort(kind="stable")
        entries = entries[tight[group[entries]]]
        a, s, sizes = part[entries], self._s[entries], np.bincount(group)[tight]
        cone = np.arange(len(sizes)).repeat(sizes)  # [entry]
        if xi == 0:
            cones = [clarabel.NonnegativeConeT(1)] * len(sizes)
            self._add(cones, np.ones(len(sizes)), (cone, s, a))
            return
        first = (sizes + 1).cumsum() - (sizes + 1)  # [cone] its row for the sum
        bounds = np.zeros(len(a) + len(sizes))
        bounds[first] = 1.0
        cones = [clarabel.SecondOrderConeT(size + 1) for size in sizes.tolist()]
        self._add(cones, bounds, (first[cone], s, a), (np.arange(len(a)) + cone + 1, s, -xi * a))

    def _add_rates(self) -> None:
        """(t − x·ln c, x, (x + sinr·s)/c) in the cone, where c = 1 + sinr keeps all near 1."""
        count, c = len(self._ue), 1 + self._sinr
        row = 3 * np.arange(count)
        self._add(
            [clarabel.ExponentialConeT()] * count,
            np.zeros(3 * count),
            (row, self._t, -1.0),
            (row, self._x, np.log(c)),
            (row + 1, self._x, -1.0),
            (row + 2, self._x, -1 / c),
            (row + 2, self._s, -self._sinr / c),
        )

    def _allocation(self, x: Floats, s: Floats) -> Allocation:
        """Drop the dust that an interior point leaves, and take back any overshoot of a limit."""
        x = np.maximum(x, NEGLIGIBLE**2)
        used = (x > NEGLIGIBLE) & (x * np.log1p(self._sinr * s / x) > 100 * NEGLIGIBLE)
        x, s = x * used, s * used
        x /= np.maximum(np.bincount(self._rb, x), 1)[self._rb]
        for group, part, xi in self._limits:
            for full in np.flatnonzero(worst_by_group(part * s, group, 0, xi) > 1 - 1e-12):
                members = group == full
                s[members] /= max(float(worst_sum(part[members] * s[members], xi)), 1.0)
        share, power_w = np.zeros((2, self._ues, self._rbs))
        where = self._ue[used], self._rb[used]
        share[where], power_w[where] = x[used], (self._ceiling_w * s)[used] / x[used]
        return Allocation(power_w, power_w * self._turn.power_ratio, share)
