"""Each UE's own traffic and deadline, on every way from a user's file to a run."""

import numpy as np
import pytest
import scipy.io
from cells import essence
from gain_files import read, stored
from user_files import refusal, write

from relaycell import simulate, sweep
from relaycell.inputs.channel_file import write_channel
from relaycell.inputs.loading import load_cell

HEAD = "name,kind,x_m,y_m"
TABLE = (
    f"{HEAD},traffic,deadline_ms\na,cue,130,9,VoIP,20\nb,cue,90,-20,,\nc,cue,-60,90,video,80.5\n"
)
KINDS, DEADLINES = ["voip", "constant", "video"], [20, 50, 80.5]


def from_table(tmp_path, text, **settings):
    return load_cell(ues=write(tmp_path / "ues.csv", text), settings={"duration_s": 1} | settings)


def own(cell):
    return cell.traffic, cell.deadline_ms.tolist()


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace(",", ";").replace("80.5", "80,5"),
        TABLE.replace("traffic,deadline_ms", "Traffic type,Delay budget (ms)"),
        TABLE.replace("_ms", " (s)").replace(",20\n", ",0.02\n").replace("80.5", "0.0805"),
        TABLE.replace("_ms\n", "\n,,m,m,,ms\n"),
        TABLE.replace(",,\n", ",NA,-\n"),
    ],
)
def test_a_table_gives_kinds_and_deadlines(tmp_path, said, text):
    cell = from_table(tmp_path, text)
    assert own(cell) == (KINDS, DEADLINES)
    assert cell.channel.rate_kbps is None and not said.warnings


def test_a_number_under_traffic_stays_a_rate(tmp_path, said):
    rows = "\na,cue,130,9,64 kbps\nb,cue,90,-20,{}\n"
    cell = from_table(tmp_path, f"{HEAD},traffic" + rows.format("0.5 Mbit/s"))
    assert cell.requirement_bps.tolist() == [64e3, 500e3] and cell.channel.traffic is None
    cell = from_table(tmp_path, f"{HEAD},traffic" + rows.format("ftp"))
    assert (cell.requirement_bps.tolist(), cell.traffic) == ([64e3, 128e3], ["constant", "ftp"])
    cell = from_table(tmp_path, f"{HEAD},traffic,rate_kbps\na,cue,130,9,video,700\n")
    assert (cell.requirement_bps.tolist(), cell.traffic) == ([700e3], ["video"])


@pytest.mark.parametrize(
    ("old", "new", "cause", "left"),
    [
        (
            "video",
            "vidoe",
            "row 4: traffic is 'vidoe', but must be one of constant,",
            "deadline_ms",
        ),
        ("80.5", "0", "row 4: deadline_ms is 0, but must be above 0", "traffic"),
        ("80.5", "Friday", "row 4: deadline_ms 'Friday' is not a number", "traffic"),
        ("deadline_ms", "deadline", "row 2: 'deadline' names no unit", "traffic"),
    ],
)
def test_a_column_that_does_not_fit_is_ignored_or_under_a_scheduler_refused(
    tmp_path, said, old, new, cause, left
):
    text = TABLE.replace(old, new)
    channel = from_table(tmp_path, text).channel
    assert [name for name in ("traffic", "deadline_ms") if getattr(channel, name) is not None] == [
        left
    ]
    assert cause in said.warnings and "\n" not in said.warnings
    assert cause in refusal(from_table, tmp_path, text, scheduler="max-rate")


def test_an_unknown_kind_is_refused_in_a_table_that_never_ran(tmp_path):
    assert "traffic is 'web'" in refusal(from_table, tmp_path, "x,y,traffic\n130,9,web\n")


def test_a_snapshot_run_says_that_it_ignores_them(tmp_path, said):
    from_table(tmp_path, TABLE, duration_s=None)
    assert "ignores the UEs' own traffic and deadline_ms" in said.warnings


def test_they_go_with_tracks_also_in_one_table(tmp_path, said):
    tracks = "time_s,name,x_m,y_m\n0,c,9,9\n1,c,9,12\n"
    files = {"ues": write(tmp_path / "u.csv", TABLE), "mobility": write(tmp_path / "t.csv", tracks)}
    assert own(load_cell(**files, settings={})) == (KINDS, DEADLINES)
    both = "time_s,name,x_m,y_m,traffic,deadline_ms\n0,c,9,9,ftp,7\n1,c,9,12,ftp,7\n"
    path = write(tmp_path / "both.csv", both)
    assert own(load_cell(ues=path, mobility=path, settings={})) == (["ftp"], [7])
    assert not said.warnings


