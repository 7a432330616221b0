"""Pairs that switch between the modes in air time, and what becomes of their packets."""

import hashlib
import random
import signal
import tracemalloc
from contextlib import closing
from http.client import HTTPConnection
from itertools import groupby, pairwise

import numpy as np
import pytest
from applications import free_port, web_server
from cells import SMALL, Output, cell_of, essence, results_of, write_scenario
from processes import CASES, PATIENCE_S
from storms import Stormy
from timed import check_books
from walks import CELL, walking_cell, write_walk

import relaycell
from cellcore.config.errors import InputError
from cellcore.protocol.events import Deliver, Offered
from cellcore.scoring.result import Epoch
from cellcore.traffic.stats import PacketStats
from enb.machine import Enb
from enb.timed.sequence import TimedSequence
from relay_node.machine import RelayNode
from relaycell.inputs.loading import load_cell
from ue_agent.live import LiveUe

HARQ = {"scheduler": "proportional-fair", "harq": True, "link_model": "lte"}
SCHEDULED = [{}, HARQ, {"scheduler": "deadline"}]


def modes_of(epochs, ue=0):
    return [mode for mode, _ in groupby(epoch["ues"][ue]["mode"] for epoch in epochs)]


@pytest.fixture
def arrivals(monkeypatch):
    """When each carried packet was offered, and when it arrived, in the order of counting."""
    seen, carry = [], PacketStats.carry

    def watched(self, arrived):
        seen.extend((born_ms, at_ms) for (born_ms, _), at_ms in arrived)
        carry(self, arrived)

    monkeypatch.setattr(PacketStats, "carry", watched)
    return seen


@pytest.mark.parametrize("settings", SCHEDULED)
def test_a_pair_that_walks_apart_and_together_again_switches_twice(tmp_path, settings):
    epochs = list(results_of(walking_cell(tmp_path, **settings)))
    check_books(epochs)
    assert modes_of(epochs) == ["direct", "relayed", "direct"]
    flow = epochs[-1]["flows"][0]
    assert (flow["switches"], flow["discovered_ms"], flow["dropped_bits"]) == (2, 0, 0)
    assert flow["carried_bits"] > 0.99 * flow["offered_bits"]
    rows = [epoch["ues"][0] for epoch in epochs]
    for before, row in pairwise(rows):
        if before["mode"] == row["mode"] == "direct":
            assert row["relay_queued_bits"] == row["relay_energy_j"] == 0 < row["ue_energy_j"]


def test_hysteresis_parts_the_two_distances_at_which_it_switches(tmp_path):
    def switches_m(hysteresis_db):
        rows = [
            e["ues"][0]
            for e in results_of(walking_cell(tmp_path, 5, handover_db=hysteresis_db, epoch_ms=50))
        ]
        return [b["rx_y_m"] for a, b in pairwise(rows) if a["mode"] != b["mode"]]

    (out_m, back_m), (late_m, later_m) = switches_m(0), switches_m(3)
    assert abs(out_m - back_m) < 7 and later_m + 10 < out_m < late_m - 10


def test_a_pair_is_relayed_until_its_beacon_is_heard(tmp_path):
    epochs = list(results_of(walking_cell(tmp_path, d2d_mode="direct", discovery_ms=500, seed=3)))
    found_ms = epochs[-1]["flows"][0]["discovered_ms"]
    assert found_ms % 500 == 5
    for epoch in epochs:
        assert (epoch["ues"][0]["mode"] == "direct") == (epoch["start_ms"] >= found_ms)
        assert (epoch["flows"][0]["discovered_ms"] is None) == (epoch["end_ms"] < found_ms)


def test_hysteresis_does_not_hold_back_a_pair_that_has_just_been_discovered(tmp_path):
    cell = walking_cell(tmp_path, discovery_ms=320, handover_db=300)
    calm = list(results_of(cell))
    assert modes_of(calm) == ["relayed", "direct"]
    restarted = TimedSequence(cell, [Epoch(**calm[0])])
    start = restarted.briefings(restarted.open({1: [1]}, 0), {1: {1: b"ticket"}})[1]
    assert (start.sidelinks.modes, start.sidelinks.was_direct) == (["best"], [None])


def test_a_pair_that_is_out_of_range_for_long_goes_back_to_its_relay(tmp_path):
    quiet = {"d2d_mode": "direct", "discovery_ms": 20, "ue_power_dbm": 0}
    epochs = list(results_of(walking_cell(tmp_path, **quiet)))
    assert modes_of(epochs) == ["relayed", "direct", "relayed", "direct"]


