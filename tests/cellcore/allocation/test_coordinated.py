"""`coordinated`: its power control against the radio model, its guarantees, and odd cells."""

import json
from dataclasses import replace
from itertools import pairwise
from statistics import mean, median

import numpy as np
import pytest
from cells import cell_of, essence, results_of
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcore.allocation.coordinated import Coordinated
from cellcore.allocation.coordinated.links import Candidates, Hypotheses, Others, link_rates
from cellcore.allocation.coordinated.search import Search
from cellcore.channel.cell import Cell
from cellcore.phy.rates import cell_rates
from cellcore.protocol.events import Output
from cellcore.scoring.record import allocation_of
from cellcore.scoring.result import Ue
from relaycell.running.in_process import InProcessNetwork, populate


def cell(**changes):
    return cell_of(**{"allocator": "coordinated", "seed": 10000} | changes)


def sound(result):
    assert result["converged"]
    assert all(step["clean"] for step in result["history"])
    return result


def run(some_cell):
    return [sound(result) for result in results_of(some_cell)][-1]


def with_channel(base, **arrays):
    return Cell(base.scenario, replace(base.channel, **arrays))


@pytest.fixture
def plans(monkeypatch):
    """The plan that each turn starts from."""
    seen, proposal = [], Search.proposal

    def spy(search, plan, round_):
        seen.append(plan)
        return proposal(search, plan, round_)

    monkeypatch.setattr(Search, "proposal", spy)
    return seen


@pytest.mark.parametrize(("pairs", "kbps", "served"), [(3, 666, 0.98), (6, 380, 0.93)])
def test_rates_and_served_share(pairs, kbps, served):
    results = [run(cell(seed=20000 + draw, d2d_pairs_per_relay=pairs)) for draw in range(20)]
    assert mean(result["summary"]["delivered_bps"] for result in results) > 1000 * kbps
    assert mean(result["summary"]["served_share"] for result in results) > served
    assert median(result["rounds"] for result in results) <= 6


@pytest.mark.parametrize("links", [0, 1, 2, 4])
def test_powers_carry_the_supposed_rates_and_leave_no_room(links):
    chance, rbs = np.random.default_rng(links), 6

    def gains(*shape):
        return 10 ** chance.uniform(-4, -1, (2, rbs, *shape))

    others = Others(
        gains(links) / 100, gains(links, links) * (1 - np.eye(links)), np.ones((2, rbs, links))
    )
    own = Candidates(gains(1) / 100, gains(1, links), gains(1, links))
    rates = chance.uniform(0, 2, (rbs, links, 1)) * [1, 100]
    hypotheses = Hypotheses(others, own, np.ones((2, rbs, 1)), rates)
    first = np.zeros(rbs, dtype=int)
    power_w = hypotheses.powers_w(first, first)

    assert hypotheses.feasible[:, 0].all()
    assert (hypotheses.feasible[:, 1] == (rates[..., 1] <= others.rates_alone()).all(axis=1)).all()
    expected = np.column_stack([rates[..., 0], hypotheses.own_rates[:, 0, 0]])
    assert link_rates(others, own, power_w) == pytest.approx(expected)
    assert power_w.max(axis=(0, 2)) == pytest.approx(1)


def test_a_hypothesis_exactly_on_the_boundary_is_infeasible():
    ones = np.ones((2, 1, 3))
    others = Others(ones / 100, ones[..., None] * (1 - np.eye(3)), ones)
    own = Candidates(ones[..., :1], ones[:, :, None], ones[:, :, None])
    rates = np.array([[[1, 0.5], [1, 0.5], [0, 0]]])
    assert Hypotheses(others, own, ones[..., :1], rates).feasible.tolist() == [[False, True]]


