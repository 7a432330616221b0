"""Containers of a timed run are killed, paused, restarted and cut off, as docs/hosts.md says.

One that was killed or cut off comes back with another address.
"""

import subprocess
from contextlib import contextmanager

import pytest
from cells import (
    SMALL,
    SMALL_MEMBERS,
    Output,
    until,
    whole,
    write_scenario,
)
from containers import BUILD_S, docker, inspect
from timed import check_books

pytestmark = pytest.mark.timeout(2 * BUILD_S)
SETTINGS = SMALL | {"duration_s": 0, "epoch_interval_s": 0.1, "node_timeout_s": 2}
FAULTS = ["kill", "pause", "disconnect"]


class ComposedCell:
    """The small cell under Compose, and a spare container that can take a node's address."""

    def __init__(self, engine, name):
        self.clone = engine.clone(name)
        self.clone.configure(write_scenario(self.clone.path, **SETTINGS))
        self.clone.run("up", "-d")
        self.out, self.containers = self.clone.out, self.clone.containers()
        self._network = self.clone.network
        self._spare = docker("run", "-d", f"--network={self._network}", engine.base, "sleep", "1d")
        docker("network", "disconnect", self._network, self._spare)
        self.out.next_epoch(whole)

    def will_say(self, name, text, times=1):
        """A function that waits until the node has said this so many times more."""

        def count():
            words = ["docker", "logs", self.containers[name]]
            return subprocess.run(words, capture_output=True, text=True).stderr.count(text)

        wanted = count() + times
        return lambda: until(lambda: count() >= wanted, f"{name} to say {text!r}")

    @contextmanager
    def without(self, name, fault):
        container, old = self.containers[name], self._address(self.containers[name])
        away, back = {
            "kill": (["kill"], ["start"]),
            "pause": (["pause"], ["unpause"]),
            "disconnect": [["network", verb, self._network] for verb in ("disconnect", "connect")],
        }[fault]
        docker(*away, container)
        try:
            yield
        finally:
            with self._taken(old):
                docker(*back, container)
        assert (self._address(container) == old) == (fault == "pause")

    @contextmanager
    def _taken(self, address):
        """The engine gives out the lowest free address, so this one needs taking only if it is."""
        docker("network", "connect", self._network, self._spare)
        if needed := self._address(self._spare) == address:
            yield
        docker("network", "disconnect", self._network, self._spare)
        if not needed:
            yield

    def _address(self, container):
        return inspect(container)["NetworkSettings"]["Networks"][self._network]["IPAddress"]

    @contextmanager
    def recovering(self, *events):
        """After the block come these events, and then every UE's bits are carried again."""
        before = len(self.out.events())
        yield
        until(lambda: set(events) <= set(self.out.events()[before:]), events)
        self.out.next_epoch(lambda e: whole(e) and all(ue["carried_bits"] for ue in e["ues"]))
        epochs = self.out.epochs()
        check_books(epochs)
        assert all(epoch["audit"]["clean"] for epoch in epochs)


@pytest.fixture(scope="class")
def cell(engine, request):
    request.addfinalizer(engine.clear)
    return ComposedCell(engine, request.cls.__name__.lower())


def lost_and_back(name):
    return (name, "lost"), (name, "back")


class TestWhatChangesNoResult:
    @pytest.mark.parametrize("fault", FAULTS)
    def test_the_bus_is_found_again(self, cell, fault):
        missed = cell.will_say("enb", "x2bus lost")
        with cell.recovering(*lost_and_back("x2bus")), cell.without("x2bus", fault):
            missed()

    def test_the_bus_is_restarted(self, cell):
        with cell.recovering(*lost_and_back("x2bus")):
            docker("restart", cell.containers["x2bus"])

    def test_a_killed_enb_carries_on(self, cell):
        with cell.recovering(("enb", "restarted")), cell.without("enb", "kill"):
            assert (cell.out.path / ".unfinished").exists()

    def test_a_paused_enb_is_waited_for(self, cell):
        missed = cell.will_say("ue-1", "waiting for the eNB")
        with cell.recovering(), cell.without("enb", "pause"):
            missed()

    def test_the_epochs_so_far_are_those_of_one_process(self, cell):
        epochs = cell.clone.epochs()
        write_scenario(cell.clone.path, **SMALL, duration_s=epochs[-1]["end_ms"] / 1000 + 1)
        alone = cell.clone.in_process("cell.toml")
        assert epochs == alone[: len(epochs)]


class TestWhatLosesNodes:
    @pytest.mark.parametrize("fault", FAULTS)
    def test_the_rest_go_on_without_a_ue(self, cell, fault):
        with cell.recovering(*lost_and_back("ue-2")), cell.without("ue-2", fault):
            ues = cell.out.next_epoch(lambda epoch: not whole(epoch))["ues"]
            assert [ue["present"] for ue in ues] == [True, False, True, True]
            assert not ues[1]["rbs"]

    @pytest.mark.parametrize(("fault", "relay"), [("kill", 1), ("pause", 2), ("disconnect", 1)])
    def test_a_relays_ues_move_to_the_other(self, cell, fault, relay):
        name, other = f"relay-{relay}", 3 - relay
        with cell.recovering(*lost_and_back(name)), cell.without(name, fault):
            cell.out.next_epoch(
                lambda e: all(ue["relay"] == other and ue["carried_bits"] for ue in e["ues"])
            )
        cell.out.next_epoch(
            lambda e: any(u["relay"] == relay and u["carried_bits"] for u in e["ues"])
        )

    @pytest.mark.parametrize("name", ["ue-3", "relay-2"])
    def test_a_restarted_node_rejoins(self, cell, name):
        with cell.recovering(*lost_and_back(name)):
            docker("restart", cell.containers[name])

    def test_an_enb_that_is_cut_off_loses_all_nodes_and_gets_them_back(self, cell):
        events = [event for name in SMALL_MEMBERS for event in lost_and_back(name)]
        missed = cell.will_say("enb", " lost: ", times=len(SMALL_MEMBERS))
        with cell.recovering(*events), cell.without("enb", "disconnect"):
            missed()

    def test_restarting_the_enb_ends_the_run_and_begins_another(self, cell):
        others = [cell.containers[name] for name in SMALL_MEMBERS]
        begun = cell.will_say("enb", "moved the earlier run")
        docker("restart", "-t", 60, cell.containers["enb"])
        assert set(docker("wait", *others).split()) == {"0"}
        begun()
        ended = Output(cell.out.path / "earlier/0001")
        ended.check_sound()
        assert (ended.path / "report.html").exists()
