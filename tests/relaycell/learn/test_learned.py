"""The example that trains a policy, its stored weights, and the code in the page."""

import re
import runpy
import sys

import gymnasium
import numpy as np
import pytest
from matplotlib.image import imread
from policies import NAME, play
from processes import ROOT

import relaycell

EXAMPLES = ROOT / "examples"
PAGE = (ROOT / "docs/learning.md").read_text("utf-8")


@pytest.fixture
def learned(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    yield __import__("learned")
    del sys.modules["learned"]


def test_the_stored_policy_scores_on_the_test_seeds_what_the_page_says(learned):
    weights, kind = np.load(learned.STORED)[None], learned.Learned
    envs = gymnasium.make_vec(NAME, 100, turns=kind.turns, rounds=kind.rounds)
    info = play(envs, 1, lambda seen: learned.policy(weights, seen[None, :, 0])[0, :, None])[-1]
    kbps, served = info["delivered_bps"].mean() / 1000, 100 * info["served"].mean()
    assert kbps >= 450 and served >= 90
    row = re.search(r"\| `Learned` \| (\d+) .*?\|.*?\| ([\d.]+) ", PAGE)
    assert (kbps, served) == pytest.approx((float(row[1]), float(row[2])), rel=0.01)
    result = relaycell.simulate(allocator="learned:Learned", seed=100)
    assert result.delivered_bps == pytest.approx(info["delivered_bps"][-1], rel=1e-4)
    assert result.limits_kept and result.converged


def test_training_improves_the_policy_and_its_weights_run(learned, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["train.py", "--generations", "8"])
    runpy.run_path(str(EXAMPLES / "train.py"), run_name="__main__")
    first, *_, last = map(float, re.findall(r"reward +([\d.]+)", capsys.readouterr().out))
    assert last > first + 2 and imread("weights.png").std() > 0.05
    own, stored = (
        relaycell.simulate(allocator="learned:Learned", allocator_options=options).delivered_bps
        for options in ({"weights": "weights.npy"}, {})
    )
    assert own.any() and not np.allclose(own, stored)


def test_the_code_in_the_page_runs(capsys):
    exec("".join(re.findall(r"```python\n(.*?)```", PAGE, re.S)), {"__name__": "page"})
    assert "UEs served" in capsys.readouterr().out
