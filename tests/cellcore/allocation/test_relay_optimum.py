"""`centralized` and `dual` against the same relay problem, written out again for cvxpy."""

import json
import warnings
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from cells import SMALL, cell_of, essence, results_of, write_scenario

from cellcore.allocation import dual, relay_problem
from cellcore.allocation.centralized import Centralized
from cellcore.allocation.relay_problem import PENALTY, RelayProblem
from cellcore.config.errors import CellError

TINY = {"cues_per_relay": 1, "d2d_pairs_per_relay": 1, "rbs": 3}


@pytest.fixture
def turns_of(monkeypatch):
    """The turns that relays meet in the first two rounds of a real run."""

    def run(**settings):
        turns, allocate = [], Centralized.allocate
        with monkeypatch.context() as patch:
            patch.setattr(Centralized, "allocate", lambda s, t: turns.append(t) or allocate(s, t))
            list(results_of(cell_of(allocator="centralized", max_rounds=2, **settings)))
        return turns

    return run


def aim_of(turn):
    view = turn.view
    return view.requirement_bps * (1 + view.tuning.rate_margin) * nats_per_bps(turn)


def nats_per_bps(turn):
    return 2 * np.log(2) / turn.view.radio.rb_bandwidth_hz


def objective(turn, allocation):
    """The objective, and the sum rate that a tolerance is measured against."""
    rate = turn.rates(allocation).delivered_bps * nats_per_bps(turn)
    return rate.sum() - PENALTY * np.maximum(aim_of(turn) - rate, 0).sum(), rate.sum()


def optimum(turn, owner=None):
    """P4 from the paper's equations. With `owner`, each RB belongs to that UE all the time."""
    view, radio, ratio = turn.view, turn.view.radio, turn.power_ratio
    unit_w = turn.ceiling_w(1, 1)  # only a scale
    s = cp.Variable(unit_w.shape, nonneg=True)
    sinr = unit_w * turn.hop1_sinr_per_w
    if owner is None:
        x = cp.Variable(unit_w.shape, nonneg=True)
        scaled = cp.multiply(1 / (1 + sinr), x + cp.multiply(sinr, s))
        rates = cp.multiply(np.log1p(sinr), x) - cp.rel_entr(x, scaled)
        rules = [cp.sum(x, axis=0) <= 1]
    else:
        x = np.arange(len(sinr))[:, None] == np.array(owner)
        scaled = 1 / (1 + sinr) + cp.multiply(sinr / (1 + sinr), s)
        rates, rules = cp.multiply(x, np.log1p(sinr) + cp.log(scaled)), []

    def within(gain, limit, xi, axis):
        terms = cp.multiply(unit_w * gain / limit, s)
        terms = terms if axis == 0 else cp.reshape(terms, (terms.size, 1), order="C")
        return cp.sum(terms, axis=0) + xi * cp.norm(terms, 2, axis=0) <= 1

    rules += [
        cp.sum(cp.multiply(unit_w / radio.ue_power_w, s), axis=1) <= 1,
        within(ratio, radio.relay_power_w, radio.xi_relay_power, None),
        within(view.hop1_reference_gain, radio.hop1_limit_w, radio.xi_hop1, 0),
        within(ratio * view.hop2_reference_gain, radio.hop2_limit_w, radio.xi_hop2, 0),
    ]
    rate = cp.sum(rates, axis=1)
    problem = cp.Problem(
        cp.Maximize(cp.sum(rate) / PENALTY - cp.sum(cp.pos(aim_of(turn) - rate))), rules
    )
    with warnings.catch_warnings(action="ignore"):  # "may be inaccurate": the comparison tells
        return PENALTY * problem.solve(cp.CLARABEL, max_step_fraction=0.8)


@pytest.mark.parametrize(
    "settings", [{}, {"uncertainty": 0.0}, {"d2d_pairs_per_relay": 6}, {"relay_power_dbm": -10.0}]
)
def test_centralized_agrees_with_cvxpy(turns_of, settings):
    for turn in turns_of(seed=10001, **settings)[::2]:
        value, total = objective(turn, RelayProblem(turn).solve())
        assert value == pytest.approx(optimum(turn), abs=1e-3 * total)


@pytest.mark.parametrize("seed", [10000, 10001, 10002])
def test_centralized_is_never_below_the_best_binary_allocation(turns_of, seed):
    for turn in turns_of(seed=seed, **TINY)[2:4]:
        value, total = objective(turn, RelayProblem(turn).solve())
        best = max(optimum(turn, owner) for owner in product(range(2), repeat=3))
        assert value >= best - 1e-4 * total


