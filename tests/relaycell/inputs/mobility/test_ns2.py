"""ns-2 movement files."""

import csv

import numpy as np
import pytest
from processes import CASES
from tracks import position, samples
from user_files import refusal

from cellcore.channel.movement import AlongTracks

MOVES = CASES / "tracks/moves.tcl"
HOME = "$node_(0) set X_ 10\n$node_(0) set Y_ 20\n"
ORIGIN = {"enb_position_m": [0, 0]}


def at(time_s, order):
    return f'$ns_ at {time_s} "$node_(0) {order}"\n'


def test_nodes_are_where_ns3_has_them(load):
    """Ns2MobilityHelper of ns-3.37 gave these, for turns, halts and orders that are cut short."""
    cell = load(MOVES, **ORIGIN)
    rows = list(csv.DictReader((CASES / "tracks/moves-by-ns3.csv").read_text().splitlines()))
    assert len(rows) == 51
    for row in rows:
        wanted = [float(row["x_m"]), float(row["y_m"])]
        assert position(cell, row["name"], float(row["time_s"])) == pytest.approx(wanted, abs=1e-4)


def test_a_node_waits_walks_and_stays_to_the_end(load):
    walk = HOME + at(1, "setdest 40 60 10")
    way = [[0, 10, 20], [1000, 10, 20], [6000, 40, 60]]
    assert samples(load(walk, **ORIGIN)) == {"node-0": way}
    assert samples(load(walk, duration_s=9, **ORIGIN)) == {"node-0": [*way, [9000, 40, 60]]}
    assert "the tracks last no time" in refusal(load, HOME)


def test_lines_may_come_in_any_order(load):
    lines = MOVES.read_text().splitlines(keepends=True)
    assert samples(load("".join(lines[::-1]))) == samples(load(MOVES))


@pytest.mark.parametrize(
    "order",
    [at(0, f"setdest 40 60 {speed}") for speed in ("1e-12", "1e-300", "1e-320")]
    + [at(0, "setdest 10 20 1") + at("1e14", "setdest 40 60 1")],
)
def test_a_node_that_takes_for_ever_leaves_the_others_where_they_are(load, order):
    walker = (HOME + at(0, "setdest 40 60 10")).replace("(0)", "(1)")
    cell = load(HOME + order + walker, duration_s=2, **ORIGIN)
    places = AlongTracks(cell.tracks, cell.channel).place(np.array([1.0, 1001.0]))
    np.testing.assert_allclose(places, [[10 + 20j] * 2, [10.006 + 20.008j, 16.006 + 28.008j]])
    assert "'node-0' lasts longer than" in refusal(load, HOME + order + walker)


def test_a_height_that_changes_is_named(load, said):
    load(HOME + at(0, "setdest 40 60 0 10") + at(9, "setdest 10 20 30 10"))
    assert "heights were ignored" in said.warnings


def test_a_timed_set_is_a_jump(load):
    cell = load(HOME + at(0, "set X_ 15") + at(2, "set X_ 50") + at(2, "set Y_ 70"), **ORIGIN)
    assert samples(cell) == {"node-0": [[0, 15, 20], [1999, 15, 20], [2000, 50, 70]]}


def test_sumos_export_follows_sumos_own_track_one_step_later(load):
    """traceExporter sends a node to where the vehicle already is."""
    site = {"enb_position_m": [690800, 5342800]}
    export = load(CASES / "tracks/sumo-export.tcl", **site)
    own = load(CASES / "tracks/sumo-utm.xml.gz", **site)
    for time_s in range(101, 112):
        for node, name in (("node-0", "early"), ("node-1", "late")):
            wanted = position(own, name, time_s - 98)
            assert position(export, node, time_s + 1 - 100) == pytest.approx(wanted, abs=0.05)


def test_a_node_meets_the_ue_with_its_number(load):
    cell = load(MOVES, "id,kind,rate_kbps\n2,cue,50\nNode 0,cue,60\nnode_(1),cue,70\n", **ORIGIN)
    assert cell.channel.tx_xy_m.tolist() == [[20.5, 280.25], [100, 50], [300, 250]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HOME + at(1, "setdest 40 60"), "line 3: '$ns_ at 1"),
        (HOME + at(1, "setdest 40 $y 1"), "line 3: '$y' is not a number"),
        (HOME + at(1, "setdest 40 60 -1"), "line 3: the speed -1 is negative"),
        (HOME + at(-1, "setdest 40 60 1"), "line 3: the time -1 is negative"),
        (at(1, "setdest 40 60 1"), "$node_(0) has no place to start from"),
    ],
)
def test_a_fault_is_named(load, content, cause):
    assert cause in refusal(load, content)
