"""Each pair's mode: on the terminal, on both pages, in files and in Python."""

import csv
import re
import shutil
from contextlib import closing

import numpy as np
import pytest
from cells import SMALL, Output, write_scenario
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from processes import CASES
from user_files import write
from walks import CELL, write_walk

import relaycell
from cellcore.config.settings import make_scenario
from cellcore.scoring.result import Epoch
from relaycell.phrases import cqis
from relaycell.report.plots.style import PINK
from relaycell.results.export.tables import export_of
from relaycell.watch.follower import Follower
from relaycell.watch.frame import frame

UES = """name,kind,x_m,y_m,rx_x_m,rx_y_m,d2d_mode
pair,d2d,100,30,100,50,
far,d2d,60,-40,90,-60,relayed
phone,cue,130,0,,,
"""


def plotted(result, name):
    return result.plot(name, Figure().add_subplot())


def marks(result):
    return {line.get_label(): line.get_xydata() for line in plotted(result, "map").lines}


def state_of(folder):
    with closing(Follower(folder)) as follower:
        while (state := follower.state(None, None, False))["reading"]:
            pass
    return state


@pytest.mark.parametrize("scheduler", [{}, {"scheduler": "round-robin"}])
def test_every_view_of_a_receiver_that_walks_away_and_back(cli, tmp_path, scheduler):
    ues, walk = write_walk(tmp_path, 1.6)
    settings = CELL | scheduler | {"rbs": 3, "discovery_ms": 40}
    files = "--ues", write(ues, UES), "--mobility", walk
    said = cli("run", write_scenario(tmp_path, **settings), *files, "--in-process").stdout
    folder = tmp_path / "out"
    rows = [epoch["ues"][0] for epoch in Output(folder).epochs()]
    direct = [row["mode"] == "direct" for row in rows]
    turns = np.flatnonzero(np.diff(direct)) + 1  # after its discovery, going out and coming back
    found_ms = rows[-1]["discovered_ms"]
    assert len(turns) == 3 and direct[-1] and found_ms > 0

    verdict = (
        f"1 of 2 pairs direct at the end, after 3 switches; 1 discovered, in a mean of {found_ms}"
    )
    assert verdict in said
    assert re.search(rf"^ pair +direct +3 +{found_ms}\n far +relayed +0 +-$", said, re.M)
    with (folder / "ues.csv").open(encoding="utf-8-sig") as file:
        lines = [(u["mode"], u["switches"], u["discovered_ms"]) for u in csv.DictReader(file)]
    assert lines[:2] == [("direct", "3", str(found_ms)), ("relayed", "0", "")]

    result, page = relaycell.load(folder), (folder / "report.html").read_text()
    assert page == result.to_html()
    assert verdict in page and f"<td>direct</td><td>3</td><td>{found_ms}</td>" in page
    assert '2 D2D pairs (1 direct), D2D mode "best"' in result.summary()
    assert result.is_direct.tolist() == [True, False, False]
    assert result.series.is_direct[:, 0].tolist() == direct
    assert result.flows.switches.tolist() == [3, 0, 0]
    np.testing.assert_equal(result.flows.discovered_ms, [found_ms, np.nan, np.nan])
    assert result.second_power_w.any(axis=1).tolist() == [True, False, False]

    walked = [[row["rx_x_m"], row["rx_y_m"]] for row in rows]
    assert result.series.rx_y_m[:, 0].max() == 250
    drawn = marks(result)
    assert drawn["direct receiver"].tolist() == walked[-1:]
    assert drawn["mode switch"].tolist() == [walked[at] for at in turns]
    assert np.nanmax(drawn["track"][:, 1]) == 250

    state = state_of(folder)
    shown = state["frame"]["ues"][0]
    assert (shown["direct"], shown["rx"]) == (True, walked[-1])
    assert shown["values"][-3:] == ["direct", "3", str(found_ms)]
    changes = [(each["epoch"] - 1, each["mode"]) for each in state["handovers"]]
    assert changes == list(zip(turns, ["direct", "relayed", "direct"], strict=True))
    charts = {chart["title"]: chart["lines"] for chart in state["history"]["charts"]}
    assert charts["Pairs direct"] == {"on": direct}

    cli("export", "out", "run.npz")
    with np.load(tmp_path / "run.npz") as arrays:
        assert arrays["ues.mode"][:, 0].tolist() == [row["mode"] for row in rows]
        assert arrays["flows.switches"].tolist() == [3, 0, 0]
        own = arrays["rbs.second_power_w"][arrays["rbs.ue"] == 1]
        assert own.tolist() == [power for row in rows for power in row["second_power_w"]]


def test_a_snapshot_shows_modes_and_the_powers_of_both_halves(cli, tmp_path):
    settings = {key: value for key, value in CELL.items() if key != "discovery_ms"}
    scenario = write_scenario(tmp_path, **settings | {"rbs": 3})
    said = cli("run", scenario, "--ues", write(tmp_path / "u.csv", UES), "--in-process").stdout
    result = relaycell.load(tmp_path / "out")
    halves_w = result.power_w[0].sum(), result.second_power_w[0].sum()
    first, second = (f"{10 * np.log10(1000 * each):.1f}" for each in halves_w)
    assert re.search(rf"^ pair +direct .* {first}/{second} .*\n far +relayed ", said, re.M)
    assert "modes: 1 of 2 pairs direct" in said
    assert "<td>pair</td><td>direct</td>" in result.to_html()
    assert f"<td>{first} / {second}</td>" in result.to_html()
    tiles = [to_hex(each) for each in plotted(result, "grid").collections[1].get_facecolors()]
    assert tiles.count(PINK) == result.share[0].sum() > 0
    (link,) = plotted(result, "map").collections[-1].get_segments()
    assert link.tolist() == [[100, 30], [100, 50]]


@pytest.mark.parametrize("release", ["8401196", "bb0570d"])
def test_the_pairs_of_the_reference_scheme_are_direct_in_stored_runs_too(tmp_path, release):
    folder = shutil.copytree(CASES / f"format-1/direct-{release}", tmp_path / "run")
    for result in (relaycell.load(folder), relaycell.simulate(folder / "scenario.toml")):
        assert result.is_direct.tolist() == result.is_d2d.tolist() == [False, True, True] * 2
        assert len(marks(result)["direct sender"]) == 4 and result.second_power_w is None
    assert [ue["direct"] for ue in state_of(folder)["frame"]["ues"]] == [False, True, True] * 2


def test_a_silent_relay_makes_no_pair_direct():
    epoch = Epoch(**relaycell.simulate(**SMALL, link_model="lte").to_dict())
    pair = epoch.ues[1]
    pair.rbs, pair.power_w, pair.relay_power_w, pair.cqi, pair.relay_cqi = [1], [1], [0], [9], [0]
    assert not frame(epoch, None, None)["ues"][1]["direct"]
    assert cqis(pair, " ") == "9/0"


@pytest.mark.parametrize("absent", [0, 1])
def test_an_export_leaves_the_mode_of_an_absent_ue_empty(absent):
    epoch = Epoch(**relaycell.simulate(**SMALL, d2d_mode="direct").to_dict())
    epoch.ues[absent].mode, expected = None, ["relayed", "direct"] * 2
    expected[absent] = ""
    assert export_of(make_scenario(SMALL), [epoch]).tables["ues"]["mode"].tolist() == expected
