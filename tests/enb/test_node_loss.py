"""Each kind of node is killed, frozen and restarted in a running cell of real processes."""

import re
import shlex
import signal

import pytest
from cells import (
    SMALL,
    SMALL_MEMBERS,
    ByHand,
    Launched,
    Output,
    cell_of,
    essence,
    until,
    whole,
    write_scenario,
)

import relaycell

FAULTS = pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["kill", "freeze"])


def bring_back(cell, name, fault):
    if fault == signal.SIGSTOP:
        cell.out.signal(name, signal.SIGCONT)
    else:
        cell.restart(name)


@FAULTS
def test_a_lost_ue_loses_its_rbs_and_rejoins(processes, fault):
    cell = Launched(processes)
    cell.out.signal("ue-2", fault)
    ues = cell.out.next_epoch(lambda result: not whole(result))["ues"]
    assert [bool(ue["rbs"]) for ue in ues] == [ue["present"] for ue in ues] == [1, 0, 1, 1]
    bring_back(cell, "ue-2", fault)
    assert cell.out.next_epoch(whole)["ues"][1]["rbs"]
    cell.stop()
    assert cell.out.events() == [("ue-2", "lost"), ("ue-2", "back")]
    assert "warning: lost during the run: ue-2" in cell.launcher.stderr


@FAULTS
def test_the_ues_of_a_lost_relay_move_to_another_until_it_rejoins(processes, fault):
    cell = Launched(processes)
    cell.out.signal("relay-1", fault)
    cell.out.next_epoch(lambda result: all(ue["relay"] == 2 and ue["rbs"] for ue in result["ues"]))
    bring_back(cell, "relay-1", fault)
    assert [ue["relay"] for ue in cell.out.next_epoch(whole)["ues"]] == [1, 1, 2, 2]
    cell.stop()
    assert cell.out.events() == [("relay-1", "lost"), ("relay-1", "back")]


def test_the_others_finish_the_epoch_in_which_a_relay_dies(processes, tmp_path):
    scenario = write_scenario(tmp_path, epochs=2, node_timeout_s=2, delay_ms=5)
    run = processes.start("relaycell", "run", scenario, "--no-report")
    out = Output(tmp_path / "out")
    run.says("round 1:")
    out.signal("relay-2", signal.SIGKILL)
    assert "warning: lost during the run: relay-2" in run.ends(0).stderr
    out.check_sound()
    first, second = out.epochs()
    assert first["converged"] and second["converged"]
    assert [bool(ue["rbs"]) for ue in first["ues"]] == [True] * 8 + [False] * 8 + [True] * 8
    gain = cell_of().channel.mean_ue_to_relay[8:16]
    assert [ue["relay"] for ue in second["ues"][8:16]] == [1 if a > c else 3 for a, _, c in gain]


@FAULTS
def test_a_lost_bus_is_found_again_and_changes_no_result(processes, fault):
    cell = Launched(processes)
    cell.out.signal("x2bus", fault)
    cell.launcher.says("x2bus lost")
    bring_back(cell, "x2bus", fault)
    until(lambda: ("x2bus", "back") in cell.out.events(), "the bus's return")
    cell.stop()
    assert cell.out.events() == [("x2bus", "lost"), ("x2bus", "back")]
    assert_undisturbed(cell.out.epochs()[-1])


def assert_undisturbed(result):
    assert essence(result) == essence(relaycell.simulate(epochs=result["epoch"], **SMALL).to_dict())


def test_a_frozen_enb_is_waited_for(processes):
    cell = Launched(processes)
    cell.out.signal("enb", signal.SIGSTOP)
    cell.launcher.says("waiting for the eNB", times=len(SMALL_MEMBERS))
    cell.out.signal("enb", signal.SIGCONT)
    cell.out.next_epoch()
    cell.stop()
    assert_undisturbed(cell.out.epochs()[-1])


def test_a_restarted_enb_carries_on_after_its_last_recorded_epoch(processes):
    cell = ByHand(processes, epochs=12, epoch_interval_s=0.2).start("enb", *SMALL_MEMBERS)
    cell.nodes["enb"].says("epoch 2:")
    cell.nodes["enb"].signal(signal.SIGKILL)
    cell.nodes["enb"].ends(-signal.SIGKILL)
    before = cell.out.epochs()
    cell.start("enb").ends(0)
    cell.out.check_sound()
    epochs = cell.out.epochs()
    assert (epochs[: len(before)], len(epochs)) == (before, 12)
    assert cell.out.events() == [("enb", "restarted")]
    assert_undisturbed(epochs[-1])


def test_the_launcher_tells_how_to_restart_its_enb(processes):
    cell = Launched(processes)
    cell.out.signal("enb", signal.SIGKILL)
    cell.launcher.says("to go on, start: ")
    command = cell.launcher.stderr.split("to go on, start: ")[1].splitlines()[0]
    enb = processes.start(*shlex.split(command))
    assert_undisturbed(cell.out.next_epoch(lambda result: result["events"]))
    enb.signal(signal.SIGTERM)
    enb.ends(0)
    cell.launcher.ends(0)


@FAULTS
@pytest.mark.parametrize(("name", "named"), [("enb", "the eNB at"), ("x2bus", "the X2 bus")])
def test_a_bus_or_enb_that_stays_away_is_named(processes, name, named, fault):
    cell = Launched(processes, give_up_s=2)
    cell.out.signal(name, fault)
    errors = [line for line in cell.launcher.ends(1, 20).stderr.splitlines() if "error" in line]
    assert errors and all(named in line for line in errors)
    assert all(result["audit"]["clean"] for result in cell.out.epochs())


def test_every_node_exits_1_when_the_bus_stays_away(processes):
    cell = ByHand(processes, epochs=0, node_timeout_s=1, give_up_s=2).start("enb", *SMALL_MEMBERS)
    cell.nodes["enb"].says("epoch 1:")
    bus = cell.nodes.pop("x2bus")
    bus.signal(signal.SIGKILL)
    cell.ends(1)
    assert all(re.search("error: .*the X2 bus", node.stderr) for node in cell.nodes.values())


def test_a_node_restarted_at_once_takes_its_id_over(processes):
    cell = Launched(processes, node_timeout_s=4)
    cell.out.signal("ue-1", signal.SIGKILL)
    cell.restart("ue-1")
    cell.out.next_epoch(lambda result: whole(result) and ("ue-1", "back") in cell.out.events())
    cell.stop()
    assert ("ue-1", "refused") not in cell.out.events()


def test_a_slow_solver_is_not_taken_for_dead(cli, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time, relaycell\n"
        "class Slow(relaycell.Allocator):\n"
        "    def allocate(self, turn):\n"
        "        end = time.monotonic() + 3 * (self.view.relay_id == 1)\n"
        "        while time.monotonic() < end: pass\n"
        "        return turn.last\n"
    )
    scenario = write_scenario(tmp_path, node_timeout_s=1, give_up_s=1, **SMALL)
    cli("run", scenario, "--allocator", "slow:Slow", "--no-report")
    (result,) = Output(tmp_path / "out").epochs()
    assert whole(result) and not result["events"]
    assert result["transport"]["seconds"] > 3
