"""Runs the nodes' state machines in one process, over a queue and on a simulated clock."""

import gc
import heapq
import math
import time
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count

from cellcore.allocation.registry import CENTRAL
from cellcore.channel.cell import Cell
from cellcore.config.errors import CellError, InputError
from cellcore.protocol.events import (
    Alarm,
    Arrival,
    Compute,
    Connect,
    Event,
    Exit,
    Instruction,
    Notice,
    Output,
    Send,
    Started,
)
from cellcore.protocol.member import Identity
from cellcore.protocol.messages import BUS, ENB
from cellcore.protocol.node import Node
from cellcore.scoring.result import Epoch
from enb.machine import Enb
from relay_node.machine import RelayNode
from relaycell.central import central_results
from ue_agent.machine import UeNode
from x2bus.machine import Bus

_YOUNG_OBJECTS = 50_000  # more than an epoch of 240 UEs makes


class InProcessNetwork:
    """A network and a clock for nodes in one process.

    A frame comes with its message, so none is decoded. A node's
    address is its name. Time passes when no message is under way, and by `step_s` for each event,
    which lets a trace show their order.
    """

    def __init__(self, step_s: float = 0.0) -> None:
        self.now = 0.0
        self._step_s = step_s
        self.nodes: dict[str, Node] = {}
        self.exits: dict[str, Exit] = {}
        self._queue: deque[tuple[Node, Event]] = deque()
        self._later: list[tuple[float, int, Node, Event]] = []
        self._alarms: dict[Node, float] = {}
        self._order = count()
        # (node, port) → (server, link), and back
        self._upstream: dict[tuple[Node, str], tuple[str, bytes]] = {}
        self._clients: dict[tuple[str, bytes], tuple[Node, Connect]] = {}
        self._subscribers: dict[str, Node] = {}

    def identity(self) -> Identity:
        number = next(self._order)
        return Identity(enb=f"{ENB}:1", token=b"n%d" % number, host="in-process", pid=0)

    def start(self, node: Node) -> None:
        self.nodes[node.name] = node
        self.exits.pop(node.name, None)
        ports = {None: 0, "server": 1, "x2": 2}[node.listens_on]
        self._queue.append((node, Started((f"{node.name}:1",) * ports)))

    def post(self, node: Node, event: Event, delay_s: float = 0.0) -> None:
        if delay_s > 0:
            heapq.heappush(self._later, (self.now + delay_s, next(self._order), node, event))
        else:
            self._queue.append((node, event))

    def run(self, until_s: float = math.inf) -> Iterator[tuple[str, Notice | Output]]:
        """Yield what nodes say and record, until all have exited or the clock reaches a time."""
        while self.nodes:
            if self._queue:
                node, event = self._queue.popleft()
                self.now += self._step_s
            elif self._later and self._later[0][0] <= until_s:
                at, _, node, event = heapq.heappop(self._later)
                self.now = max(at, self.now)
                if isinstance(event, Alarm):
                    if self._alarms.get(node) != at:
                        continue
                    del self._alarms[node]
            else:
                self.now = until_s
                return
            for instruction in self.deliver(node, event):
                if type(instruction) is Send:
                    self._route(node, instruction)
                elif isinstance(instruction, Connect):
                    self._connect(node, instruction)
                elif isinstance(instruction, Compute):
                    self.compute(node, instruction)
                elif isinstance(instruction, Exit):
                    self.exits[node.name] = instruction
                    del self.nodes[node.name]
                    break
                elif isinstance(instruction, Notice | Output):
                    yield node.name, instruction

    def deliver(self, node: Node, event: Event) -> list[Instruction]:
        if self.nodes.get(node.name) is not node:
            return []
        instructions = node.handle(event, self.now)
        if node.wake_at < self._alarms.get(node, math.inf):
            self._alarms[node] = at = max(node.wake_at, self.now)
            heapq.heappush(self._later, (at, next(self._order), node, Alarm()))
        return instructions

    def compute(self, node: Node, job: Compute) -> None:
        self.post(node, job.run())

    def carry(self, sender: Node, receiver: Node, arrival: Arrival) -> None:
        self._queue.append((receiver, arrival))

    def _connect(self, node: Node, connect: Connect) -> None:
        key = (connect.addresses[0].rpartition(":")[0], connect.link)
        self._upstream[node, connect.port] = key
        if connect.port == "x2":
            self._subscribers[node.name] = node
        else:
            self._clients[key] = node, connect

    def _route(self, node: Node, send: Send) -> None:
        if send.port == "server":
            if client := self._clients.get((node.name, send.link)):
                receiver, connect = client
                if self._upstream[receiver, connect.port] == (node.name, send.link):
                    self.carry(node, receiver, Arrival(connect.port, b"", send.frame, send.message))
        elif node.name == BUS and send.port == "x2":
            for receiver in self._subscribers.values():
                self.carry(node, receiver, Arrival("x2", b"", send.frame, send.message))
        else:
            name, link = self._upstream.get((node, send.port), ("", b""))
            if (server := self.nodes.get(name)) and server.listens_on:
                self.carry(node, server, Arrival(server.listens_on, link, send.frame, send.message))


