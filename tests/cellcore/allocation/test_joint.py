"""`joint`: its offers against the radio model, its choice against brute force, and its promises."""

import json
from dataclasses import replace
from itertools import product
from statistics import mean, median

import numpy as np
import pytest
from cells import SMALL, cell_of, essence, results_of, write_scenario
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcore.allocation.joint import Joint, allocator, pricing
from cellcore.allocation.joint.offers import Offers
from cellcore.channel.cell import Cell
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import cell_rates
from cellcore.protocol.events import Output
from relaycell.running.in_process import InProcessNetwork, populate

UNIT_BPS = 90e3
MEDIUM = {"cues_per_relay": 3, "d2d_pairs_per_relay": 2, "rbs": 7}


def cell(**changes):
    return cell_of(**{"allocator": "joint", "seed": 10000} | changes)


def sound(result):
    assert result["converged"]
    assert all(step["clean"] for step in result["history"])
    return result


def run(some_cell):
    return [sound(result) for result in results_of(some_cell)][-1]


def moved(result):
    return [relay["figures"].get("joint_move") for relay in result["relays"]]


def utility(result):
    rate, need = (
        np.array([ue[key] for ue in result["ues"]]) / UNIT_BPS
        for key in ("delivered_bps", "requirement_bps")
    )
    return (rate + 3 * np.minimum(rate, need) + 20 * (rate >= need) * (need > 0)).sum()


@pytest.fixture(scope="module")
def choosing():
    """The round in which the last relay of the medium cell chooses."""
    return run(cell(allocator="coordinated", **MEDIUM))["rounds"]


@pytest.fixture
def books(monkeypatch):
    """The team, the RB and the offers, each time that a relay works some out."""
    seen, real = [], allocator.offers_for

    def spy(team, rb):
        seen.append((team, rb, real(team, rb)))
        return seen[-1][-1]

    monkeypatch.setattr(allocator, "offers_for", spy)
    return seen


@pytest.mark.parametrize(("link_model", "gain"), [("shannon", 1.04), ("lte", 1.08)])
def test_it_delivers_more_than_coordinated(link_model, gain):
    theirs, ours = (
        [run(cell(allocator=name, seed=20000 + draw, link_model=link_model)) for draw in range(5)]
        for name in ("coordinated", "joint")
    )

    def average(results, key):
        return mean(result["summary"][key] for result in results)

    assert average(ours, "delivered_bps") > gain * average(theirs, "delivered_bps")
    assert average(ours, "served_share") >= average(theirs, "served_share")
    assert median(result["rounds"] for result in ours) <= 12


def test_each_rb_is_searched_once_and_by_one_relay(books):
    run(cell(**MEDIUM))
    rbs_of = {}
    for team, rb, _ in books:
        rbs_of.setdefault(id(team), []).append(rb)
    assert list(rbs_of.values()) == [[0, 3, 6], [1, 4], [2, 5]]


@pytest.mark.parametrize("hop", ["ue_to_relay", "relay_to_rx"])
def test_a_ue_out_of_range_gets_nothing(hop):
    base = cell(**MEDIUM)
    gains = getattr(base.channel, hop).copy()
    gains[(0,) if hop == "ue_to_relay" else (slice(None), 0)] = 0
    first, *rest = run(Cell(base.scenario, replace(base.channel, **{hop: gains})))["ues"]
    assert first["rbs"] == [] and all(ue["served"] for ue in rest)


@pytest.mark.parametrize("xi", [0, 0.25])
@pytest.mark.parametrize("kbps", [90, 180])  # at 90, two links with equal gains just cannot share
def test_equal_gains(xi, kbps):
    base = cell(**SMALL | {"relays": 3}, uncertainty=xi, cue_rate_kbps=kbps)
    same = {
        name: np.full_like(getattr(base.channel, name), 1e-9)
        for name in ("ue_to_relay", "relay_to_rx")
    }
    result = run(Cell(base.scenario, replace(base.channel, **same)))
    assert sum(ue["served"] for ue in result["ues"]) >= 5  # one for each RB


