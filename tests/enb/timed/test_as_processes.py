"""Timed runs of real processes."""

import io
import signal
import subprocess
import sys
import tarfile

import pytest
from cells import SMALL, SMALL_MEMBERS, ByHand, Launched, Output, essence, whole, write_scenario
from processes import ROOT
from timed import check_books

import relaycell
from cellcore.transport.keys import write_key

RELEASED, RELEASED_TIMED = "8401196", "bb0570d"
BUSY = {"speed_kmh": 300, "handover_ms": 40, "max_rounds": 4, "cue_rate_kbps": 900}
ON_AIR = {"epochs": 1, "duration_s": 0, "epoch_interval_s": 0.05} | BUSY


def in_process(**settings):
    return [essence(result.to_dict()) for result in relaycell.simulate(**settings).epochs]


@pytest.mark.parametrize(
    "settings",
    [
        {"duration_s": 1.5},
        {"duration_s": 1, "loss": 0.03, "duplication": 0.1, "signalling_loss": 0.1} | SMALL | BUSY,
        {"duration_s": 1, "allocator": "joint", "link_model": "lte", "propagation": "3gpp"} | SMALL,
    ],
    ids=["default", "lossy", "lte"],
)
def test_processes_carry_bit_for_bit_what_one_process_does(cli, tmp_path, settings):
    run = cli("run", write_scenario(tmp_path, **settings), "--no-report")
    epochs = Output(tmp_path / "out").epochs()
    check_books(epochs)
    assert list(map(essence, epochs)) == in_process(**settings)
    assert "carried" in run.stdout


def test_a_restarted_enb_carries_on_in_air_time_under_a_key(processes, tmp_path):
    write_key(tmp_path / "cell.key")
    settings = BUSY | {"duration_s": 3, "allocator": "greedy"}
    cell = ByHand(processes, ("--key", "cell.key"), epoch_interval_s=0.05, **settings)
    cell.start("enb", *SMALL_MEMBERS).out.next_epoch(lambda epoch: epoch["epoch"] > 3)
    cell.nodes["enb"].signal(signal.SIGKILL)
    cell.nodes["enb"].ends(-signal.SIGKILL)
    cell.start("enb").ends(0)
    assert cell.out.events() == [("enb", "restarted")]
    assert sum(flow["handovers"] for flow in cell.out.epochs()[-1]["flows"]) > 0
    assert list(map(essence, cell.out.epochs())) == in_process(**SMALL | settings)


def test_the_books_balance_when_a_relay_and_a_ue_are_killed(processes):
    cell = Launched(processes, **ON_AIR)
    for name in ("relay-1", "ue-3"):
        cell.out.signal(name, signal.SIGKILL)
        cell.out.next_epoch(lambda result: not whole(result))
        cell.restart(name)
        cell.out.next_epoch(whole)
    cell.stop()
    check_books(cell.out.epochs())


@pytest.mark.parametrize("settings", [{}, ON_AIR], ids=["snapshot", "timed"])
def test_a_frozen_bus_leaves_no_false_last_epoch(processes, settings):
    cell = Launched(processes, **settings | {"give_up_s": 2, "epoch_interval_s": 0})
    cell.out.signal("x2bus", signal.SIGSTOP)
    cell.launcher.ends(1)
    assert all(map(whole, cell.out.epochs()))


@pytest.mark.parametrize("settings", [{"epochs": 0}, ON_AIR], ids=["snapshot", "timed"])
def test_stopping_dependants_first_as_compose_does_leaves_no_false_last_epoch(processes, settings):
    cell = ByHand(processes, **settings | {"epoch_interval_s": 0, "node_timeout_s": 20})
    cell.start("enb", *SMALL_MEMBERS).out.next_epoch()
    for name in ("ue-1", "relay-2", "ue-2", "ue-3", "ue-4", "relay-1", "x2bus", "enb"):
        cell.nodes[name].signal(signal.SIGTERM)
        cell.nodes[name].ends(0)
    assert all(map(whole, cell.out.epochs()))
    cell.out.check_sound()


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return _commands_of(RELEASED, tmp_path_factory)


@pytest.fixture(scope="module")
def released_timed(tmp_path_factory):
    return _commands_of(RELEASED_TIMED, tmp_path_factory)


def _commands_of(commit, tmp_path_factory):
    """The words that run a node's command from a release's code."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this copy has no history of that release")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    code = "import sys; sys.path.insert(0, {!r}); from {}.command import main; main()"
    return lambda package: [sys.executable, "-c", code.format(str(folder), package)]


def test_released_nodes_join_a_snapshot_run(processes, released):
    cell = ByHand(processes, epochs=2).start("enb", "relay-1", "ue-2", "ue-4")
    old = [("x2bus",), ("relay_node", "--id", 2), ("ue_agent", "--id", 1), ("ue_agent", "--id", 3)]
    for package, *words in old:
        cell.nodes[package, *words] = processes.start(
            *released(package), *words, "--enb", cell.address
        )
    cell.ends(0)
    assert not any("dropped a frame (malformed" in node.stderr for node in cell.nodes.values())
    assert list(map(essence, cell.out.epochs())) == in_process(**SMALL, epochs=2)


def test_a_timed_run_refuses_a_released_ue_with_the_reason(processes, released):
    cell = ByHand(processes, duration_s=1).start("enb")
    old = processes.start(*released("ue_agent"), "--id", 1, "--enb", cell.address).ends(2)
    assert "ue-1 is too old for a timed run" in old.stderr
    cell.nodes["enb"].signal(signal.SIGTERM)
    cell.ends(0)


@pytest.mark.parametrize("name", ["relay-1", "ue-1"])
def test_a_node_that_knows_no_deadlines_costs_only_the_share_on_time(
    processes, released_timed, name
):
    cell = ByHand(processes, duration_s=0.5, allocator="greedy", handover_db=300)
    cell.start("enb", *(each for each in SMALL_MEMBERS if each != name))
    words = released_timed("ue_agent" if name == "ue-1" else "relay_node")
    cell.nodes[name] = processes.start(*words, "--id", 1, "--enb", cell.address)
    cell.ends(0)
    wanted = in_process(**SMALL, duration_s=0.5, allocator="greedy", handover_db=300)[-1]["flows"]
    flows = cell.out.epochs()[-1]["flows"]
    shares = [flow.pop("on_time_share") for flow in wanted]
    assert [flow.pop("on_time_share", None) for flow in flows] == [None, None, *shares[2:]]
    assert flows == wanted


def test_later_traffic_refuses_such_nodes_with_the_reason(processes, released_timed):
    cell = ByHand(processes, duration_s=1, traffic="video").start("enb")
    for package in ("relay_node", "ue_agent"):
        old = processes.start(*released_timed(package), "--id", 1, "--enb", cell.address).ends(2)
        assert "is too old for this traffic, load or deadline" in old.stderr
    cell.nodes["enb"].signal(signal.SIGTERM)
    cell.ends(0)
