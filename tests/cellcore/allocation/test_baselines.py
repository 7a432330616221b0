"""`random` and `greedy`, and plug-ins that had a name before it was built in."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from cells import SMALL, cell_of, essence, results_of, write_scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import relaycell
from cellcore.allocation.registry import CENTRAL, load_allocator
from cellcore.allocation.stable_matching import StableMatching
from cellcore.channel.cell import Cell

BASELINES = ["random", "greedy"]
LONE = {"relays": 1, "d2d_pairs_per_relay": 0}


def run(cell):
    *_, result = results_of(cell)
    return result


def lone_relay(gains, **changes):
    """One relay, whose UEs have these gains [ue, rb] on hop 1 and no trouble on hop 2."""
    ues, rbs = np.shape(gains)
    base = cell_of(**LONE, cues_per_relay=ues, rbs=rbs, **changes)
    arrays = {"ue_to_relay": np.array(gains)[:, None], "relay_to_rx": np.full((1, ues, rbs), 1e-6)}
    return Cell(base.scenario, replace(base.channel, **arrays))


def test_random_gives_every_ue_every_rb_equally_often():
    cell = cell_of(**LONE, allocator="random", cues_per_relay=3, rbs=4, epochs=120)
    counts = np.zeros((3, 4))
    for result in results_of(cell):
        rbs = [rb - 1 for ue in result["ues"] for rb in ue["rbs"]]
        assert len(set(rbs)) == len(rbs) == 3
        counts[range(3), rbs] += 1
    assert stats.chisquare(counts, axis=1).pvalue.min() > 0.001


def test_random_uses_every_rb_when_there_are_too_few():
    ues = run(cell_of(**LONE, allocator="random", cues_per_relay=5, rbs=3))["ues"]
    assert sorted(ue["rbs"] for ue in ues) == [[], [], [1], [2], [3]]


@pytest.mark.parametrize(
    ("kbps", "rbs"), [(0, [[1], [3]]), (128, [[1], [3]]), (1000, [[1, 2], [3, 4]])]
)
def test_greedy_takes_the_best_pair_until_a_ue_has_enough(kbps, rbs):
    # The best pair gives 90 kHz × log2(1 + 0.2 W × 4e-12 / 7.2e-16 W) = 911 kbit/s.
    gains = 1e-12 * np.array([[4, 3.5, 0.1, 0.1], [3, 1, 2, 1.5]])
    result = run(lone_relay(gains, allocator="greedy", cue_rate_kbps=kbps))
    assert [ue["rbs"] for ue in result["ues"]] == rbs
    assert all(ue["served"] for ue in result["ues"])


@pytest.mark.parametrize("allocator", BASELINES)
def test_only_shannons_rates_get_the_whole_power(allocator):
    cells = [lone_relay([[1e-9]], allocator=allocator, link_model=m) for m in ("shannon", "lte")]
    shannon, lte = (run(cell)["ues"][0] for cell in cells)
    radio = cells[0].scenario.radio()
    assert shannon["power_w"] == [radio.ue_power_w]
    assert lte["cqi"] == lte["relay_cqi"] == [15]
    sinr_db = 10 * np.log10(lte["power_w"][0] * 1e-9 / radio.noise_w)
    assert sinr_db == pytest.approx(24.05 + 1, abs=0.1)  # CQI 15 begins at 5.529 × (2^5.5547 − 1)


@settings(max_examples=30)
@given(
    st.fixed_dictionaries(
        {
            "allocator": st.sampled_from(BASELINES),
            "link_model": st.sampled_from(["shannon", "lte"]),
            "seed": st.integers(10000, 20000),
            "relays": st.integers(1, 4),
            "cues_per_relay": st.integers(0, 3),
            "d2d_pairs_per_relay": st.integers(1, 3),
            "rbs": st.integers(1, 6),
            "uncertainty": st.sampled_from([0.25, 0, 10]),
            "cue_rate_kbps": st.sampled_from([128, 0, 1e7]),
            "relay_power_dbm": st.sampled_from([30, -50, 80]),
            "hop1_limit_dbm": st.sampled_from([-70, -200, 80]),
        }
    )
)
def test_any_cell_converges_within_the_limits(changes):
    result = run(cell_of(**changes))
    assert result["converged"]
    assert all(step["clean"] for step in result["history"])


def test_processes_draw_the_same_lots(cli, tmp_path):
    cli("run", write_scenario(tmp_path, **SMALL, allocator="random"), "--no-report")
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert essence(result) == essence(run(cell_of(**SMALL, allocator="random")))


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A package whose one allocator, which keeps silent, has all these names."""
    names = ["joint", "random", "greedy", "optimum", "stable-matching", "direct"]
    info = tmp_path / "site" / "older-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: older\nVersion: 1.0\n")
    lines = [f"{name} = older:Silent" for name in names]
    (info / "entry_points.txt").write_text("\n".join(["[relaycell.allocators]", *lines]))
    (info.parent / "older.py").write_text(
        "from relaycell import Allocation, Allocator\n"
        "class Silent(Allocator):\n"
        "    def allocate(self, turn):\n"
        "        zero = 0 * turn.hop1_sinr_per_w\n"
        "        return Allocation(zero, zero, figures={'older': 1})\n"
    )
    monkeypatch.syspath_prepend(info.parent)
    monkeypatch.setenv("PYTHONPATH", str(info.parent))
    yield
    sys.modules.pop("older", None)


@pytest.mark.parametrize("name", ["joint", "random", "greedy", "optimum"])
def test_an_installed_plug_in_keeps_its_name(installed, name):
    result = relaycell.simulate(allocator=name, **SMALL).to_dict()
    assert [relay["figures"] for relay in result["relays"]] == [{"older": 1}] * 2


def test_a_plug_in_called_optimum_runs_as_processes(installed, cli, tmp_path):
    cli("run", write_scenario(tmp_path, **SMALL, allocator="optimum"), "--no-report")
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert result["relays"][0]["figures"] == {"older": 1}


def test_no_plug_in_takes_the_other_built_in_names(installed):
    assert load_allocator("stable-matching") is StableMatching
    assert list(CENTRAL) == ["direct"]