@pytest.mark.parametrize("relays", [2, 3, 5])
@pytest.mark.parametrize("xi", [0, 0.5])
def test_utility_only_rises_and_the_plan_is_delivered(plans, relays, xi):
    result = run(cell(relays=relays, uncertainty=xi))
    assert len(plans) == relays * result["rounds"]
    assert all(new.utility >= old.utility * (1 - 1e-9) for old, new in pairwise(plans))
    promised = plans[-1].rates.sum() * 90e3
    delivered = sum(ue["delivered_bps"] for ue in result["ues"])
    if xi == 0 or relays == 2:  # here (1 + ξ)·Σa is the exact worst case
        assert delivered == pytest.approx(promised)
    else:
        assert promised < delivered < 1.1 * promised


def test_a_lone_ue_spreads_its_power_over_all_rbs():
    lone = cell(relays=1, cues_per_relay=1, d2d_pairs_per_relay=0, rbs=4)
    flat = with_channel(
        lone, ue_to_relay=np.full((1, 1, 4), 1e-12), relay_to_rx=np.full((1, 1, 4), 1e-9)
    )
    radio = lone.scenario.radio()
    best_bps = 4 * 90e3 * np.log2(1 + radio.ue_power_w / 4 * 1e-12 / radio.noise_w)
    assert run(flat)["ues"][0]["delivered_bps"] == pytest.approx(best_bps)


@pytest.mark.parametrize(
    "changes",
    [
        {"relays": 1},
        {"d2d_pairs_per_relay": 0},
        {"cues_per_relay": 0},
        {"cue_rate_kbps": 0, "d2d_rate_kbps": 0},
        {"tolerance": 0},
        {"cues_per_relay": 50, "d2d_pairs_per_relay": 30, "rbs": 100},
    ],
    ids=str,
)
def test_it_serves_everyone_and_uses_the_spare_capacity(changes):
    summary = run(cell(**changes))["summary"]
    assert summary["served_share"] == 1
    assert summary["delivered_bps"] > 500e3


def test_with_more_ues_than_rbs_nearly_every_link_serves_one():
    result = run(cell(cues_per_relay=15, rbs=6))
    assert 16 <= sum(ue["served"] for ue in result["ues"]) <= 3 * 6


def test_a_requirement_beyond_one_rb_gets_several():
    alone = cell(relays=1, cues_per_relay=2, d2d_pairs_per_relay=0, rbs=8, cue_rate_kbps=2500)
    gains = np.ones((2, 1, 8)) * np.array([1e-8, 1e-11])[:, None, None]
    result = run(with_channel(alone, ue_to_relay=gains, relay_to_rx=np.full((1, 2, 8), 1e-6)))
    assert [(ue["served"], len(ue["rbs"])) for ue in result["ues"]] == [(True, 5), (True, 3)]


def test_the_plan_skips_a_relay_without_ues():
    base = cell(cues_per_relay=2, d2d_pairs_per_relay=1)
    result = run(with_channel(base, relay_of=np.array([1, 1, 1, 1, 3, 3, 3, 3, 3])))
    assert all(ue["served"] for ue in result["ues"])


@pytest.mark.parametrize("hop", ["ue_to_relay", "relay_to_rx"])
def test_a_ue_out_of_range_gets_nothing_and_costs_nothing(hop):
    base = cell()
    gains = getattr(base.channel, hop).copy()
    gains[(0,) if hop == "ue_to_relay" else (slice(None), 0)] = 0
    first, *rest = run(with_channel(base, **{hop: gains}))["ues"]
    assert first["rbs"] == []
    assert all(ue["served"] for ue in rest)


@pytest.mark.parametrize("relays", [3, 4])
def test_equal_gains(relays):
    base = cell(relays=relays, cues_per_relay=1, d2d_pairs_per_relay=1)
    same = {
        name: np.full_like(getattr(base.channel, name), 1e-9)
        for name in ("ue_to_relay", "relay_to_rx")
    }
    assert run(with_channel(base, **same))["summary"]["served_share"] == 1


