"""Workers that are forked after HiGHS has started its threads."""

import sys

import pytest

# HiGHS starts no threads of its own accord on a host with two cores.
HIGHSPY = """
import highspy
solver = highspy.Highs()
solver.setOptionValue("output_flag", False)
solver.setOptionValue("threads", 4)
solver.addVar(0, 1)
solver.run()
allocator = "optimum"
"""
SCIPY = """
import scipy.optimize
scipy.optimize.linprog([1], options={"threads": 4})
allocator = "mine:Mine"
"""
SWEEP = """
import relaycell
cell = {"allocator": allocator, "cues_per_relay": 2, "d2d_pairs_per_relay": 1}
before = relaycell.simulate(**cell, rbs=6).delivered_bps.mean()
rows = relaycell.sweep({"rbs": [6]}, **cell, draws=2, jobs=2)
after = relaycell.simulate(**cell, rbs=6).delivered_bps.mean()
print(before, rows[0]["delivered_bps"], after)
"""
MINE = """
import numpy as np, relaycell
from scipy.optimize import milp

class Mine(relaycell.Allocator):
    def allocate(self, turn):
        weights = np.random.default_rng(0).integers(10, 99, (4, 20))
        milp(-weights.sum(0), integrality=1, bounds=(0, 1), constraints=(weights, 0, 400))
        return relaycell.Allocation(0 * self.view.hop1_gain, 0 * self.view.hop1_gain)
"""


@pytest.mark.parametrize("first", [HIGHSPY, SCIPY], ids=["highspy", "scipy"])
def test_a_sweep_on_two_cores_ends_after_the_solver_has_run(processes, tmp_path, first):
    (tmp_path / "mine.py").write_text(MINE)
    script = processes.start(sys.executable, "-c", first + SWEEP).ends(0)
    before, in_worker, after = map(float, script.stdout.splitlines()[-1].split())
    assert before == after == pytest.approx(in_worker)
