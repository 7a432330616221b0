"""P4 with LTE rates. Steps are not concave, so it takes two solves, and is no longer exact.

The first uses the smooth curve through the steps. Each entry that it uses then gets the nearest
step, and the second chooses the time shares, in which rates and powers are now linear.
"""

import math

import clarabel
import numpy as np

from cellcore.allocation.cqi_power import CURVE_GAP, HEADROOM
from cellcore.allocation.interface import Turn
from cellcore.allocation.relay_problem import RelayProblem
from cellcore.config.arrays import Floats, Ints
from cellcore.phy.link import EFFICIENCY, STEP_SINR, SYMBOLS_PER_HZ_S
from cellcore.phy.powers import Allocation

_NATS = math.log(2) * EFFICIENCY  # [cqi] per symbol, the unit of t here
# The SINRs above which each step is the nearest. Any SINR above 0 gets at least the first.
_MIDDLES = np.append(0.0, np.expm1((_NATS[1:-1] + _NATS[2:]) / 2) * CURVE_GAP)


class StepProblem:
    def __init__(self, turn: Turn) -> None:
        self._turn = turn
        self.retries = 0

    def solve(self) -> Allocation:
        curve = _OnTheCurve(self._turn)
        sinr = curve.solve().power_w * self._turn.hop1_sinr_per_w
        shares = _OnSteps(self._turn, _MIDDLES.searchsorted(sinr))
        allocation = shares.solve()
        self.retries = curve.retries + shares.retries
        return allocation


class _PerSymbol(RelayProblem):
    def _aim(self) -> Floats:
        return super()._aim() / SYMBOLS_PER_HZ_S


class _OnTheCurve(_PerSymbol):
    def __init__(self, turn: Turn) -> None:
        super().__init__(turn)
        self._sinr = self._sinr / CURVE_GAP

    def _add_rates(self) -> None:
        """The curve ends at the top step: no power goes beyond it."""
        super()._add_rates()
        row, top = np.arange(len(self._ue)), np.expm1(_NATS[-1])
        self._add_at_most(
            np.zeros(len(row)), (row, self._s, self._sinr / top), (row, self._x, -1.0)
        )


class _OnSteps(_PerSymbol):
    def __init__(self, turn: Turn, cqi: Ints) -> None:
        """From the steps [ue, rb]. Ceilings bind the mean power, so any step can have a share."""
        super().__init__(turn, among=cqi > 0)
        self._cqi = cqi[self._ue, self._rb]

    def _add_rates(self) -> None:
        """t ≤ x × the step's rate, and S = x × its power."""
        row, zeros = np.arange(len(self._ue)), np.zeros(len(self._ue))
        self._add_at_most(zeros, (row, self._t, 1.0), (row, self._x, -_NATS[self._cqi]))
        power = HEADROOM * STEP_SINR[self._cqi] / self._sinr  # as a fraction of the ceiling
        terms = (row, self._s, 1 / (1 + power)), (row, self._x, -power / (1 + power))
        self._add([clarabel.ZeroConeT(len(row))], zeros, *terms)