def test_arrays_give_them_from_python_numpy_and_matlab(tmp_path):
    kinds, deadlines = ["voip", "", "FTP", "video"], [20, np.nan, 900, 30]
    arrays = stored() | {"traffic": kinds, "deadline_ms": deadlines}
    scipy.io.savemat(tmp_path / "chars.mat", arrays)
    scipy.io.savemat(tmp_path / "cells.mat", arrays | {"traffic": np.array(kinds, object)})
    with (tmp_path / "again.npz").open("wb") as file:
        write_channel(read(arrays)[0], file)
    for source in (arrays, *tmp_path.iterdir()):
        cell = load_cell(channels=source, settings={"duration_s": 1})
        assert own(cell) == (["voip", "constant", "ftp", "video"], [20, 50, 900, 30])


@pytest.mark.parametrize(
    ("clutter", "cause"),
    [
        ({"traffic": np.ones(4)}, "traffic must hold text"),
        ({"traffic": "voip"}, "one value for each of the 4 UEs"),
        ({"deadline_ms": np.ones((2, 2))}, "one value for each of the 4 UEs"),
        ({"deadline_ms": [1, 2, -3, 4]}, "at UE 3, deadline_ms is -3"),
        ({"traffic": ["voip", "web", "", ""]}, "at UE 2, traffic is 'web'"),
    ],
)
def test_a_workspace_with_other_variables_of_those_names_still_runs(clutter, cause):
    channel, lines = read(stored() | clutter)
    assert channel.traffic is None and channel.deadline_ms is None and cause in lines
    if cause.startswith("at UE"):
        settings = {"duration_s": 1, "scheduler": "max-rate"}
        assert cause in refusal(load_cell, channels=stored() | clutter, settings=settings)


def test_a_run_repeats_from_its_folder_and_a_sweep_runs_the_same_cell(cli, tmp_path):
    table = write(tmp_path / "ues.csv", TABLE)
    text = 'duration_s = 0.3\nallocator = "greedy"\n[Traffic]\nPoisson = 1\nsaturated = 2\n'
    scenario = write(tmp_path / "cell.toml", text)
    cli("run", scenario, "--ues", table, "--in-process", "--no-report")
    out = tmp_path / "out"
    again = simulate(out / "scenario.toml", channels=out / "channels.npz").to_dict()
    assert essence(again) == essence(simulate(scenario, ues=table).to_dict())
    cell = load_cell(out / "scenario.toml", out / "channels.npz", settings={})
    assert own(cell) == (["voip", "saturated", "video"], DEADLINES)
    silent = write(tmp_path / "silent.csv", f"{HEAD},traffic,rate_kbps\na,cue,130,9,saturated,0\n")
    (row,) = sweep({"load": [1]}, ues=silent, duration_s=0.1, allocator="greedy", draws=1)
    assert row["offered_bps"] >= 32 * 8000 / 0.1


MODES = (
    "name,kind,x_m,y_m,rx_x_m,rx_y_m,d2d_mode\n"
    "a,d2d,130,9,140,9,Direct\nb,d2d,90,-20,99,-30,\nc,cue,-60,90,,,\nd,d2d,-60,99,-70,99,relayed\n"
)


@pytest.mark.parametrize("heading", ["d2d_mode", "D2D mode"])
def test_a_pairs_own_mode_outranks_the_scenarios_and_is_stored(tmp_path, said, heading):
    cell = from_table(tmp_path, MODES.replace("d2d_mode", heading), d2d_mode="best")
    assert cell.d2d_mode == ["direct", "best", "relayed", "relayed"] and not said.warnings
    with (tmp_path / "channels.npz").open("wb") as file:
        write_channel(cell.channel, file)
    with np.load(tmp_path / "channels.npz") as arrays:
        for channels in (tmp_path / "channels.npz", dict(arrays)):
            assert simulate(channels=channels).is_direct.tolist() == [True, False, False, False]


def test_columns_in_python_give_modes():
    ues = {"x_m": [130, 90], "y_m": [9, -20], "rx_x_m": [140, 99], "rx_y_m": [9, -30]}
    assert simulate(ues=ues | {"d2d_mode": [None, "direct"]}).is_direct.tolist() == [False, True]


def test_a_column_called_mode_is_still_the_kind(tmp_path):
    text = "Mode,x_m,y_m,rx_x_m,rx_y_m\ndirect,130,9,140,9\ncellular,90,-20,,\n"
    cell = from_table(tmp_path, text)
    assert cell.channel.is_d2d.tolist() == [True, False] and not cell.has_modes


def test_a_cue_cannot_go_direct(tmp_path):
    said = refusal(from_table, tmp_path, MODES.replace("90,,,", "90,,,direct"))
    assert "'c' has d2d_mode = \"direct\", but is a CUE" in said and "\n" not in said