class Restless(relaycell.Allocator):
    """Changes its one pair's mode in every third epoch, and splits the powers over two RBs."""

    direct_pairs = True

    @classmethod
    def choose_modes(cls, view):
        return np.full(len(view.ue_ids), view.epoch // 3 % 2 == 1)

    def allocate(self, turn):
        radio, each = self.view.radio, np.full((1, 2), 0.5)
        second_w = radio.ue_power_w if self.view.direct[0] else radio.relay_power_w / 2
        return relaycell.Allocation(radio.ue_power_w * each, second_w * each, settled=True)


RESTLESS = {"allocator": f"{__name__}:Restless", "d2d_mode": "best", "discovery_ms": 0}
# The second hop carries less than is offered, so each switch finds a queue at the relay.
BACKLOGGED = RESTLESS | {"relay_power_dbm": -42, "d2d_rate_kbps": 400, "buffer_kb": 1000}


def backlogged(folder, **settings):
    files = write_walk(folder, 1000, far_m=51)
    return load_cell(None, None, *files, settings=CELL | BACKLOGGED | {"duration_s": 2} | settings)


@pytest.mark.parametrize("settings", [{}, HARQ, {"scheduler": "round-robin"}])
def test_a_switch_with_a_queue_at_the_relay_loses_and_reorders_nothing(
    tmp_path, arrivals, settings
):
    epochs = list(results_of(backlogged(tmp_path, **settings)))
    check_books(epochs)
    rows = [epoch["ues"][0] for epoch in epochs]
    found = [a["relay_queued_bits"] for a, b in pairwise(rows) if b["mode"] < a["mode"]]
    assert len(found) >= 3 and min(found) > 10_000
    born_ms, at_ms = np.array(arrivals).T
    assert np.diff(born_ms) == pytest.approx(4) and np.diff(at_ms).min() >= 0
    assert epochs[-1]["flows"][0]["dropped_bits"] == 0 and born_ms[-1] > 1700


def test_a_direct_link_carries_both_halves_and_its_relays_queue_takes_its_share(tmp_path):
    slow = {"traffic": "saturated", "packet_bytes": 20, "buffer_kb": 20, "ue_power_dbm": -25}
    epochs = list(results_of(backlogged(tmp_path, **slow, duration_s=0.6)))
    snr = 10 ** (-5.5 - (148 + 40 * np.log10(0.02)) / 10) / 2 / (10**-20.4 * 180e3)
    bits = 2 * 180e3 * np.log2(1 + snr) / 10
    assert epochs[3]["ues"][0]["relay_queued_bits"] == 0 < epochs[2]["ues"][0]["relay_queued_bits"]
    assert epochs[3]["ues"][0]["carried_bits"] == pytest.approx(bits, rel=0.01)
    assert epochs[3]["ues"][0]["ue_energy_j"] == pytest.approx(10**-5.5 / 10, rel=1e-5)


MOVING = SMALL | {"d2d_pairs_per_relay": 2, "speed_kmh": 400, "handover_ms": 0, "duration_s": 1.5}
MOVING |= {"d2d_mode": "best", "d2d_distance_m": 120, "discovery_ms": 40, "allocator": "greedy"}
MOVING |= {"fading": "eva", "report_error_db": 1, "backhaul": "shared", "seed": 2}


def disturbed(name, seed, **settings):
    board = Stormy(random.Random(seed), cell_of(**MOVING | settings))
    board.jitter_s = 0.01
    board.form()
    board.record(3 + 2 * seed)
    board.play(board.now + board.chance.random() / 5)
    del board.nodes[name]
    board.play(board.now + (1 if name == "enb" else 4))
    board.restart(name)
    board.play(board.now + 1000)
    check_books(board.results)
    assert board.results[-1]["end_ms"] == 1500
    return board.results


@pytest.mark.parametrize("settings", SCHEDULED)
def test_switches_and_handovers_outlast_a_restarted_enb(settings):
    calm = list(results_of(cell_of(**MOVING | settings)))
    check_books(calm)
    assert any(flow["switches"] and flow["handovers"] for flow in calm[-1]["flows"])
    for seed in (0, 2):
        assert [*map(essence, disturbed("enb", seed, **settings))] == [*map(essence, calm)]


@pytest.mark.parametrize("settings", SCHEDULED[:2])
@pytest.mark.parametrize("name", ["relay-1", "ue-2"])
def test_the_books_hold_when_a_node_dies_among_switches(name, settings):
    for seed in range(2):
        epochs = disturbed(name, seed, **settings)
        for index, flow in enumerate(epochs[-1]["flows"]):
            there = [epoch for epoch in epochs if epoch["ues"][index]["present"]]
            assert flow["switches"] == len(modes_of(there, index)) - 1


@pytest.mark.parametrize("settings", SCHEDULED[:2])
def test_processes_agree_with_one_process_and_the_folder_repeats_the_run(
    processes, tmp_path, settings
):
    own = {"fading": "rayleigh", "discovery_ms": 100, "duration_s": 1} | settings
    ues, walk = write_walk(tmp_path, 3)
    scenario = write_scenario(tmp_path, **CELL | own)
    words = [scenario, "--ues", ues, "--mobility", walk, "--no-report"]
    processes.start("relaycell", "run", *words).ends(0)
    out = processes.cwd / "out"
    found = [*map(essence, Output(out).epochs())]
    assert found == [*map(essence, results_of(walking_cell(tmp_path, 3, **own)))]
    again = load_cell(
        out / "scenario.toml", out / "channels.npz", None, out / "tracks.npz", settings={}
    )
    assert found == [*map(essence, results_of(again))]


class Collecting(Stormy):
    def deliver(self, node, event):
        instructions = super().deliver(node, event)
        self.payloads += [each.payload for each in instructions if isinstance(each, Deliver)]
        return instructions


@pytest.mark.parametrize("seed", range(6))
def test_real_packets_arrive_once_and_in_order_through_many_switches(tmp_path, seed):
    chance = random.Random(seed)
    board = Collecting(chance, backlogged(tmp_path, duration_s=0), real_time=True)
    board.jitter_s, board.payloads, sent = 0.02, [], []
    board.start(Enb(board.cell, board.identity(), real_time=True))
    board.start(ue := LiveUe(1, board.identity()))
    board.restart("x2bus")
    board.start(RelayNode(1, board.identity(), [RESTLESS["allocator"]]))
    board.record(1)
    for step in range(60):
        sent += (payloads := [chance.randbytes(8) for _ in range(5)])
        board.post(ue, Offered([(payload, 500, True) for payload in payloads]))
        board.play(board.now + 0.05)
        if step == 30 and seed % 3:
            board.stall(*(("ue-1", 0.7), ("relay-1", 0.7))[seed % 2])
        if step == 45 and seed > 2:
            board.restart("enb")
    board.record(len(board.results) + 25)
    assert board.payloads == sent
    check_books(board.results)
    rows = [epoch["ues"][0] for epoch in board.results]
    assert board.results[-1]["flows"][0]["switches"] > 8
    assert max(row["relay_queued_bits"] for row in rows) > 20_000
    if not seed % 3:
        assert not any(row["relay_queued_bits"] for row in rows[4:30:6])  # long direct


def test_an_upload_keeps_its_hash_while_the_pair_switches(processes):
    ues, walk = write_walk(processes.cwd, 2, times=200)
    scenario = write_scenario(processes.cwd, **CELL, d2d_rate_kbps=1000)
    body, port, out = (
        random.Random(1).randbytes(200_000),
        free_port(),
        Output(processes.cwd / "out"),
    )
    with web_server() as far_port:
        words = [scenario, "--ues", ues, "--mobility", walk, "--no-report", "--real-time"]
        run = processes.start(
            "relaycell", "run", *words, "--forward", f"1:{port}:127.0.0.1:{far_port}"
        )
        run.says("on the air")
        busy = []
        while len(modes_of(busy)) < 4:
            with closing(HTTPConnection("127.0.0.1", port, PATIENCE_S)) as connection:
                connection.request("POST", "/", body)
                assert connection.getresponse().read() == hashlib.sha256(body).digest()
            busy = [epoch for epoch in out.epochs() if epoch["ues"][0]["carried_bits"]]
    run.signal(signal.SIGTERM)
    run.ends(0)
    check_books(out.epochs())
    assert out.epochs()[-1]["flows"][0]["dropped_bits"] == 0


def test_what_cannot_be_is_refused_in_one_line(tmp_path):
    with pytest.raises(InputError, match="the beacons of a period take 5 ms"):
        cell_of(d2d_mode="best", duration_s=1, discovery_ms=3)
    gains = {"ue_to_relay": np.full((2, 1, 3, 5), 1e-9), "relay_to_rx": np.full((1, 2, 3, 5), 1e-9)}
    gains |= {"ue_to_rx": np.full((2, 2, 3), 1e-9), "is_d2d": [1, 1], "relay_of": [1, 1]}
    with pytest.raises(InputError, match="need a modelled channel in air time"):
        relaycell.simulate(channels=gains | {"step_ms": 10}, d2d_mode="best")
    track = {"time_s": [0, 1], "name": ["cue.rx"] * 2, "x_m": [0, 9], "y_m": [50, 50]}
    with pytest.raises(InputError, match="'cue' is a CUE"):
        relaycell.simulate(ues={"name": ["cue"], "x_m": [50], "y_m": [0]}, mobility=track)


def test_a_stored_run_opens_with_its_switches_and_can_be_repeated():
    folder = CASES / "format-1/modes"
    stored = Output(folder).epochs()
    assert [each.to_dict() for each in relaycell.load(folder).epochs] == stored
    files = {"channels": folder / "channels.npz", "mobility": folder / "tracks.npz"}
    again = [
        each.to_dict() for each in relaycell.simulate(folder / "scenario.toml", **files).epochs
    ]
    assert modes_of(again) == modes_of(stored) == ["relayed", "direct", "relayed"]


def test_ten_times_the_pairs_take_no_more_memory_than_their_links():
    def peak_bytes(pairs):
        settings = {"d2d_mode": "direct", "discovery_ms": 0, "allocator": "greedy"}
        cell = cell_of(**settings, d2d_pairs_per_relay=pairs, duration_s=0.2, traffic="voip")
        tracemalloc.start()
        try:
            list(results_of(cell))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(1)  # imports
    assert peak_bytes(30) / peak_bytes(3) < (105 * (6 + 91)) / (24 * (6 + 10))
