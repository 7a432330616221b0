"""Cells for tests: in this process, or started by hand as users start them."""

import json
import os
import signal
import time

import psutil
import tomli_w
from processes import PATIENCE_S, free_address

from cellcore.config.settings import make_scenario
from cellcore.scenario.cell import build_cell
from relaycell.running import in_process

SMALL = {"relays": 2, "cues_per_relay": 1, "d2d_pairs_per_relay": 1, "rbs": 5}
SMALL_MEMBERS = ("x2bus", "relay-1", "relay-2", "ue-1", "ue-2", "ue-3", "ue-4")
ENDLESS = {"epochs": 0, "epoch_interval_s": 0.05, "node_timeout_s": 1.0}


def cell_of(**settings):
    return build_cell(make_scenario(settings))


def results_of(cell):
    """Each epoch as result.json holds it."""
    return (epoch.stored() for epoch in in_process.results_of(cell))


def essence(result):
    """A result without what depends on the network and the clock."""
    return {key: value for key, value in result.items() if key not in ("transport", "events")}


def write_scenario(folder, **settings):
    path = folder / "cell.toml"
    path.write_text(tomli_w.dumps(settings))
    return path


def until(condition, what):
    """Wait for something that only looking can tell, such as a new line in a file."""
    end = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < end, f"still waiting for {what}"
        time.sleep(0.01)
    return value


class Output:
    """An output folder, read while the cell runs."""

    def __init__(self, path):
        self.path = path

    def epochs(self):
        path = self.path / "epochs.jsonl"
        lines = path.read_text().splitlines(keepends=True) if path.exists() else []
        return [json.loads(line) for line in lines if line.endswith("\n")]

    def next_epoch(self, wanted=lambda result: True):
        """Wait for an epoch like this that is not recorded yet."""
        skip = len(self.epochs())
        return until(lambda: next(filter(wanted, self.epochs()[skip:]), None), "such an epoch")

    def nodes(self):
        path = self.path / "nodes.json"
        until(path.exists, path)
        return {node["name"]: node for node in json.loads(path.read_text())}

    def signal(self, name, number):
        pid = self.nodes()[name]["pid"]
        process = psutil.Process(pid)
        os.kill(pid, number)
        if number == signal.SIGSTOP:
            until(lambda: process.status() == psutil.STATUS_STOPPED, f"{name} to freeze")

    def events(self):
        return [(e["node"], e["event"]) for result in self.epochs() for e in result["events"]]

    def check_sound(self):
        epochs = self.epochs()
        assert [result["epoch"] for result in epochs] == list(range(1, len(epochs) + 1))
        assert all(result["audit"]["clean"] for result in epochs)
        assert json.loads((self.path / "result.json").read_text()) == epochs[-1]


def whole(result):
    return all(node["present"] for node in result["ues"] + result["relays"])


def command_of(name):
    kind, _, number = name.partition("-")
    return [{"relay": "relay-node", "ue": "ue-agent"}[kind], "--id", number] if number else [name]


class ByHand:
    """The small cell, each node from its own command."""

    def __init__(self, processes, options=(), **settings):
        self.address = free_address()
        self.out = Output(processes.cwd / "out")
        self.nodes = {}
        self._processes, self._options = processes, options
        self._scenario = write_scenario(processes.cwd, **SMALL | settings)

    def start(self, *names):
        for name in names:
            words = ["--enb", self.address]
            if name == "enb":
                words = [self._scenario, "--listen", self.address, "--no-report"]
            self.nodes[name] = self._processes.start(*command_of(name), *words, *self._options)
        return self

    def ends(self, code=0):
        for node in self.nodes.values():
            node.ends(code)


class Launched:
    """The small cell, from `relaycell run`, until it is stopped."""

    def __init__(self, processes, *options, **settings):
        scenario = write_scenario(processes.cwd, **SMALL | ENDLESS | settings)
        self.launcher = processes.start("relaycell", "run", scenario, "--no-report", *options)
        self.out = Output(processes.cwd / "out")
        self.address = self.out.nodes()["enb"]["addresses"][0]
        self.out.next_epoch(whole)
        self._processes, self._restarted = processes, []

    def start(self, name, *options):
        return self._processes.start(*command_of(name), "--enb", self.address, *options)

    def restart(self, name):
        self._restarted.append(self.start(name))

    def stop(self):
        self.launcher.signal(signal.SIGTERM)
        for process in (self.launcher, *self._restarted):
            process.ends(0)
        self.out.check_sound()
