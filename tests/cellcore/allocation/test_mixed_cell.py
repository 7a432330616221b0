"""Direct and relayed pairs in one snapshot: the physics, the allocators, and the choice of mode."""

from dataclasses import replace
from math import log2, sqrt

import numpy as np
import pytest
from cells import SMALL, Output, cell_of, essence, results_of, write_scenario
from timed import NOISE_W

import relaycell
from cellcore.allocation.coordinated import Coordinated
from cellcore.allocation.full_reuse import FullReuse
from cellcore.config.errors import CellError, InputError
from cellcore.protocol.messages import NO_ACK, TIMED
from cellcore.scenario.cell import build_cell
from relaycell.running.in_process import InProcessNetwork, populate

MIXED = {"d2d_mode": "best", "d2d_distance_m": 150, "seed": 4}
ALLOCATORS = ["stable-matching", "coordinated", "greedy", "full-reuse"]


def worst(terms, xi):
    return sum(terms) + xi * sqrt(sum(term**2 for term in terms))


def by_hand(cell, ues):
    """Each UE's rate, and the use of four limits, from a list of who sends to whom."""
    channel, xi = cell.channel, cell.scenario.uncertainty

    def gain(sender, receiver, rb):
        (from_kind, a), (to_kind, b) = sender, receiver
        table = {"tx relay": "ue_to_relay", "relay rx": "relay_to_rx", "tx rx": "ue_to_rx"}
        return getattr(channel, table[f"{from_kind} {to_kind}"])[a, b, rb]

    links = []  # half, RB, UE, sender, receiver, power
    for k, ue in enumerate(ues):
        tx, relay, rx = ("tx", k), ("relay", ue["relay"] - 1), ("rx", k)
        for at, rb in enumerate(np.array(ue["rbs"], int) - 1):
            direct = ue["mode"] == "direct"
            second_w = ue["second_power_w" if direct else "relay_power_w"][at]
            links.append((1, rb, k, tx, rx if direct else relay, ue["power_w"][at]))
            links.append((2, rb, k, tx if direct else relay, rx, second_w))

    bits, caused, spent = {}, {1: [], 2: []}, {}
    for half, rb, k, sender, receiver, power_w in links:
        terms = [
            gain(other, receiver, rb) * other_w
            for other_half, other_rb, j, other, _, other_w in links
            if (other_half, other_rb) == (half, rb) and j != k
            if half == 1
            or cell.scenario.backhaul == "shared"
            or "d2d" in (ues[j]["kind"], ues[k]["kind"])
        ]
        sinr = gain(sender, receiver, rb) * power_w / (worst(terms, xi) + NOISE_W)
        bits.setdefault((k, rb), []).append(90e3 * log2(1 + sinr))
        guarded = [("relay", r) for r in range(channel.relays) if r != ues[k]["relay"] - 1]
        if half == 2:
            guarded = [
                ("rx", j)
                for j, ue in enumerate(ues)
                if (ue["relay"] != ues[k]["relay"] if ue["kind"] == "d2d" else sender[0] == "tx")
            ]
        caused[half].append((1 + xi) * power_w * max(gain(sender, to, rb) for to in guarded))
        spent.setdefault((sender, half), []).append(power_w)

    rates = np.zeros(len(ues))
    for (k, _), halves in bits.items():
        rates[k] += sum(halves) if ues[k]["mode"] == "direct" else min(halves)
    return rates, {
        "UE power": max(sum(w) for (by, _), w in spent.items() if by[0] == "tx") / 10**-0.7,
        "relay power": max(worst(w, xi) for (by, _), w in spent.items() if by[0] == "relay"),
        "hop 1 interference": max(caused[1]) / 1e-10,
        "hop 2 interference": max(caused[2]) / 1e-10,
    }


