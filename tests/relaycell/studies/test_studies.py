"""Every built-in study, run small by the real command."""

import csv
import math

import numpy as np
import pytest
from cells import cell_of, results_of, write_scenario
from processes import Processes
from scipy import stats

import relaycell
from cellcore.scoring.result import Epoch
from relaycell.commands.study import study
from relaycell.studies.catalogue import STUDIES
from relaycell.studies.tables import mean_interval, ratio_interval, wilson_interval
from relaycell.studies.true_gains import under_true_gains

BASE = {"relays": 2, "rbs": 9, "max_rounds": 2, "seed": 10000}
POINTS = {
    "convergence": 2 * 2,
    "efficiency": 5 * 4,
    "distance": 7 * 4,
    "gain": 3 * 4 * 4,
    "surface": 3 * 4 * 4,
    "signalling": 4,
    "robustness": 2 * 3 * 2 * 7,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("all")
    group, scenario = Processes(path), write_scenario(path, **BASE)
    try:
        group.start("relaycell", "study", "all", scenario, "--draws", "2").ends(0, timeout=110)
    finally:
        assert not group.close()
    return path / "studies"


def table(folder, name, **labels):
    with (folder / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return [row for row in rows if all(row[key] == str(labels[key]) for key in labels)]


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def second_draw(**settings):
    return relaycell.simulate(**BASE | settings | {"seed": 10001}).to_dict()


@pytest.mark.parametrize("name", STUDIES)
def test_each_study_writes_its_tables_and_figures(folder, name):
    rows, summary = table(folder, name), table(folder, f"{name}-summary")
    assert len(rows) == 2 * len(summary) == 2 * POINTS[name]
    assert {(row["seed"], row["failure"]) for row in rows} == {("10000", ""), ("10001", "")}
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    pdf = (folder / f"{name}.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf


def test_convergence_holds_the_history_of_a_run(folder):
    history = second_draw(allocator="as-printed")["history"]
    rows = table(folder, "convergence", draw=1, allocator="as-printed")
    assert column(rows, "planned_bps").tolist() == [entry["planned_bps"] for entry in history]


def test_efficiency_is_the_ratio_of_planned_rates(folder):
    own, best = (table(folder, "efficiency", ues=16, allocator=a) for a in ("dual", "centralized"))
    assert float(own[1]["planned_bps"]) == second_draw(allocator="dual")["summary"]["planned_bps"]
    own, best = column(own, "planned_bps"), column(best, "planned_bps")
    (line,) = table(folder, "efficiency-summary", ues=16, allocator="dual")
    assert float(line["efficiency"]) == pytest.approx(own.sum() / best.sum())


@pytest.mark.parametrize(
    ("name", "place"), [("gain", {"uncertainty": 0.5}), ("surface", {"d2d_radius_m": 80})]
)
def test_gain_compares_the_pairs_of_one_draw(folder, name, place):
    place = place | {"d2d_distance_m": 20}
    relayed, direct = (
        sum(ue["delivered_bps"] for ue in second_draw(**place, **how)["ues"] if ue["kind"] == "d2d")
        for how in (
            {"allocator": "coordinated"},
            {"allocator": "direct", "direct_power": "highest"},
        )
    )
    (row,) = table(folder, name, draw=1, allocator="coordinated", **place)
    assert float(row["gain_over_highest"]) == pytest.approx((relayed - direct) / direct)


def test_signalling_counts_the_protocol_beside_the_formulas(folder):
    for row in table(folder, "signalling"):
        ues, rounds = int(row["ues"]) // 2, int(row["rounds"])
        assert float(row["messages"]) == rounds * (5 * ues + 1) + 2 * ues + 1
        assert float(row["omega_spare"]) == rounds * (sum(9 - i for i in range(ues)) + 1)
        assert float(row["omega_full"]) == rounds * (sum(range(10)) + 1)
    assert ues == 9


@pytest.mark.parametrize("allocator", ["stable-matching", "coordinated"])
def test_errors_do_harm_only_outside_the_uncertainty_set(allocator):
    cell = cell_of(allocator=allocator, seed=10000, hop1_limit_dbm=-110.0)
    rows = under_true_gains(cell, Epoch(**next(results_of(cell))))
    harm = {
        (r["wrong_links"], r["gain_error"]): (r["outage_share"], r["limit_broken"]) for r in rows
    }
    assert {harm["interfering", size] for size in (0, 0.1, 0.25)} == {(0, 0)}
    assert min(harm["interfering", 1]) > 0
    assert harm["all", 0.25][0] > 0


def test_intervals_agree_with_scipy():
    values = np.random.default_rng(1).exponential(size=30)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(values) == pytest.approx([values.mean(), *expected])
    assert math.isnan(mean_interval(values[:1])[1])
    for ones in (0, 7, 30):
        expected = stats.binomtest(ones, 30).proportion_ci(method="wilson")
        assert wilson_interval(np.arange(30) < ones) == pytest.approx([ones / 30, *expected])


def test_the_interval_of_a_ratio_covers_the_truth_95_times_in_100():
    random = np.random.default_rng(2)
    other = random.exponential(size=(2000, 200))
    own = other + random.exponential(size=other.shape)
    _, low, high = np.transpose(list(map(ratio_interval, own, other)))
    assert ((low <= 2) & (high >= 2)).mean() == pytest.approx(0.95, abs=0.015)
    assert math.isnan(ratio_interval(own[0], 0 * own[0])[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "efficency"}, "choose from convergence, efficiency"),
        ({"name": "gain", "draws": 0}, "at least 1"),
        ({"name": "gain", "draws": 10**8}, "the limit is 1,000,000"),
        ({"name": "gain", "jobs": 2, "dask": "127.0.0.1:1"}, "not both"),
        ({"name": "gain", "allocator": ["best"]}, "unknown allocator"),
        ({"name": "robustness", "allocator": ["direct"]}, "cannot take direct"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(relaycell.InputError, match=message):
        study(**options, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()
