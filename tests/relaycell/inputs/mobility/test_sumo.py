"""Floating-car data. SUMO 1.15 wrote the two `sumo-` files, from one run on a road in UTM zone 32.

It began at 98 s. The car `early` leaves after 106 s, and `late` enters at 102 s with `rider` in it.
"""

import gzip
import json

import numpy as np
import pytest
from processes import CASES
from tracks import samples
from user_files import refusal, write

from relaycell.inputs.loading import load_cell

UTM, GEO = CASES / "tracks/sumo-utm.xml.gz", CASES / "tracks/sumo-geo.xml.gz"
PLAIN = gzip.decompress(UTM.read_bytes()).decode()


def fcd(*steps, head=""):
    body = "".join(f'<timestep time="{t}">{inside}</timestep>\n' for t, inside in enumerate(steps))
    return f"{head}<fcd-export>\n{body}</fcd-export>\n"


def car(x, name="a", tag="vehicle"):
    return f'<{tag} id="{name}" x="{x}" y="0"/>'


def epochs_in(folder):
    """Without `transport`, which holds wall times and retries."""
    lines = (folder / "epochs.jsonl").read_text().splitlines()
    return [json.loads(line) | {"transport": None} for line in lines]


def test_vehicles_and_persons_are_there_while_sumo_has_them(load, said):
    cell = load(UTM, enb_position_m=[690800, 5342800])
    spans = {name: (rows[0][0], rows[-1][0]) for name, rows in samples(cell).items()}
    assert spans == {
        "early": (2000, 8000),
        "piéton": (2000, 13000),
        "late": (4000, 13000),
        "rider": (4000, 13000),
    }
    assert samples(cell)["early"][1] == pytest.approx([3000, -5.53, 28.94])
    assert cell.scenario.duration_s == 13
    assert "air time 0 is its time 98 s" in said.text
    assert not said.warnings


def test_the_enb_stands_in_the_middle_however_long_the_run(load, said):
    whole, short = load(UTM), load(UTM, duration_s=3)
    assert said.text.count("middle of the tracks, at enb_position_m = [690845, 5342830]") == 2
    assert samples(short) == {name: samples(whole)[name][:2] for name in ("early", "piéton")}


def test_geo_output_gives_the_distances_that_sumos_projection_does(load):
    """The road begins at this site. UTM's grid is turned there, so only lengths can be compared."""
    in_degrees = load(GEO, enb_longitude_deg=11.568, enb_latitude_deg=48.21)
    in_metres = load(UTM, enb_position_m=[690775.45, 5342829.91])
    one, other = (np.vstack([t.xy_m for t in cell.tracks]) for cell in (in_degrees, in_metres))
    np.testing.assert_allclose(np.hypot(*one.T), np.hypot(*other.T), atol=0.06)
    assert np.abs(one[:, 1]).max() < 6 < one[:, 0].max()  # the road runs due east
    assert np.ptp(np.vstack([t.xy_m for t in load(GEO).tracks])[:, 0]) == pytest.approx(128, abs=1)


def test_degrees_with_no_header_are_not_taken_for_metres(load):
    bare = gzip.decompress(GEO.read_bytes()).decode().partition("-->")[2]
    assert "look like degrees" in refusal(load, bare)
    site = {"enb_longitude_deg": 11.568, "enb_latitude_deg": 48.21}
    assert samples(load(bare, **site)) == samples(load(GEO, **site))
    assert "cannot place the eNB" in refusal(load, GEO, enb_position_m=[0, 0])


def test_geo_output_of_a_network_with_no_projection_is_metres(load):
    head = '<!-- <fcd-output value="f"/> <fcd-output.geo value="true"/> -->'
    assert samples(load(fcd(car(5), car(15), head=head))) == {"a": [[0, -5, 0], [1000, 5, 0]]}


@pytest.mark.parametrize(
    "content",
    [PLAIN, PLAIN.encode("utf-16"), "\n" + PLAIN, PLAIN.replace('time="100.', 'time="00:01:40.')],
    ids=["plain", "UTF-16", "an empty line first", "human-readable time"],
)
def test_however_it_is_saved(load, content):
    assert samples(load(content)) == samples(load(UTM))