@pytest.mark.parametrize("allocator", ALLOCATORS)
@pytest.mark.parametrize("settings", [{}, {"backhaul": "shared", "fading": "eva", "seed": 7}])
def test_a_mixed_cells_rates_and_limits_are_those_worked_out_link_by_link(allocator, settings):
    cell = cell_of(allocator=allocator, **MIXED | settings)
    (result,) = results_of(cell)
    ues = result["ues"]
    assert {ue["mode"] for ue in ues if ue["kind"] == "d2d"} == {"direct", "relayed"}
    rates, use = by_hand(cell, ues)
    assert [ue["delivered_bps"] for ue in ues] == pytest.approx(rates, rel=1e-9)
    assert result["audit"]["limit_use"] == pytest.approx(use | {"one UE per RB": 1}, rel=1e-9)
    assert result["audit"]["clean"] and all(each["clean"] for each in result["history"])
    joules = sum(sum(ue["power_w"] + ue["relay_power_w"] + ue["second_power_w"]) for ue in ues) / 2
    assert result["summary"]["bits_per_joule"] == pytest.approx(rates.sum() / joules)


def test_a_direct_pair_keeps_its_own_budget_and_the_limit_at_the_enb():
    """With pairs all at one relay, only the eNB and the budget bound the second half."""
    alone = {"relays": 1, "d2d_mode": "direct", "allocator": "full-reuse", "fading": "none"}
    for limit_dbm, tightest in ((-100, "hop 2 interference"), (0, "UE power")):
        (result,) = results_of(cell_of(**alone, hop2_limit_dbm=limit_dbm, relay_power_dbm=0))
        assert result["audit"]["clean"]
        assert result["audit"]["limit_use"][tightest] == pytest.approx(1)


class Watched(Coordinated):
    """Reports the sum rate of its relay as its plan has it, and as its turn does."""

    def allocate(self, turn):
        allocation = super().allocate(turn)
        plan = self._latest[1]
        planned = 90e3 * plan.rates[:, -1] @ self.view.halves[plan.owner]
        figures = {"plan": planned, "turn": turn.rates(allocation).delivered_bps.sum()}
        return replace(allocation, figures=figures)


@pytest.mark.parametrize("backhaul", ["orthogonal", "shared"])
def test_what_a_relay_works_out_from_x2_is_what_its_ues_get(backhaul):
    result = relaycell.simulate(allocator=Watched, uncertainty=0, backhaul=backhaul, **MIXED)
    stored = result.to_dict()
    assert stored["converged"]
    for relay in stored["relays"]:
        true_bps = sum(ue["delivered_bps"] for ue in stored["ues"] if ue["relay"] == relay["id"])
        assert relay["figures"] == pytest.approx({"plan": true_bps, "turn": true_bps}, rel=1e-6)


@pytest.mark.parametrize("link_model", ["shannon", "lte"])
def test_least_powers_give_a_direct_pair_its_requirement_and_not_twice_that(link_model):
    (result,) = results_of(cell_of(d2d_mode="direct", link_model=link_model, relays=1))
    rates = [ue["delivered_bps"] for ue in result["ues"] if ue["mode"] == "direct"]
    assert len(rates) == 3 and all(256e3 <= rate < 330e3 for rate in rates)


def test_best_sends_near_pairs_direct_and_far_ones_through_their_relay():
    for metres, mode in ((10, "direct"), (400, "relayed")):
        still = {f"{law}_shadowing_db": 0 for law in ("access", "direct")}
        settings = {"d2d_mode": "best", "d2d_distance_m": metres, "relays": 1} | still
        (result,) = results_of(cell_of(**settings))
        assert {ue["mode"] for ue in result["ues"] if ue["kind"] == "d2d"} == {mode}


def test_best_gives_coordinated_more_rate_and_serves_as_many():
    def means(mode):
        settings = {"allocator": "coordinated", "association": "both-hops", "d2d_mode": mode}
        runs = [next(results_of(cell_of(seed=seed, **settings)))["summary"] for seed in range(1, 7)]
        return [np.mean([run[key] for run in runs]) for key in ("delivered_bps", "served_share")]

    (relayed_bps, _), (best_bps, served) = means("relayed"), means("best")
    assert best_bps > 1.4 * relayed_bps and served >= 0.98


