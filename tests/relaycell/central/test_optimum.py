"""`optimum` and its bound, against exhaustive search, theory and the other allocators."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
from cells import cell_of, essence, results_of
from exhaustive import best_by_served
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import CASES

from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel
from cellcore.config.errors import CellError, InputError
from cellcore.config.settings import make_scenario
from cellcore.phy.link import EFFICIENCY, GAP
from cellcore.scenario.cell import build_cell
from relaycell import load, simulate, sweep
from relaycell.central import optimum
from relaycell.central.optimum import master
from relaycell.inputs import notes

FEW = {"allocator": "optimum", "cues_per_relay": 1, "d2d_pairs_per_relay": 1}
WEAK = {"ue_power_dbm": -15, "relay_power_dbm": -15}  # the budgets bind


def served(result):
    return sum(ue["served"] for ue in result["ues"])


def rate(result):
    return result["summary"]["delivered_bps"]


def by(allocator, cell):
    (result,) = results_of(Cell(cell.scenario.changed(allocator=allocator), cell.channel))
    return result


@pytest.mark.parametrize("link_model", ["shannon", "lte"])
@pytest.mark.parametrize(
    "tiny",
    [
        {"seed": 1, "relays": 1, "rbs": 3, **WEAK},
        {"seed": 2, "relays": 2, "rbs": 1, "cue_rate_kbps": 0},
        {"seed": 3, "relays": 3, "rbs": 1},
        {"seed": 4, "relays": 3, "rbs": 1, "uncertainty": 2, "d2d_rate_kbps": 64},
        {"seed": 5, "relays": 2, "rbs": 2},
        {"seed": 6, "relays": 2, "rbs": 2, **WEAK},
        {"seed": 7, "relays": 3, "rbs": 1, "backhaul": "shared", "d2d_rate_kbps": 2000},
    ],
    ids=lambda tiny: f"seed {tiny['seed']}",
)
def test_exhaustive_search_stays_below_the_bound_and_gains_at_most_2_percent(tiny, link_model):
    cell = cell_of(**FEW, **tiny, link_model=link_model)
    (result,), found = results_of(cell), best_by_served(cell)
    assert result["audit"]["clean"]
    assert served(result) == max(found)
    best = found[served(result)]
    assert best <= result["bound_bps"]
    assert 0.94 * rate(result) <= best <= 1.02 * rate(result)  # on the left: the grid is fine


@settings(max_examples=12)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 10**6),
            "relays": st.sampled_from([3, 2, 1]),
            "rbs": st.sampled_from([4, 3, 6]),
            "link_model": st.sampled_from(["shannon", "lte"]),
            "propagation": st.sampled_from(["simple", "3gpp"]),
            "backhaul": st.sampled_from(["orthogonal", "shared"]),
            "uncertainty": st.sampled_from([0.25, 0, 1]),
            "ue_power_dbm": st.sampled_from([23, -10]),
            "cue_rate_kbps": st.sampled_from([128, 0, 400]),
        }
    )
)
def test_no_allocator_that_serves_as_many_is_above_the_bound(drawn):
    cell = cell_of(**FEW, **drawn)
    (result,) = results_of(cell)
    assert result["audit"]["clean"]
    assert rate(result) <= result["bound_bps"]
    for name in ("coordinated", "joint", "stable-matching", "greedy", "random"):
        other = by(name, cell)
        if served(other) >= served(result):
            assert rate(other) <= result["bound_bps"]
        if name == "coordinated":
            assert (served(other), rate(other)) <= (served(result), rate(result) * (1 + 1e-12))


def lone_ue(snr, **settings):
    """One CUE whose whole budget would give these SNRs, with an ample second hop."""
    scenario = make_scenario({"allocator": "optimum", **settings})
    radio = scenario.radio()
    gain = np.array(snr, dtype=float)[None, None] * radio.noise_w / radio.ue_power_w
    return build_cell(scenario, Channel(np.array([1]), np.array([False]), gain, 0 * gain + 1e-6))


def test_one_ue_gets_the_rate_of_water_filling():
    snr = np.array([40, 10, 5, 0.5])
    level = (1 + (1 / snr[:3]).sum()) / 3  # the last RB stays dry
    best = 90e3 * np.log2(level * snr[:3]).sum()
    (result,) = results_of(lone_ue(snr))
    assert 0.99 * best <= rate(result) <= best <= result["bound_bps"] <= 1.03 * best


def test_the_bound_has_an_lte_step_that_is_reached_by_a_hair():
    threshold = GAP * (2 ** EFFICIENCY[9] - 1)
    (result,) = results_of(lone_ue([threshold * (1 + 1e-8)], link_model="lte"))
    assert result["bound_bps"] == pytest.approx(72e3 * EFFICIENCY[9])


def test_the_default_cell_is_served_near_its_bound_whatever_the_clock_says(monkeypatch):
    cell, lines = cell_of(allocator="optimum"), []
    monkeypatch.setattr(notes, "_listener", lines.append)
    monkeypatch.setattr(optimum, "QUIET_S", 1e9)
    (result,) = results_of(cell)
    assert served(result) == 24 and not lines
    assert rate(by("coordinated", cell)) < rate(result) < result["bound_bps"] < 1.1 * rate(result)

    monkeypatch.setattr(optimum, "QUIET_S", 0.0)
    assert [essence(again) for again in results_of(cell)] == [essence(result)]
    assert lines[0] == "optimum, epoch 1: pricing, step 1 of at most 20"


def test_with_four_relays_it_improves_on_coordinated_and_gives_no_bound():
    cell = cell_of(**FEW, relays=4, rbs=3)
    (result,), start = results_of(cell), by("coordinated", cell)
    assert result["audit"]["clean"] and result["bound_bps"] is None
    assert (served(result), rate(result)) > (served(start), rate(start))


def test_an_idle_relay_and_dead_links_are_no_obstacle():
    cell = cell_of(**FEW, relays=4, rbs=4)
    gains = cell.channel.ue_to_relay.copy()
    gains[0], gains[:, :, 1] = 0, 0
    channel = replace(cell.channel, relay_of=cell.channel.relay_of.clip(max=3), ue_to_relay=gains)
    (result,) = results_of(Cell(cell.scenario, channel))
    assert result["audit"]["clean"] and 0 < rate(result) <= result["bound_bps"]
    assert result["ues"][0]["rbs"] == [] and all(2 not in ue["rbs"] for ue in result["ues"])


@pytest.mark.parametrize(
    "odd",
    [
        {"d2d_rate_kbps": 1e-300},
        {"cue_rate_kbps": 1e7, "d2d_rate_kbps": 1e7},
        {"hop1_limit_dbm": -200, "link_model": "lte"},
        {"access_loss_db": 300},
        {"max_rounds": 1, "loss": 0.5},
    ],
    ids=str,
)
def test_extreme_settings_give_a_clean_result_within_its_bound(odd):
    (result,) = results_of(cell_of(**FEW, relays=2, rbs=3, **odd))
    assert result["audit"]["clean"] and rate(result) <= result["bound_bps"]


@pytest.mark.parametrize(
    ("large", "words"),
    [
        ({"relays": 8}, "at most 7 relays, and this cell has 8"),
        ({"cues_per_relay": 100}, "at most 256 UEs, and this cell has 309"),
        ({"rbs": 101}, "at most 300 relays × RBs, and this cell has 303"),
    ],
)
def test_a_cell_past_the_limits_is_refused(large, words):
    with pytest.raises(InputError, match=words):
        next(results_of(cell_of(allocator="optimum", **large)))


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"simplex_iteration_limit": 0}, 'ended with "Iteration limit reached"'),
        ({"mip_max_nodes": -1}, "refused setOptionValue"),
        ({"large_matrix_value": 1.0}, "refused addCols"),
    ],
)
def test_a_failure_of_the_solver_is_an_error_and_a_failed_run(monkeypatch, option, words):
    monkeypatch.setattr(master, "_OPTIONS", master._OPTIONS | option)
    with pytest.raises(CellError, match=words):
        simulate(**FEW, rbs=3)
    with pytest.warns(RuntimeWarning, match=f"1 of 1 runs failed.*{words}"):
        sweep({"rbs": [3]}, **FEW, draws=1)


def test_a_failure_in_the_integer_program_alone_is_an_error_too(monkeypatch):
    class Hurried(highspy.Highs):
        def setSolution(self, start):
            return self.setOptionValue("time_limit", 0.0)

    monkeypatch.setattr(highspy, "Highs", Hurried)
    with pytest.raises(CellError, match="Time limit reached"):
        simulate(**FEW, rbs=3)


def test_the_command_stores_a_bound_for_each_epoch(cli, tmp_path):
    (tmp_path / "cell.toml").write_text("relays = 2\ncues_per_relay = 1\nrbs = 6\nepochs = 2\n")
    cli("run", "cell.toml", "--in-process", "--allocator", "optimum", "--no-report")
    first, second = (epoch.to_dict() for epoch in load(tmp_path / "out").epochs)
    assert (first["epoch"], second["epoch"]) == (1, 2)
    assert first["bound_bps"] != second["bound_bps"]
    assert rate(first) <= first["bound_bps"] and rate(second) <= second["bound_bps"]


def test_a_refusal_leaves_no_output_folder(cli, tmp_path):
    (tmp_path / "cell.toml").write_text("relays = 9\n")
    ended = cli("run", "cell.toml", "--in-process", "--allocator", "optimum", code=2)
    assert "optimum takes at most 7 relays" in ended.stderr
    assert not (tmp_path / "out").exists()


def test_a_stored_result_opens_and_its_bound_still_holds():
    folder = CASES / "optimum"
    stored = load(folder)
    again = simulate(folder / "scenario.toml", channels=folder / "channels.npz")
    assert again.served.all() and stored.served.all()
    assert again.delivered_bps.mean() <= stored.bound_bps < 1.01 * stored.delivered_bps.mean()