def test_shared_ids_containers_and_gaps_are_named(load, said):
    others = car(9, "0", "person") + car(3, "box", "container")
    cell = load(fcd(car(0, "0") + others, others, car(20, "0") + others), enb_position_m=[0, 0])
    assert samples(cell) == {
        "0": [[0, 0, 0], [2000, 20, 0]],
        "person 0": [[0, 9, 0], [1000, 9, 0], [2000, 9, 0]],
    }
    assert "containers are no UEs" in said.text
    assert "'0' vanishes and comes back" in said.warnings


@pytest.mark.parametrize("name", ["own", "plain", "xml2csv"])
@pytest.mark.parametrize("duration_s", [None, 20])
def test_a_table_gives_what_the_xml_of_the_same_run_does(load, name, duration_s):
    """SUMO 1.29 wrote a person and a car, both `0`, a bus and a container, on one filtered street.

    The car drives round the block, and so is away from 9 s to 61 s.
    """
    table, xml = (CASES / f"tracks/block{end}.gz" for end in (f"-{name}.csv", ".xml"))
    found, wanted = (load(each, duration_s=duration_s) for each in (table, xml))
    assert found.channel.names == ("person 0", "0", "bus")
    assert samples(found) == samples(wanted)
    assert [cell.tracks[1].stays_ms[0] for cell in (found, wanted)] == [(2000, 9000)] * 2


def test_steps_that_a_sampling_period_leaves_empty_are_no_gaps(load, said):
    load(fcd(car(0), "", car(5), "", car(9)))
    assert not said.warnings


WRONG = [
    (fcd(car("&a;"), head='<!DOCTYPE f [<!ENTITY a "1">]>'), "line 1: a DOCTYPE could define"),
    (fcd(car("&a;")), "line 2: not valid XML: undefined entity"),
    (PLAIN[:2000], "the file ends early"),
    ("<routes></routes>", "holds <routes>, not <fcd-export>"),
    (fcd('<vehicle id="a" speed="1"/>'), "line 2: the vehicle 'a' has no numbers for x and y"),
    ("timestep_time;vehicle_id;vehicle_x;vehicle_y\n0;;1;2\n", "row 2: a sample needs an id"),
    (fcd(car("nan")), "not a finite number"),
    (PLAIN.replace("103.00", "101.50"), "time runs backwards, from 102 s to 101.5 s"),
    (fcd("", ""), "there are no tracks in it"),
    (fcd("<a>" * 30), "nested more than 20 deep"),
    ("<fcd-export><!--" + "a" * 10_000_000, "megabytes long"),
]


@pytest.mark.parametrize(("content", "cause"), WRONG, ids=[cause[:30] for _, cause in WRONG])
def test_a_fault_is_named(load, content, cause):
    assert cause in refusal(load, content)


def test_a_run_follows_the_tracks_and_its_folder_repeats_it(cli, tmp_path):
    cli("run", "--mobility", GEO, "--duration", "4.5", "--in-process", "--no-report")
    stored = ["out/scenario.toml", "--channels", "out/channels.npz", "--mobility", "out/tracks.npz"]
    cli("run", *stored, "--out", "again", "--no-report")
    first, again = (epochs_in(tmp_path / name) for name in ("out", "again"))
    assert first == again
    flows = first[-1]["flows"]
    # Two UEs enter after 2 s and two after 4 s, and each offers 128 kbit/s in packets of 1600 bits.
    assert [flow["offered_bits"] for flow in flows] == pytest.approx(
        [320_000, 320_000, 64_000, 64_000], abs=1600
    )


def test_a_table_of_ues_may_leave_out_persons_but_no_vehicle(tmp_path, said):
    head = "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n"
    rows = "".join(f"{s};car;{10 * s};5;;;\n{s};;;;walker;{s};9\n" for s in range(3))
    path = write(tmp_path / "fcd.csv", head + rows)
    cell = load_cell(ues={"name": ["car"], "kind": ["cue"]}, mobility=path, settings={})
    assert np.diff(cell.tracks[0].xy_m[:, 0]).tolist() == [10, 10]
    assert "persons with no UE of their name were left out (1, such as 'walker')" in said.warnings
    walker = {"name": ["walker"], "kind": ["cue"]}
    assert "'car' has no UE" in refusal(load_cell, ues=walker, mobility=path, settings={})
