"""The study `modes`, and a sweep's share of direct pairs."""

import csv

import pytest
from cells import SMALL, write_scenario
from walks import CELL, write_walk

import relaycell
from cellcore.config.settings import make_scenario
from relaycell.studies.modes import modes


def test_a_row_is_the_run_that_it_names(cli, tmp_path):
    scenario = write_scenario(tmp_path, **SMALL)
    said = cli("study", "modes", scenario, "--draws", 1, "--jobs", 1, "--out", ".").stdout
    assert "coordinated: the cell's rate" in said
    assert "with 95 % confidence intervals" in (tmp_path / "modes.md").read_text()
    with (tmp_path / "modes-summary.csv").open() as file:
        rows = {(r["models"], r["d2d_distance_m"], r["d2d_mode"]): r for r in csv.DictReader(file)}
    assert len(rows) == 4 * 6 * 3
    settings = {"allocator": "coordinated", "association": "both-hops", "link_model": "lte"}
    runs = {
        mode: relaycell.simulate(scenario, **settings, d2d_distance_m=120, d2d_mode=mode)
        for mode in ("relayed", "direct", "best")
    }
    for mode, run in runs.items():
        row, rate = rows["LTE rates", "120", mode], run.delivered_bps.mean()
        assert float(row["direct_share"]) == run.is_direct.sum() / 2
        gain = rate / runs["direct"].delivered_bps.mean() - 1
        assert float(row["rate_over_direct"]) == pytest.approx(gain)


def test_only_an_allocator_that_was_asked_for_joins_coordinated():
    def allocators(*extra):
        return {point.scenario.allocator for point in modes(make_scenario({}), extra).points}

    assert allocators("stable-matching") == {"coordinated"}
    assert allocators("stable-matching", "stable-matching") == {"coordinated", "stable-matching"}


@pytest.mark.filterwarnings("ignore:.*km/h")
def test_in_air_time_the_share_is_of_the_pairs_time(tmp_path):
    ues, walk = write_walk(tmp_path, 1.6)
    files, settings = {"ues": ues, "mobility": walk}, dict(CELL)
    del settings["d2d_mode"]
    never, best = relaycell.sweep({"d2d_mode": ["relayed", "best"]}, draws=1, **files, **settings)
    series = relaycell.simulate(**files, **CELL).series
    direct_ms = (series.end_ms - series.start_ms) @ series.is_direct[:, 0]
    assert (never["direct_share"], never["switches"], best["switches"]) == (0, 0, 2)
    assert 0 < best["direct_share"] == direct_ms / 1600 < 1
