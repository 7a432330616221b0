"""Tracks as a table, how they meet UEs, and how a run stores them."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from processes import CASES
from tracks import samples
from user_files import assert_same_arrays, refusal

from cellcore.channel.movement import AlongTracks
from relaycell.inputs import text
from relaycell.inputs.channel_file import write_channel
from relaycell.inputs.loading import load_cell
from relaycell.inputs.mobility import recording
from relaycell.inputs.mobility.stored import same_tracks, write_tracks
from relaycell.inputs.toml_file import scenario_toml

CLEAN = """\
time_s,name,x_m,y_m
0,café,100,20.5
0.5,robot,-50,120
1,café,101.25,20.5
2.5,robot,-40,110
"""
WANTED = {
    "café": [[0, 100, 20.5], [1000, 101.25, 20.5]],
    "robot": [[500, -50, 120], [2500, -40, 110]],
}
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
UES = "name,kind,x_m,y_m,rx_x_m,rx_y_m\ngate,cue,7,8\nRobot,d2d,10,10,40,-30\ncafé,cue,,\n"


def timed(heading, *times):
    rows = (f"{time},{row.partition(',')[2]}" for time, row in zip(times, ROWS, strict=True))
    return HEADER.replace("time_s", heading) + "".join(rows)


def test_each_track_is_a_cue_and_the_run_lasts_as_long_as_they_do(load, said):
    cell = load(CLEAN)
    assert samples(cell) == WANTED
    assert cell.channel.tx_xy_m.tolist() == [[100, 20.5], [-50, 120]]
    assert not cell.channel.is_d2d.any()
    assert cell.scenario.duration_s == 2.5
    assert said == ["2 UEs, 3 relays, 13 RBs, 2 tracks, 2.5 s of air time"]


SAVED = {
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "gzipped": gzip.compress(CLEAN.encode("utf-8-sig"), mtime=0),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces, as numpy saves": "# " + CLEAN.replace(",", " "),
    "a title, and the header again": "Walks\n\n" + HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "track by track": HEADER + "".join(sorted(ROWS, key=lambda row: row.split(",")[1])),
    "other words": CLEAN.replace(HEADER, "T,Node ID,Pos X,Pos Y\n"),
    "a tracker's words": CLEAN.replace(HEADER, "Created at,Taxi ID,x,y\n"),
    "newest first": HEADER + "".join(ROWS[::-1]),
    "row numbers": "ID,"
    + HEADER.replace("name", "bus")
    + "".join(f"{n},{r}" for n, r in enumerate(ROWS)),
    "milliseconds": timed("Time [ms]", 0, 500, 1000, 2500),
    "Unix time": timed("timestamp", 1760000000.1, 1760000000.6, 1760000001.1, 1760000002.6),
    "time of day": timed("time", "08:59:59", "08:59:59.5", "09:00:00", "09:00:01.5"),
    "dates": timed("time", *(f"2025-03-01T10:00:0{s}Z" for s in (0, 0.5, 1, 2.5))),
    "one name in two forms": CLEAN.replace("café", "cafe\u0301", 1),
    "a sample twice": CLEAN + ROWS[-1],
    "a row with no position": CLEAN + "3,robot,NaN,NaN\n",
    "columns in Python": {
        "time_s": np.array([0, 0.5, 1, 2.5]),
        "name": ["café", "robot"] * 2,
        "x_km": [0.1, -0.05, 0.10125, -0.04],
        "y_m": [20.5, 120, 20.5, 110],
    },
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_however_it_is_saved(load, content):
    assert samples(load(content)) == WANTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_long_file_is_streamed_and_only_the_run_is_kept(load, monkeypatch, encoding):
    monkeypatch.setattr(text, "HEAD_BYTES", 1000)
    monkeypatch.setattr(text, "_SAMPLE_BYTES", 100)
    monkeypatch.setattr(recording, "MAX_SAMPLES", 500)
    rows = HEADER + "".join(f"{t},café,{t},5\r\n" for t in range(600))
    data = gzip.compress(rows.encode(encoding))
    assert samples(load(data, duration_s=399.5)) == {"café": [[1000 * t, t, 5] for t in range(401)]}
    assert "row 502: more samples than the limit of 500" in refusal(load, data)
    assert "damaged, or ends early" in refusal(load, data[:-20], duration_s=1)


def test_tracks_meet_ues_by_name_and_a_receiver_keeps_its_offset(load, said):
    cell = load(CLEAN, UES)
    assert samples(cell) == {"gate": None, "Robot": WANTED["robot"], "café": WANTED["café"]}
    assert cell.channel.tx_xy_m.tolist() == [[7, 8], [-50, 120], [100, 20.5]]
    assert cell.channel.rx_xy_m.tolist() == [[0, 0], [-20, 80], [0, 0]]
    assert "2 tracks (with none, 1 UE will stand still)" in said.text


def test_a_ue_whose_track_begins_after_the_end_is_absent_and_not_standing(load):
    assert samples(load(CLEAN, UES, duration_s=0.2))["Robot"] == [[500, -50, 120]]
    assert load(CLEAN, duration_s=0.2).channel.names == ("café",)


@pytest.mark.parametrize("duration_s", [None, 2.5])
def test_the_order_of_the_rows_does_not_matter(load, duration_s):
    rows = [
        f"{t},{name},{t * t},5\n" for name, first in (("a", 0), ("b", 2)) for t in range(first, 6)
    ]
    wanted = samples(load(HEADER + "".join(rows), duration_s=duration_s))
    for seed in range(20):
        shuffled = np.random.default_rng(seed).permutation(rows)
        assert samples(load(HEADER + "".join(shuffled), duration_s=duration_s)) == wanted


@pytest.mark.parametrize(
    ("tracks", "ues", "cause"),
    [
        (HEADER + "1,a,0,5\n2,b,5,5\n", None, "no track lasts a millisecond"),
        (HEADER + "0.0002,a,0,5\n0.0007,a,0,5\n", None, "no track lasts a millisecond"),
        (HEADER + "9,a,0,5\n12,a,5,5\n", "name,kind\na,cue\n", "the first track begins after 9 s"),
        ({"id": [1, 2], "t": [0, 1], "x": [5, 6], "y": [0, 0]}, None, "no track lasts"),
    ],
)
def test_a_run_in_which_no_ue_is_ever_present_is_warned_of(load, said, tracks, ues, cause):
    load(tracks, ues, duration_s=3)
    assert f"no UE is ever present, as {cause}" in said.warnings


def test_one_table_can_give_both_the_ues_and_their_tracks(load, said):
    cell = load(CASES / "tables/walk.csv", CASES / "tables/walk.csv")
    assert not said.warnings
    assert samples(cell)["camera"] == [[0, -50.25, 120], [1000, -49.25, 120], [2000, -48.25, 120]]
    assert_same_arrays(cell.channel, load(None, CASES / "tables/clean.csv").channel)
    load(CASES / "tables/walk.csv")
    assert "ignored the columns 'kind', 'rx_x_m', 'rx_y_m', 'relay', 'rate_kbps'" in said.warnings


def test_degrees_are_converted_or_named(load, said):
    """On the equator of WGS 84, a degree is 111,319.5 m eastwards and 110,574.3 m northwards."""
    rows = "0,a,30.0005,0.0005\n60,a,30.0015,0.0015\n"
    site = {"enb_longitude_deg": 30, "enb_latitude_deg": 0}
    wanted = np.outer([0.0005, 0.0015], [111_319.5, 110_574.3])
    for header in ("time,id,lon,lat\n", "time,id,x,y\n", HEADER):
        np.testing.assert_allclose(load(header + rows, **site).tracks[0].xy_m, wanted, atol=1e-3)
    centred = load("time,id,lon,lat\n" + rows).tracks[0].xy_m
    np.testing.assert_allclose(centred, wanted - wanted.mean(axis=0), atol=1e-3)
    assert "enb_latitude_deg = 0.001000 and enb_longitude_deg = 30.001000" in said.text
    assert not said.warnings
    assert "look like degrees" in refusal(load, "time,id,x,y\n" + rows)
    load(HEADER + rows)
    assert "look like degrees" in said.warnings


@pytest.mark.parametrize(
    ("content", "settings", "doubt"),
    [
        (CLEAN + "3,Robot,1,2\n", {}, "'robot' and 'Robot' were taken for two tracks"),
        (CLEAN + "3,robto,1,2\n", {}, "'robto' has one sample only"),
        (CLEAN + "0.9,café,1,2\n", {}, "time runs backwards in 'café', so its rows were sorted"),
        (CLEAN + "#N/A,café,1,2\n", {}, "row 6 begins with '#N/A', and was skipped"),
        (HEADER + "0,a,9.18293,48.77584\n1,a,0,0\n2,a,9.18294,48.77585\n", {}, "like degrees"),
        (HEADER + "".join(f"{t}e4,a,{9 + t},48.7\n" for t in range(5)), {}, "like degrees"),
        (CLEAN, {"duration_s": 4}, "the last track ends after 2.5 s"),
        (CLEAN, {"enb_position_m": [9000, 0]}, "no sample is within 9 km of the eNB"),
        (CLEAN.replace("time_s", "time_ms"), {}, "'café' averages 4,500 km/h"),
    ],
)
def test_what_is_unlikely_to_be_meant_is_said(load, said, content, settings, doubt):
    load(content, **settings)
    assert doubt in said.warnings


WRONG = [
    (CLEAN + "0,café,1,2\n", None, ": 'café' is in two places at 0 s"),
    (timed("t", "23:59:59", "23:59:59", "0:00:01", "0:00:01"), None, ": time runs backwards in"),
    ("who,when,x,y\n", None, ", row 1: the column time_s is missing; the headings are 'who',"),
    ("name,kind,lat\n", None, ", row 1: the columns time_s and longitude are missing; the head"),
    ("who,t,x,y\na,0,1,1\nb,0,2,2\n", None, ", row 3: 'ue-1' is in two places at 0 s; with no col"),
    (CLEAN + "1,café,1,2\n", None, ", row 6: 'café' is in two places at 1 s"),
    (CLEAN + "3,café,1,\n", None, ", row 6: a sample needs y_m"),
    (CLEAN + "3,,1,2\n", None, ", row 6: a sample needs name"),
    (CLEAN + "soon,café,1,2\n", None, ", row 6: time_s 'soon' is not a number"),
    (CLEAN + "3,café,1e999,2\n", None, ", row 6: x_m '1e999' is not a number"),
    (CLEAN + "1760000000000,café,1,2\n", None, ", row 6: 1760000000000 s is too late a time"),
    (CLEAN + "2e7,café,1,2\n", None, ": the track of 'café' lasts longer than the 10,000,000 s"),
    (CLEAN.replace("120", "5342828"), None, ": 'robot' gets 5,343 km from the eNB"),
    (UES, None, ", row 1: the column time_s is missing"),
    (HEADER, None, ": there are no tracks in it"),
    ("", None, ": the file is empty"),
    (CLEAN.replace("robot", "robo"), UES, ": the track of 'robo' has no UE of that name; is it"),
    (CLEAN, UES.replace("gate", "café"), ": the track of 'café' fits UE 1 and UE 3"),
    (CLEAN + "3,ROBOT,1,2\n", UES, ": 'robot' and 'ROBOT' are two tracks for one UE"),
    (CLEAN, UES.replace("7,8", ","), ": 'gate' has no track here, and no position"),
    (CLEAN, UES.replace("7,8", "7,8e6"), ": the table of UEs puts 'gate' more than 100,000 m"),
    (HEADER + "".join(f"0,{n},1,2\n" for n in range(2049)), None, ", row 2050: more tracks than"),
]


@pytest.mark.parametrize(("content", "ues", "cause"), WRONG, ids=[c[2:40] for *_, c in WRONG])
def test_a_fault_is_named(load, content, ues, cause):
    assert f"tracks{cause}" in refusal(load, content, ues)


@pytest.mark.parametrize(
    ("tracks", "ues", "settings"),
    [
        (CLEAN, UES, {"enb_position_m": [0.1, 0.7], "association": "strongest"}),
        (CASES / "tracks/sumo-geo.xml.gz", None, {"duration_s": 7.3}),
    ],
    ids=["table", "SUMO"],
)
def test_stored_tracks_give_the_same_cell(load, said, tmp_path, tracks, ues, settings):
    cell = load(tracks, ues, **settings)
    scenario, channels, stored = (tmp_path / n for n in ("s.toml", "channels.npz", "tracks.npz"))
    scenario.write_text(scenario_toml(cell.scenario))
    with channels.open("wb") as file:
        write_channel(cell.channel, file)
    assert not same_tracks(stored, cell)
    write_tracks(stored, cell)
    again = load_cell(scenario, channels, None, stored, settings={})
    assert again.scenario == cell.scenario
    assert samples(again) == samples(cell)
    assert_same_arrays(again.channel, cell.channel)
    assert same_tracks(stored, again)
    assert not same_tracks(stored, load(CLEAN.replace("110", "111"), UES))
    assert not said.warnings
    assert "add --channels" in refusal(load, stored)


def test_a_gap_is_stored_and_the_ue_is_absent_in_it(load, tmp_path):
    whole = load(CLEAN + "3,robot,0,9\n4,robot,0,8\n")
    cell = replace(whole, tracks=(whole.tracks[0], replace(whole.tracks[1], gaps=(1,))))
    write_tracks(tmp_path / "tracks.npz", cell)
    assert not same_tracks(tmp_path / "tracks.npz", whole)
    again = load(tmp_path / "tracks.npz", "name,kind\ncafé,cue\nrobot,cue\n")
    present = AlongTracks(again.tracks, again.channel).present(np.array([900, 2499, 2500, 3000]))
    assert present.tolist() == [[True, False, False, False], [True, True, False, True]]


def test_tracks_move_the_ues_of_a_channel_file_that_has_positions(load, said):
    gains = {"is_d2d": [1], "relay_of": [1], "names": ["robot"]}
    gains |= dict.fromkeys(("ue_to_relay", "relay_to_rx"), np.full((1, 1, 2), 1e-9))
    robot = HEADER + ROWS[1] + ROWS[3]
    assert "add relay_xy_m, tx_xy_m and rx_xy_m" in refusal(load, robot, channels=gains)
    gains |= {"relay_xy_m": [[0, 100]], "tx_xy_m": [[-20, 80]], "rx_xy_m": [[-20, 90]]}
    assert load(robot, channels=gains).channel.rx_xy_m.tolist() == [[-50, 130]]
    assert "starts 50 m from its place in the channel file" in said.warnings
