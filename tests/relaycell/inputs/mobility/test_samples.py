"""Small tracks and tables as people have them, each standing for its kind."""

import numpy as np
import pytest
from processes import CASES
from tracks import position
from user_files import refusal

from cellcore.channel.movement import AlongTracks


def sample(number):
    (path,) = (CASES / "tracks").glob(f"{number}-*")
    return path


def is_present(cell, time_s):
    return (
        AlongTracks(cell.tracks, cell.channel).present(np.array([1000.0 * time_s]))[:, 0].tolist()
    )


PLACES = {  # the duration, and for each UE a time and its position then
    "02a": (8, {"0": (1, 30, 5), "person 0": (7, -30, 41)}),
    "02b": (4, {"0": (2, 40, 5), "person 0": (2, -30, 42)}),
    "02c": (4, {"van": (2, 16, 3), "anna": (2, -25, 52)}),
    "05": (4, {"lorry": (2, 18, 20), "moped": (2, -52, -15)}),
    "06": (4, {"ferry": (3, 12, 50)}),
    "07a": (4, {"scooter": (2, 20, -30)}),
    "08a": (4, {"k1": (2, 19, 15), "k2": (2, -50, 56)}),
    "08b": (4, {"ue-1": (2, 29, 25)}),
    "09": (4, {"runner": (1, 13, -45)}),
    "14": (10, {"node-0": (2, 26, 18)}),
}


@pytest.mark.parametrize("number", PLACES)
def test_each_ue_is_where_the_file_has_it(load, number):
    duration_s, places = PLACES[number]
    cell = load(sample(number), enb_position_m=[0, 0])
    assert (cell.channel.names, cell.scenario.duration_s) == (tuple(places), duration_s)
    for name, (time_s, *xy_m) in places.items():
        assert position(cell, name, time_s) == pytest.approx(xy_m)


def test_row_numbers_are_no_ues_where_one_table_gives_ues_and_tracks(load):
    assert load(sample("05"), sample("05")).channel.names == ("lorry", "moped")


def test_a_car_does_not_turn_into_the_person_with_its_id(load):
    assert is_present(load(sample("02a")), 4) == [False, False]


@pytest.mark.parametrize(
    ("number", "names", "warning"),
    [
        ("01a", ("bakery", "depot"), "row 3 begins with '#DIV/0!'"),
        ("01b", ("#1 crane", "#2 crane", "office"), ""),
        ("12a", ("pump", "valve"), ""),
        ("12b", ("till", "scanner"), ""),
    ],
)
def test_no_ue_of_a_table_is_lost_in_silence(load, said, number, names, warning):
    assert load(None, sample(number)).channel.names == names
    assert warning in said.warnings if warning else not said.warnings


@pytest.mark.parametrize(
    ("number", "doubt"),
    [
        ("03a", "took '14:05' for minutes and seconds, and not hours and minutes"),
        ("03b", "look like hhmmss"),
        ("04", "look like degrees"),
        ("07b", "a spreadsheet's dates, in days"),
    ],
)
def test_a_doubt_is_named(load, said, number, doubt):
    load(sample(number), duration_s=10)
    assert doubt in said.warnings


def test_degrees_round_the_site_are_converted_whatever_follows_the_run(load):
    cell = load(sample("04"), duration_s=10, enb_latitude_deg=48.775846, enb_longitude_deg=9.182931)
    assert position(cell, "courier", 5) == pytest.approx([50, 6], abs=1)


@pytest.mark.parametrize("duration_s", [None, 10])
def test_a_bus_that_leaves_the_filtered_streets_is_absent_until_it_returns(load, said, duration_s):
    cell = load(sample("13"), enb_position_m=[0, 0], duration_s=duration_s)
    assert [is_present(cell, time_s) for time_s in (1, 2, 9.999)] == [[True], [False], [False]]
    assert position(cell, "bus", 1) == [15, 40]
    if duration_s is None:
        assert (is_present(cell, 23), position(cell, "bus", 23)) == ([True], [-55, -30])
    assert not said.warnings


def test_a_lost_fix_is_skipped(load, said):
    (track,) = load(sample("10")).tracks
    assert track.time_ms.tolist() == [0, 2000, 4000]
    assert track.xy_m[-1] - track.xy_m[0] == pytest.approx([0, 4.5], abs=0.06)
    assert "lost fixes (1, from row 4)" in said.warnings


@pytest.mark.parametrize(
    ("number", "way_out"),
    [
        ("11a", "a Parquet file (save it as CSV"),
        ("11b", "GPX is not read; convert its points to a table"),
        ("11c", "BonnMotion's own .movements file must be exported for ns-2"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_the_way_out(load, number, way_out):
    assert way_out in refusal(load, sample(number))