@settings(max_examples=60)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(10000, 20000),
            "relays": st.integers(1, 5),
            "cues_per_relay": st.integers(0, 3),
            "d2d_pairs_per_relay": st.integers(1, 3),
            "rbs": st.integers(1, 6),
            "epochs": st.integers(1, 2),
            "link_model": st.sampled_from(["shannon", "lte"]),
            "uncertainty": st.sampled_from([0.25, 0, 10]),
            "cue_rate_kbps": st.sampled_from([128, 0, 3000, 1e7]),
            "ue_power_dbm": st.sampled_from([23, -50, 80]),
            "relay_power_dbm": st.sampled_from([30, -50, 80]),
            "hop1_limit_dbm": st.sampled_from([-70, -200, 80]),
            "hop2_limit_dbm": st.sampled_from([-70, -200, 80]),
        }
    )
)
def test_any_cell_converges_within_the_limits(changes):
    run(cell(**changes))


def test_a_warm_start_keeps_a_settled_allocation():
    first, second = map(sound, results_of(cell(epochs=2, fading_correlation=1)))
    assert second["rounds"] == 2 < first["rounds"]
    assert [ue["rbs"] for ue in second["ues"]] == [ue["rbs"] for ue in first["ues"]]


def test_it_follows_a_fading_channel():
    for result in map(sound, results_of(cell(epochs=4))):
        assert result["summary"]["served_share"] > 0.95


def test_when_rounds_run_out_the_air_still_matches_the_plan():
    (result,) = results_of(cell(max_rounds=2, d2d_pairs_per_relay=6))
    assert not result["converged"]
    assert result["summary"]["served_share"] > 0.85


@pytest.mark.parametrize(
    ("names", "absent"),
    [
        (["relay-1"], range(1, 9)),
        (["relay-2"], range(9, 17)),
        (["ue-10"], [10]),
        ([f"ue-{ue}" for ue in range(9, 17)], range(9, 17)),
    ],
)
def test_the_rest_go_on_when_nodes_are_lost_in_mid_epoch(monkeypatch, names, absent):
    class Slow(InProcessNetwork):
        def compute(self, node, job):
            self.post(node, job.run(), 5.0)  # so that the loss is noticed while rounds remain

    def allocate(allocator, turn, real=Coordinated.allocate):
        if (turn.round, turn.view.relay_id) == (1, 3):
            for name in names:
                del board.nodes[name]
        return real(allocator, turn)

    monkeypatch.setattr(Coordinated, "allocate", allocate)
    board = Slow()
    populate(board, cell(), False, [])
    outputs = [said for _, said in board.run(1000) if isinstance(said, Output)]
    (result,) = [sound(said.value.stored()) for said in outputs if said.kind == "result"]
    assert [ue["id"] for ue in result["ues"] if not ue["present"]] == list(absent)
    assert all(ue["served"] == ue["present"] == bool(ue["rbs"]) for ue in result["ues"])


def test_processes_give_the_same_result_even_with_loss(cli, tmp_path):
    options = "--allocator coordinated --seed 10000 --epochs 2 --loss 0.05 --no-report --out out"
    cli("run", *options.split())
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert essence(result) == essence(run(cell(epochs=2)))


def test_lte_rates_are_planned_in_whole_steps_with_no_power_to_spare(plans):
    some_cell = cell(link_model="lte", uncertainty=0)
    result, radio = run(some_cell), some_cell.scenario.radio()
    assert all(new.utility >= old.utility * (1 - 1e-9) for old, new in pairwise(plans))
    assert sum(ue["delivered_bps"] for ue in result["ues"]) == pytest.approx(
        plans[-1].rates.sum() * 90e3
    )
    sent = allocation_of([Ue(**ue) for ue in result["ues"]], 13)
    weaker = replace(sent, power_w=0.9 * sent.power_w, relay_power_w=0.9 * sent.relay_power_w)
    before, after = (cell_rates(some_cell.channel, each, radio) for each in (sent, weaker))
    assert ((after.delivered_bps < before.delivered_bps) == sent.held.any(axis=1)).all()


def test_urgency_serves_more_ues_under_lte_rates(monkeypatch):
    def served():
        results = [run(cell(seed=20000 + draw, link_model="lte")) for draw in range(8)]
        return mean(result["summary"]["served_share"] for result in results)

    urged = served()
    monkeypatch.setattr("cellcore.allocation.coordinated.allocator.URGENT", 1.0)
    assert urged > max(served(), 0.9)