@pytest.mark.parametrize("settings", [{}, {"ue_power_dbm": -20.0}, {"relay_power_dbm": -10.0}])
def test_dual_finds_the_best_powers_for_its_rbs(turns_of, settings):
    for turn in turns_of(seed=10003, **settings)[::2]:
        allocation = dual.Dual(turn.view).allocate(turn)
        owner = dual.assign_rbs(turn, aim_of(turn), 0.0)
        power_w = np.zeros_like(allocation.power_w)
        rb = np.arange(len(owner))
        power_w[owner, rb] = dual.dual_powers(turn, owner, rb, aim_of(turn))
        value, total = objective(turn, type(allocation)(power_w, power_w * turn.power_ratio))
        assert value == pytest.approx(optimum(turn, owner), abs=0.02 * total, rel=0.02)


def test_dual_serves_a_weak_ue_before_it_adds_to_a_strong_one(turns_of):
    turn = turns_of(seed=10000, relays=1)[0]
    allocation = dual.Dual(turn.view).allocate(turn)
    assert len(set(turn.hop1_sinr_per_w.argmax(axis=0))) < 8
    assert (turn.rates(allocation).delivered_bps >= turn.view.requirement_bps).all()


@pytest.mark.parametrize("allocator", ["centralized", "dual"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"relays": 1},
        {"rbs": 1},
        {"uncertainty": 10.0},
        {"cue_rate_kbps": 0.0, "d2d_rate_kbps": 0.0},
        {"cue_rate_kbps": 1e7},
        {"hop1_limit_dbm": -200.0},
        {"hop2_limit_dbm": -140.0},
        {"access_loss_db": 300.0},
        {"noise_dbm_per_hz": -200.0, "ue_power_dbm": 80.0, "relay_power_dbm": 80.0},
        {"fading": "none", "epochs": 2},
    ],
)
def test_every_round_keeps_the_limits(allocator, settings):
    small = {"cues_per_relay": 2, "d2d_pairs_per_relay": 1, "rbs": 5, "seed": 10000}
    for result in results_of(cell_of(allocator=allocator, **small | settings)):
        assert result["converged"]
        assert all(entry["clean"] for entry in result["history"])


def test_an_infeasible_requirement_is_reported_as_shortfall():
    settings = TINY | {"allocator": "centralized", "relays": 1}
    (easy,) = results_of(cell_of(**settings))
    (hard,) = results_of(cell_of(**settings, cue_rate_kbps=1e5))
    assert easy["relays"][0]["figures"]["shortfall_bps"] == 0
    missing = sum(max(ue["requirement_bps"] - ue["planned_bps"], 0) for ue in hard["ues"])
    assert hard["relays"][0]["figures"]["shortfall_bps"] == pytest.approx(missing)
    assert missing > 9e7


def test_a_stalled_solve_is_repeated_and_a_failed_one_is_an_error(monkeypatch):
    cell = cell_of(allocator="centralized", max_rounds=1, **TINY)
    monkeypatch.setattr(relay_problem, "_STEP_FRACTIONS", (1e-9, 0.8))
    (result,) = results_of(cell)
    assert [relay["figures"]["solver_retries"] for relay in result["relays"]] == [1, 1, 1]
    monkeypatch.setattr(relay_problem, "_STEP_FRACTIONS", (1e-9,))
    with pytest.raises(CellError, match="Clarabel ended"):
        list(results_of(cell))


def test_centralized_solves_a_cell_of_100_rbs():
    """With Clarabel's usual patience, relay 3's solve stalls at every length of step."""
    size = {"rbs": 100, "cues_per_relay": 10, "d2d_pairs_per_relay": 6}
    (result,) = results_of(cell_of(allocator="centralized", max_rounds=1, **size))
    assert result["audit"]["clean"]
    assert all(ue["served"] for ue in result["ues"] if ue["relay"] == 3)


@pytest.mark.parametrize("allocator", ["centralized", "dual"])
def test_processes_give_the_in_process_result(cli, tmp_path, allocator):
    cli("run", write_scenario(tmp_path, **SMALL), "--allocator", allocator, "--no-report")
    (expected,) = results_of(cell_of(allocator=allocator, **SMALL))
    assert essence(json.loads((tmp_path / "out/result.json").read_text())) == essence(expected)
    assert all(("share" in ue) == (allocator == "centralized") for ue in expected["ues"])
