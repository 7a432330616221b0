"""The schemes of the paper with LTE rates."""

import json
from itertools import product

import numpy as np
import pytest
from cells import SMALL, cell_of, essence, results_of, write_scenario

from cellcore.allocation import cqi_power
from cellcore.allocation.dual import Dual
from cellcore.config.settings import Scenario
from cellcore.phy.link import STEP_SINR, step_rates_bps

STEP_BPS = step_rates_bps(Scenario().radio())
SCHEMES = ["stable-matching", "dual", "centralized", "direct"]


def result_of(**settings):
    (result,) = results_of(cell_of(link_model="lte", **settings))
    return result


def first_turn(monkeypatch, **settings):
    turns, allocate = [], Dual.allocate
    monkeypatch.setattr(Dual, "allocate", lambda s, t: turns.append(t) or allocate(s, t))
    result_of(allocator="dual", max_rounds=1, **settings)
    return turns[-1]


def test_draws_of_the_default_cell():
    """`python -m benchmarks lte` has all 200."""
    results = [result_of(seed=seed) for seed in range(1, 13)]
    assert all(step["clean"] for result in results for step in result["history"])
    assert all(result["converged"] for result in results)
    assert np.mean([result["summary"]["served_share"] for result in results]) >= 0.67


@pytest.mark.parametrize("allocator", ["stable-matching", "as-printed"])
def test_alone_each_ue_gets_the_lowest_step_that_serves_it(allocator):
    # CQI 7 and 8 carry 106 and 138 kbit/s, and CQI 11 and 12 carry 239 and 281.
    for ue in result_of(allocator=allocator, relays=1)["ues"]:
        assert ue["cqi"] == [8 if ue["kind"] == "cue" else 12]


@pytest.mark.parametrize("allocator", ["dual", "centralized"])
def test_alone_a_scheme_for_sum_rate_fills_every_rb_to_the_top_step(allocator):
    result = result_of(allocator=allocator, relays=1)
    assert result["summary"]["served_share"] == 1
    assert 8 * result["summary"]["delivered_bps"] == pytest.approx(13 * STEP_BPS[15], rel=1e-4)


def test_a_requirement_above_the_top_step_takes_several_rbs():
    result = result_of(relays=1, cues_per_relay=2, d2d_pairs_per_relay=0, cue_rate_kbps=2000)
    assert [(len(ue["rbs"]), ue["served"]) for ue in result["ues"]] == [(6, True)] * 2


def test_a_ue_that_cannot_be_served_still_sends_where_it_harms_nobody():
    result = result_of(relays=1, cue_rate_kbps=1e5)
    assert [ue["cqi"] for ue in result["ues"] if ue["kind"] == "cue"] == [[15]] * 5


@pytest.mark.parametrize("power", ["requirement", "highest"])
def test_a_direct_pair_has_whole_steps_for_all_of_the_time(power):
    ues = result_of(allocator="direct", direct_power=power)["ues"]
    pairs = [ue for ue in ues if ue["kind"] == "d2d" and ue["rbs"]]
    assert pairs
    for ue in pairs:
        assert ue["served"]
        assert ue["delivered_bps"] == pytest.approx(2 * STEP_BPS[ue["cqi"]].sum())
    alone = result_of(allocator="direct", d2d_rate_kbps=1e6)["ues"]
    assert all(now["served"] for now, was in zip(ues, alone, strict=True) if was["served"])


def test_the_cheapest_steps_are_those_of_a_search_of_all(monkeypatch):
    """No other steps that carry as much take less power."""
    view, random = first_turn(monkeypatch).view, np.random.default_rng(0)
    every = np.array(list(product(range(16), repeat=2)))
    ue = np.arange(8).repeat(2)
    gamma, ceiling_w = 10 ** random.uniform(0.5, 2, 16), np.ones(16)
    chosen = cqi_power.cheapest_steps(view, ue, gamma, ceiling_w).reshape(8, 2)
    for cqi, own, aim_bps in zip(chosen, gamma.reshape(8, 2), cqi_power.aim_bps(view), strict=True):
        allowed = every[(STEP_SINR[every] <= own).all(axis=1)]
        rate_bps, power_w = STEP_BPS[allowed].sum(axis=1), (STEP_SINR[allowed] / own).sum(axis=1)
        assert STEP_BPS[cqi].sum() >= min(aim_bps, rate_bps.max())
        least_w = power_w[rate_bps >= STEP_BPS[cqi].sum()].min()
        assert (STEP_SINR[cqi] / own).sum() == pytest.approx(least_w)


@pytest.mark.parametrize("allocator", ["dual", "centralized"])
def test_a_tight_budget_goes_to_the_steps_that_serve(allocator):
    result = result_of(allocator=allocator, relays=1, relay_power_dbm=-10.0)
    assert result["audit"]["limit_use"]["relay power"] > 0.9
    assert result["summary"]["served_share"] == 1


@pytest.mark.parametrize("allocator", SCHEMES)
@pytest.mark.parametrize(
    "settings",
    [
        {"propagation": "3gpp"},
        {"rbs": 1},
        {"cue_rate_kbps": 0.0, "d2d_rate_kbps": 0.0},
        {"cue_rate_kbps": 1e7},
        {"relay_power_dbm": -20.0},
        {"ue_power_dbm": -25.0},
        {"hop1_limit_dbm": -200.0},
        {"access_loss_db": 300.0},
        {"noise_dbm_per_hz": -200.0, "ue_power_dbm": 80.0, "relay_power_dbm": 80.0},
    ],
)
def test_every_round_keeps_the_limits(allocator, settings):
    result = result_of(allocator=allocator, **SMALL | {"max_rounds": 4, "seed": 10000} | settings)
    assert all(entry["clean"] for entry in result["history"])


def test_a_timed_run_of_processes_gives_the_in_process_result(cli, tmp_path):
    settings = SMALL | {"link_model": "lte", "propagation": "3gpp", "duration_s": 1.0}
    cli("run", write_scenario(tmp_path, **settings), "--no-report")
    *_, expected = results_of(cell_of(**settings))
    assert essence(json.loads((tmp_path / "out/result.json").read_text())) == essence(expected)
    assert sum(flow["carried_bits"] for flow in expected["flows"]) > 0
    assert all(len(ue["cqi"]) == len(ue["rbs"]) for ue in expected["ues"])
