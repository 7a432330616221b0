from dataclasses import replace

import numpy as np
import pytest
from cells import cell_of, essence, results_of
from processes import CASES

import relaycell
from cellcore.allocation import stable_matching
from cellcore.allocation.matching import blocking_pairs, deferred_acceptance
from cellcore.channel.cell import Cell
from cellcore.protocol.entries import NO_ENTRIES
from enb.briefing import measurements
from enb.colouring import colour_relays


def result_of(cell):
    return next(results_of(cell))


def test_draws_of_the_default_cell():
    """`python -m benchmarks draws` has all 200."""
    results = [result_of(cell_of(seed=seed)) for seed in range(1, 41)]
    assert all(step["clean"] for result in results for step in result["history"])
    assert np.mean([result["converged"] for result in results]) >= 0.99
    assert np.median([result["rounds"] for result in results]) < 10
    assert np.mean([result["summary"]["served_share"] for result in results]) >= 0.87


def test_an_overloaded_cell_converges_and_every_matching_on_the_way_is_stable(monkeypatch):
    blocked = []

    def checked(*game):
        owner = deferred_acceptance(*game)
        blocked.append(blocking_pairs(owner, *game))
        return owner

    monkeypatch.setattr(stable_matching, "deferred_acceptance", checked)
    results = [result_of(cell_of(seed=seed, d2d_pairs_per_relay=6)) for seed in range(1, 9)]
    assert all(result["converged"] and result["audit"]["clean"] for result in results)
    assert blocked == [[]] * sum(3 * result["rounds"] for result in results)


def test_as_printed_does_not_converge_and_serves_fewer():
    printed, repaired = (
        relaycell.simulate(channels=CASES / "cell-24.npz", allocator=name).to_dict()
        for name in ("as-printed", "stable-matching")
    )
    assert (printed["converged"], printed["rounds"], printed["turns_per_round"]) == (False, 50, 1)
    assert repaired["converged"]
    assert printed["summary"]["served_share"] < repaired["summary"]["served_share"]


def changed(cell, **arrays):
    return Cell(cell.scenario, replace(cell.channel, **arrays))


def equal_gains(cell):
    up, down = cell.channel.ue_to_relay, cell.channel.relay_to_rx
    return changed(cell, ue_to_relay=np.full_like(up, 1e-9), relay_to_rx=np.full_like(down, 1e-9))


def first_ue_out_of_range(cell, gain):
    up = cell.channel.ue_to_relay.copy()
    up[0] = gain
    return changed(cell, ue_to_relay=up)


EDGES = {
    "one relay": lambda: cell_of(relays=1),
    "one UE and one RB": lambda: cell_of(relays=1, cues_per_relay=1, d2d_pairs_per_relay=0, rbs=1),
    "no pairs": lambda: cell_of(d2d_pairs_per_relay=0),
    "no CUEs": lambda: cell_of(cues_per_relay=0),
    "a relay with no UEs": lambda: changed(cell_of(), relay_of=np.repeat([1, 3], 12)),
    "more UEs than RBs": lambda: cell_of(rbs=3),
    "equal gains": lambda: equal_gains(cell_of()),
    "a UE far away": lambda: first_ue_out_of_range(cell_of(), 1e-25),
    "a UE with no gain": lambda: first_ue_out_of_range(cell_of(), 0.0),
    "no requirement": lambda: cell_of(cue_rate_kbps=0, d2d_rate_kbps=0),
    "an absurd requirement": lambda: cell_of(cue_rate_kbps=1e7),
    "no uncertainty": lambda: cell_of(uncertainty=0),
}


@pytest.mark.parametrize("edge", EDGES)
def test_edge_cases_converge_within_the_limits(edge):
    result = result_of(EDGES[edge]())
    assert result["converged"]
    assert all(step["clean"] for step in result["history"])
    if edge.startswith("a UE"):
        assert [ue["served"] for ue in result["ues"][:2]] == [False, True]


@pytest.mark.parametrize("edge", EDGES)
def test_as_printed_runs_on_edge_cases(edge):
    cell = EDGES[edge]()
    result = result_of(
        Cell(cell.scenario.changed(allocator="as-printed", max_rounds=5), cell.channel)
    )
    assert np.isfinite([ue["delivered_bps"] for ue in result["ues"]]).all()


def test_a_lone_ue_gets_its_requirement_and_the_margin():
    (ue,) = result_of(cell_of(relays=1, cues_per_relay=1, d2d_pairs_per_relay=0))["ues"]
    assert ue["delivered_bps"] == pytest.approx(1.02 * 128_000)


def test_a_relay_is_told_nothing_of_links_that_it_cannot_measure():
    cell = cell_of()
    up, down = cell.channel.ue_to_relay.copy(), cell.channel.relay_to_rx.copy()
    up[8:, 1:] *= 2
    down[1:, 8:] *= 2
    other = changed(cell, ue_to_relay=up, relay_to_rx=down, ue_to_rx=None)

    def told(cell, relay):
        tickets = dict.fromkeys(range(8 * relay - 7, 8 * relay + 1), b"t")
        colours = {1: 0, 2: 1, 3: 2}
        return measurements(cell.scenario, cell.channel, relay, colours, tickets, NO_ENTRIES)

    assert told(cell, 1) == told(other, 1)
    assert told(cell, 2) != told(other, 2)


def test_an_epoch_starts_from_the_last_allocation():
    first, second = results_of(cell_of(epochs=2, fading_correlation=1))
    cold, warm = (r["history"][0]["served_share"] for r in (first, second))
    assert warm > cold


def test_a_run_repeats_itself():
    first, again = (list(map(essence, results_of(cell_of(epochs=3, seed=4)))) for _ in range(2))
    assert first == again
    assert first[1]["ues"] != first[2]["ues"]


def test_turns_stop_growing_with_the_relays():
    size = {"layout": "hexagonal", "cues_per_relay": 2, "d2d_pairs_per_relay": 1}
    results = [result_of(cell_of(relays=relays, **size)) for relays in (3, 7, 12)]
    assert [result["turns_per_round"] for result in results] == [3, 7, 7]
    assert all(result["converged"] and result["audit"]["clean"] for result in results)


def test_relays_that_move_together_are_far_apart():
    channel = cell_of(relays=21, layout="hexagonal", access_shadowing_db=0).channel
    colours = np.array(list(colour_relays(channel, list(range(1, 22)), 7).values()))
    apart = np.linalg.norm(channel.relay_xy_m[:, None] - channel.relay_xy_m, axis=2)
    together = (colours[:, None] == colours) & (apart > 0)
    assert apart[together].min() > 1.5 * 216.5
