"""A cell on a simulated clock whose messages are delayed, and whose nodes crash or stall."""

import random

from timed import check_books

from cellcore.protocol.events import Alarm, Arrival, Output
from cellcore.scoring.result import Epoch
from enb.machine import Enb
from relay_node.machine import RelayNode
from relaycell.running.in_process import InProcessNetwork, populate
from ue_agent.machine import UeNode
from x2bus.machine import Bus


class Stormy(InProcessNetwork):
    """Delays messages and computing on top of what the nodes emulate, and freezes nodes."""

    def __init__(self, chance, cell, real_time=False):
        super().__init__()
        self.chance, self.cell, self._real_time = chance, cell, real_time
        self.jitter_s = chance.choice([0.001, 0.01, 0.1])
        self.thaws = {}
        self._unread = {}  # by stalled node and link: what came in on the latest connection
        self.results, self.formed = [], False

    def carry(self, sender, receiver, arrival):
        self.post(receiver, arrival, self.jitter_s * self.chance.random())

    def compute(self, node, job):
        self.post(node, job.run(), self.chance.choice([0, 0, 0.01, 0.3]))

    def stall(self, name, seconds):
        """Unlike a frozen node, it loses what it has not read from a peer that dials again."""
        node = self.nodes[name]
        self.thaws[node], self._unread[node] = self.now + seconds, {}

    def _connect(self, node, connect):
        super()._connect(node, connect)
        server = self.nodes.get(connect.addresses[0].rpartition(":")[0])
        if connect.link and (lost := self._unread.get(server, {}).pop(connect.link, None)):
            self._later = sorted(each for each in self._later if id(each[3]) not in lost)

    def deliver(self, node, event):
        if (thaw := self.thaws.get(node, 0)) > self.now:
            if node in self._unread and isinstance(event, Arrival):
                self._unread[node].setdefault(event.link, {})[id(event)] = event
            if isinstance(event, Alarm):
                self._alarms[node] = self.now + (thaw - self.now)
            self.post(node, event, thaw - self.now)
            return []
        return super().deliver(node, event)

    def play(self, until_s):
        for _, said in self.run(until_s):
            if isinstance(said, Output) and said.kind == "result":
                self.results.append(said.value.stored())
            self.formed |= isinstance(said, Output) and said.kind == "nodes"

    def restart(self, name):
        kind, _, number = name.partition("-")
        if name == "enb":
            history = [Epoch(**result) for result in self.results]
            self.start(Enb(self.cell, self.identity(), False, history, True, self._real_time))
        elif name == "x2bus":
            self.start(Bus(self.identity()))
        else:
            self.start({"relay": RelayNode, "ue": UeNode}[kind](int(number), self.identity()))

    def form(self, enb_stall_s=0):
        scenario = self.cell.scenario
        populate(self, self.cell, False, [scenario.allocator, scenario.scheduler])
        if enb_stall_s:
            self.play(0.0)
            self.stall("enb", enb_stall_s)
        while not self.formed:
            self.play(self.now + 0.01)

    def record(self, epochs):
        while len(self.results) < epochs:
            assert self.nodes
            self.play(self.now + 0.001)


def with_crash(cell, name, seed, away_s=None, end_ms=800, jitter_s=0.01, after=3, within_s=0.2):
    """The epochs of a cell whose node `name` dies within `within_s` of the first `after` epochs.

    The node starts again after `away_s`, or never. The books must balance up to `end_ms`.
    """
    network = Stormy(random.Random(seed), cell)
    network.jitter_s = jitter_s
    network.form()
    network.record(after)
    network.play(network.now + network.chance.random() * within_s)
    del network.nodes[name]
    if away_s is not None:
        network.play(network.now + away_s)
        network.restart(name)
    network.play(network.now + 1000)
    check_books(network.results)
    assert network.results[-1]["end_ms"] == end_ms
    return network.results