@pytest.mark.parametrize("link_model", ["shannon", "lte"])
def test_the_air_carries_what_is_offered(books, link_model):
    narrow = cell(**MEDIUM | {"rbs": 3}, uncertainty=0, link_model=link_model)
    run(narrow)
    team, rb, offers = books[0]
    assert rb == 0
    assert len(offers.ue) > 20
    for ue, rates in list(zip(*offers, strict=True))[:: len(offers.ue) // 20]:
        sent_w = np.zeros((2, 15, 3))
        sent_w[:, team.ue_ids[ue] - 1, 0] = team.plan(ue[None], rates[None])[1][:, 0]
        carried = cell_rates(narrow.channel, Allocation(*sent_w), narrow.scenario.radio())
        assert carried.delivered_bps[team.ue_ids[ue] - 1] == pytest.approx(rates * UNIT_BPS)


@pytest.mark.parametrize("seed", range(5))
def test_the_choice_among_a_few_offers_is_the_best_of_all(seed):
    chance, need = np.random.default_rng(seed), np.full(6, 2.0)
    ue = chance.integers(3, size=(4, 5, 2)) + np.array([0, 3])
    rates = chance.choice([0, 1, 2], size=ue.shape) + chance.uniform(0, 0.01, ue.shape)

    def worth(choice):
        total = np.bincount(ue[range(4), choice].ravel(), rates[range(4), choice].ravel(), 6)
        return (total + 3 * np.minimum(total // 1, 2) + 20 * (total >= 2)).sum()

    best, *_ = pricing.choices(Offers(ue, rates), need, np.ones(6))
    assert worth(best) == pytest.approx(max(map(worth, product(range(5), repeat=4))))


def test_a_price_rises_until_it_pays_for_the_rate_given_up():
    # On both RBs, the first UE could have a rate of 5 and the second its requirement of 1.
    offers = Offers(np.array([[[0], [1]]] * 2), np.array([[[5.0], [1.0]]] * 2))
    price = pricing.repriced(np.zeros(2), [offers], np.ones(2), 2)
    assert price == pytest.approx([0, 4], abs=0.01)


@settings(max_examples=30)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(10000, 20000),
            "link_model": st.sampled_from(["shannon", "lte"]),
            "relays": st.sampled_from([3, 2, 1, 4]),
            "cues_per_relay": st.integers(0, 2),
            "d2d_pairs_per_relay": st.integers(1, 2),
            "rbs": st.sampled_from([4, 3, 6, 1]),
            "uncertainty_hop1": st.sampled_from([0.25, 0, 10]),
            "cue_rate_kbps": st.sampled_from([128, 0, 3000, 1e7]),
            "ue_power_dbm": st.sampled_from([23, -50, 80]),
            "relay_power_dbm": st.sampled_from([30, -50, 80]),
            "hop1_limit_dbm": st.sampled_from([-70, -200, 80]),
            "hop2_limit_dbm": st.sampled_from([-70, -200, 80]),
        }
    )
)
def test_in_any_cell_it_keeps_the_limits_and_the_utility_of_coordinated(changes):
    changes["uncertainty_interference"] = 0  # so that what a plan promises is what is delivered
    ours, theirs = (run(cell(allocator=name, **changes)) for name in ("joint", "coordinated"))
    assert utility(ours) >= utility(theirs) * (1 - 1e-9)


@pytest.mark.parametrize(
    "changes",
    [{"relays": 7, "layout": "hexagonal"}, {"cues_per_relay": 20, "rbs": 25}, {"relays": 1}],
    ids=str,
)
def test_beyond_its_limits_it_is_coordinated(changes):
    ours, theirs = (run(cell(allocator=name, **changes)) for name in ("joint", "coordinated"))
    assert not any(moved(ours))
    assert all(ours[key] == theirs[key] for key in ("ues", "history", "messages"))


@pytest.mark.parametrize(
    ("relay_of", "expected"), [([1] * 7 + [3] * 8, [1, None, 1]), ([1] * 24 + [2, 2, 3], [0, 0, 0])]
)
def test_relays_with_no_ues_or_too_many(relay_of, expected):
    base = cell(cues_per_relay=len(relay_of) // 3 - 2, d2d_pairs_per_relay=2, rbs=7)
    uneven = Cell(base.scenario, replace(base.channel, relay_of=np.array(relay_of)))
    assert moved(run(uneven)) == expected


def test_it_moves_only_if_a_round_is_left_for_all_to_follow():
    theirs = run(cell(allocator="coordinated", **MEDIUM))
    assert run(cell(max_rounds=theirs["rounds"], **MEDIUM))["ues"] == theirs["ues"]
    (ours,) = results_of(cell(max_rounds=theirs["rounds"] + 1, **MEDIUM))
    assert moved(ours) == [1, 1, 1]
    assert ours["audit"]["clean"] and utility(ours) > utility(theirs)


@pytest.mark.parametrize("when", ["sharing", "pricing", "choosing", "following"])
@pytest.mark.parametrize(
    ("name", "absent"), [("relay-1", range(1, 6)), ("relay-3", range(11, 16)), ("ue-7", [7])]
)
def test_the_rest_go_on_when_a_node_is_lost(monkeypatch, choosing, when, name, absent):
    round_ = {"sharing": 1, "pricing": 2, "choosing": choosing, "following": choosing + 1}[when]

    class Slow(InProcessNetwork):
        def compute(self, node, job):
            self.post(node, job.run(), 5.0)  # so that the loss is noticed while rounds remain

    def allocate(joint, turn, real=Joint.allocate):
        if (turn.round, turn.view.relay_id) == (round_, 2):
            board.nodes.pop(name, None)
        return real(joint, turn)

    monkeypatch.setattr(Joint, "allocate", allocate)
    board = Slow()
    populate(board, cell(**MEDIUM), False, [])
    outputs = [said for _, said in board.run(1000) if isinstance(said, Output)]
    (result,) = [sound(said.value.stored()) for said in outputs if said.kind == "result"]
    assert [ue["id"] for ue in result["ues"] if not ue["present"]] == list(absent)
    assert all(ue["served"] == ue["present"] == bool(ue["rbs"]) for ue in result["ues"])


@pytest.mark.parametrize("length", [{"epochs": 2, "loss": 0.05}, {"duration_s": 0.4}], ids=str)
def test_processes_give_the_same_result(cli, tmp_path, length):
    scenario = SMALL | {"allocator": "joint", "seed": 10000, "relays": 3, "rbs": 3} | length
    cli("run", write_scenario(tmp_path, **scenario), "--no-report")
    lines = (tmp_path / "out" / "epochs.jsonl").read_text().splitlines()
    epochs = list(results_of(cell_of(**scenario)))
    assert [essence(json.loads(line)) for line in lines] == [essence(each) for each in epochs]
    assert any(all(moved(each)) for each in epochs)