def test_wrong_reports_reach_the_links_between_ues():
    settings = {"d2d_mode": "direct", "relays": 1, "cues_per_relay": 0}
    for error_db, served in ((0, 1), (6, 0)):  # each takes the RB whose gain is most overstated
        (result,) = results_of(cell_of(report_error_db=error_db, **settings))
        assert result["summary"]["served_share"] == served


class EveryOther(FullReuse):
    @classmethod
    def choose_modes(cls, view):
        view.memory["epochs"] = view.memory.get("epochs", 0) + 1
        return (view.ue_ids + view.memory["epochs"]) % 2 == 0

    def allocate(self, turn):
        own = self.view.sidelinks.my_ues_to_receivers[-1, self.view.ue_ids[-1] - 1, 0]
        return replace(super().allocate(turn), figures={"gain": own})


def test_a_plug_in_sees_the_gains_and_chooses_modes_for_pairs_alone():
    result = relaycell.simulate(allocator=EveryOther, d2d_mode="best", epochs=2)
    for number, epoch in enumerate(result.epochs, 1):
        for ue in epoch.to_dict()["ues"]:
            wanted = ue["kind"] == "d2d" and (ue["id"] + number) % 2 == 0
            assert (ue["mode"] == "direct") == wanted
    figures = result.epochs[0].to_dict()["relays"][0]["figures"]
    assert figures["gain"] == cell_of().channel.ue_to_rx[7, 7, 0]


class Unaware(relaycell.Allocator):
    def allocate(self, turn):
        return turn.last


class Muddled(FullReuse):
    @classmethod
    def choose_modes(cls, view):
        return ["direct"]


@pytest.mark.parametrize(
    ("allocator", "error", "cause"),
    [
        *(
            (name, InputError, f"{name} cannot plan for direct pairs")
            for name in ("joint", "dual", "centralized", "as-printed", "wmmse", "optimum", "direct")
        ),
        (Unaware, InputError, "must say that it can, with direct_pairs = True"),
        (Muddled, CellError, "in choose_modes, the allocator Muddled returned a bad result"),
    ],
)
def test_an_allocator_that_cannot_is_refused_in_one_line(allocator, error, cause):
    with pytest.raises(error, match=cause) as raised:
        relaycell.simulate(allocator=allocator, d2d_mode="best")
    assert "\n" not in str(raised.value)


def test_missing_gains_and_a_direct_cue_are_refused():
    cell = cell_of(**SMALL, d2d_mode="best")
    with pytest.raises(InputError, match="need the array ue_to_rx"):
        build_cell(cell.scenario, replace(cell.channel, ue_to_rx=None))
    with pytest.raises(InputError, match="'ue-3' has d2d_mode = \"direct\", but is a CUE"):
        build_cell(cell.scenario, replace(cell.channel, d2d_mode=("", "", "direct", "")))
    with pytest.raises(InputError, match="the limit is 8,388,608"):
        cell_of(d2d_mode="best", d2d_pairs_per_relay=400)


def test_a_released_node_is_refused():
    network = InProcessNetwork()
    populate(network, cell_of(**SMALL, d2d_mode="best"), False, [])
    for name in ("x2bus", "relay-1", "ue-1"):
        network.nodes[name].features = (TIMED, NO_ACK)
    list(network.run(10))
    assert network.exits.keys() == {"relay-1", "ue-1"}
    assert "too old for d2d_mode" in network.exits["ue-1"].reason


def test_processes_agree_with_one_process(processes):
    settings = SMALL | {"d2d_mode": "direct", "allocator": "coordinated", "epochs": 2}
    scenario = write_scenario(processes.cwd, **settings)
    processes.start("relaycell", "run", scenario, "--no-report").ends(0)
    found = Output(processes.cwd / "out").epochs()
    assert [*map(essence, found)] == [*map(essence, results_of(cell_of(**settings)))]
