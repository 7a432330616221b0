"""Runs with a scheduler as processes, under faults, and from a stored folder."""

import gc
import shutil
import signal
import sys
import weakref
from itertools import islice, pairwise

import pytest
from cells import SMALL, SMALL_MEMBERS, ByHand, Output, cell_of, essence, results_of, write_scenario
from processes import CASES, ROOT
from storms import with_crash
from timed import check_books

import relaycell

BUSY = {"scheduler": "deadline", "speed_kmh": 300, "handover_ms": 40, "load": 12, "buffer_kb": 8}
BUSY |= {"traffic": {"video": 1, "poisson": 1, "saturated": 1, "voip": 1}, "warmup_s": 0.15}
PLUG_IN = "oldest_first:OldestFirst"


def in_process(**settings):
    return [essence(result.to_dict()) for result in relaycell.simulate(**settings).epochs]


@pytest.mark.parametrize(
    "settings",
    [{}, {"loss": 0.02, "duplication": 0.1, "signalling_loss": 0.1} | SMALL | BUSY],
    ids=["default", "lossy"],
)
def test_processes_schedule_bit_for_bit_what_one_process_does(cli, tmp_path, settings):
    flags = "--duration", 0.6, "--scheduler", "deadline", "--no-report"
    cli("run", write_scenario(tmp_path, **settings), *flags)
    out = Output(tmp_path / "out")
    check_books(out.epochs())
    assert len({node["pid"] for node in out.nodes().values()}) == (8 if settings else 29)
    alone = in_process(**{"scheduler": "deadline", "duration_s": 0.6} | settings | {"loss": 0.0})
    assert list(map(essence, out.epochs())) == alone


def test_a_plug_in_on_relays_started_by_hand_outlives_the_enb(processes, tmp_path, monkeypatch):
    shutil.copy(ROOT / "examples/oldest_first.py", tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    settings = BUSY | {"scheduler": PLUG_IN, "duration_s": 1.5}
    cell = ByHand(processes, epoch_interval_s=0.05, **settings)
    for relay in (1, 2):
        words = "--id", relay, "--enb", cell.address, "--scheduler", PLUG_IN
        cell.nodes[relay] = processes.start("relay-node", *words)
    cell.start("enb", *(name for name in SMALL_MEMBERS if "relay" not in name))
    cell.out.next_epoch(lambda epoch: epoch["epoch"] > 2)
    cell.nodes["enb"].signal(signal.SIGKILL)
    cell.nodes["enb"].ends(-signal.SIGKILL)
    cell.start("enb").ends(0)
    assert cell.out.events() == [("enb", "restarted")]
    assert list(map(essence, cell.out.epochs())) == in_process(**SMALL | settings)


def test_compose_gives_the_relays_a_plug_in_scheduler(cli, tmp_path):
    shutil.copy(ROOT / "examples/oldest_first.py", tmp_path)
    text = cli("compose", "--duration", 1, "--scheduler", PLUG_IN, "--out", "-").stdout
    assert text.count(PLUG_IN) == 1 + 3 and "./oldest_first.py" in text


def with_restart(name, seed, away_s):
    cell = cell_of(**SMALL, **BUSY, duration_s=0.8, seed=1 + seed)
    epochs = with_crash(cell, name, seed, away_s, jitter_s=0.002, after=2, within_s=0.05)
    return epochs, list(results_of(cell))


@pytest.mark.parametrize("name", ["enb", "x2bus"])
@pytest.mark.parametrize("seed", range(3))
def test_a_restarted_enb_or_bus_changes_nothing(name, seed):
    epochs, undisturbed = with_restart(name, seed, 1)
    assert list(map(essence, epochs)) == list(map(essence, undisturbed))


@pytest.mark.parametrize("name", ["relay-1", "ue-2"])
@pytest.mark.parametrize("seed", range(4))
def test_every_bit_is_somewhere_after_a_crash(name, seed):
    epochs, _ = with_restart(name, seed, 3.7)
    assert any(event["node"] == name for epoch in epochs for event in epoch["events"])
    assert not any(flow.get("unaccounted_bits") for flow in epochs[-1]["flows"] if flow["id"] != 2)


def test_queues_follow_handovers():
    settings = BUSY | {"load": 3, "buffer_kb": 4000, "traffic": "video", "relay_power_dbm": -15}
    epochs = list(results_of(cell_of(**SMALL, **settings, duration_s=1.5)))
    check_books(epochs)
    moved = [
        before["relay_queued_bits"]
        for earlier, later in pairwise(epochs)
        for before, after in zip(earlier["ues"], later["ues"], strict=True)
        if before["relay"] != after["relay"]
    ]
    assert any(moved) and not any(flow["dropped_bits"] for flow in epochs[-1]["flows"])


def test_an_endless_run_keeps_flat_memory():
    epochs = results_of(cell_of(**SMALL, **BUSY | {"load": 1}, duration_s=0, epoch_ms=20))

    def blocks_after(count):
        assert list(islice(epochs, count - 1, count))
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(150)
    assert blocks_after(200) - before < 1500


@pytest.mark.parametrize("more", [{}, {"d2d_mode": "best"}, {"link_model": "lte", "harq": True}])
def test_an_epoch_leaves_nothing_for_the_collector_of_cycles(more):
    epochs = results_of(cell_of(**SMALL, **BUSY | more, duration_s=0, epoch_ms=20))
    assert list(islice(epochs, 3))
    gc.collect()
    assert list(islice(epochs, 3))
    assert gc.collect() == 0


def test_a_run_frees_its_cell_and_leaves_the_collector_as_it_was():
    before, cell = gc.get_threshold(), cell_of(**SMALL, **BUSY, duration_s=0.2)
    channel, epochs = weakref.ref(cell.channel), results_of(cell)
    del cell
    assert next(epochs) and gc.get_threshold() != before
    gc.collect(0)  # as happens in a long run
    assert list(epochs) and gc.get_threshold() == before and channel() is None


def test_a_stored_scheduled_run_opens():
    folder = CASES / "format-1/scheduled"
    result = relaycell.load(folder)
    assert [epoch.to_dict() for epoch in result.epochs] == Output(folder).epochs()
    assert result.to_dict()["scheduler"] == "deadline" and result.flows.on_time_share.min() > 0.9


def test_a_result_names_the_traffic_that_each_ue_had():
    ues = {"x_m": [100, 110], "y_m": [0, 0], "traffic": ["video", "voip"]}
    result = relaycell.simulate(ues=ues, scheduler="deadline", duration_s=0.05)
    assert [flow["traffic"] for flow in result.to_dict()["flows"]] == ["video", "voip"]
    assert "video/voip traffic" in result.summary()