def populate(board: InProcessNetwork, cell: Cell, trace: bool, plug_ins: Collection[str]) -> None:
    board.start(Enb(cell, board.identity(), trace))
    board.start(Bus(board.identity()))
    for relay in range(1, cell.channel.relays + 1):
        board.start(RelayNode(relay, board.identity(), plug_ins))
    for ue in range(1, cell.channel.ues + 1):
        board.start(UeNode(ue, board.identity()))


def run_in_process(
    cell: Cell, trace: bool = False, board: InProcessNetwork | None = None
) -> Iterator[tuple[str, Notice | Output]]:
    """Yield what the cell's nodes say and record. Raises an error if the cell fails.

    Nothing waits for `epoch_interval_s`: a simulated clock would fill it with heartbeats.
    """
    if cell.scenario.allocator in CENTRAL:
        for result in central_results(cell, results_of):
            yield ENB, Output("result", result)
        return
    with _fewer_collections():
        yield from _run_nodes(cell, trace, board or InProcessNetwork(1e-6 if trace else 0.0))


def _run_nodes(
    cell: Cell, trace: bool, board: InProcessNetwork
) -> Iterator[tuple[str, Notice | Output]]:
    cell = replace(cell, scenario=cell.scenario.changed(epoch_interval_s=0.0))
    populate(board, cell, trace, [cell.scenario.allocator, cell.scenario.scheduler or ""])
    yield from board.run()
    end = board.exits[ENB]
    if end.code:
        raise (InputError if end.code == InputError.exit_code else CellError)(end.reason)


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """What an epoch makes is freed by the next. Searching it for cycles would take a tenth of a
    large cell's time."""
    young, *older = gc.get_threshold()
    if not 0 < young < _YOUNG_OBJECTS:  # another run has seen to it, or the user has
        yield
        return
    gc.set_threshold(_YOUNG_OBJECTS, *older)
    try:
        yield
    finally:
        gc.collect(1)  # the run's nodes, which do form cycles
        gc.set_threshold(young, *older)


def paced(
    news: Iterator[tuple[str, Notice | Output]], interval_s: float
) -> Iterator[tuple[str, Notice | Output]]:
    """Sleep so that results come no closer than this on the wall clock."""
    due_at = 0.0
    for node, said in news:
        if isinstance(said, Output) and said.kind == "result":
            time.sleep(max(due_at - time.monotonic(), 0))
            due_at = time.monotonic() + interval_s
        yield node, said


def results_of(cell: Cell) -> Iterator[Epoch]:
    """The result of each epoch."""
    for _, said in run_in_process(cell):
        if isinstance(said, Output) and said.kind == "result":
            yield said.value
