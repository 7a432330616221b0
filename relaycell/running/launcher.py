"""Starts every node of a cell as a process on this machine, and sees them all end."""

import json
import os
import shlex
import signal
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from cellcore.channel.cell import Cell
from cellcore.config.errors import CellError
from cellcore.config.rules import relay_name, ue_name
from cellcore.config.settings import Scenario
from cellcore.gateway.plan import GatewayPlan
from cellcore.host.addresses import LOOPBACK, parse_address, resolve
from cellcore.host.children import Children
from cellcore.host.command import say
from cellcore.host.entry import INTERRUPTED
from cellcore.host.signals import Wakeup
from cellcore.protocol.member import Identity, Member
from cellcore.protocol.messages import BUS, ENB
from cellcore.transport.serve import serve
from cellcore.transport.shell import Wiring
from relay_node.machine import RelayNode
from relaycell.results.folder import TRACKS
from relaycell.running.memory import check_memory
from ue_agent.live import LiveUe
from ue_agent.machine import UeNode
from x2bus.machine import Bus

ORDERLY_S = 0.5  # for the eNB's stop to reach the others, before they are told directly
GRACE_S = 2.0  # after that, before they are killed
REPORT_S = 60.0  # for the eNB to write the report of a run that was stopped

OnReady = Callable[[str, Path], None]  # the eNB's address and output folder
ServeEnb = Callable[[Cell, Wiring, Wakeup, OnReady], int]


class Launcher:
    """Only the eNB's process builds the cell, so no other node inherits the channel."""

    def __init__(
        self,
        scenario: Scenario,
        wiring: Wiring,
        serve_enb: ServeEnb,
        enb_options: list[str],
        gates: Mapping[int, GatewayPlan],
    ) -> None:
        self._scenario, self._serve_enb, self._enb_options = scenario, serve_enb, enb_options
        self._gates = gates  # by UE id
        self._children = Children()
        self._wiring = replace(wiring, lifeline=self._children.lifeline)
        self._folder = Path()
        self._relays: list[str] = []
        self._mourned: set[str] = set()

    def run(self, build: Callable[[], Cell]) -> int:
        children = self._children
        try:
            self._start(build)
            code = self._watch()
            if code == CellError.exit_code and self._every_relay_killed():
                raise CellError(children.deaths(self._relays))
        finally:
            self._wind_down()
        if requests := children.stop_requests:
            enb_code = max(children.codes[ENB], 0)
            return enb_code or interrupted_code(requests[0], self._scenario.endless)
        return code

    def _start(self, build: Callable[[], Cell]) -> None:
        children, (reader, writer) = self._children, os.pipe()
        children.fork(ENB, partial(self._be_enb, build, writer))
        os.close(writer)
        with open(reader, "rb") as pipe:
            while not children.wait(also=reader):
                if children.stop_requests:
                    children.kill_all()  # it has nothing to record yet
            message = pipe.readline()
        if not message:
            children.wait_for(lambda: not children.running, GRACE_S)
            if children.codes.get(ENB, -1) < 0 and not children.stop_requests:
                outright = children.codes.get(ENB) == -signal.SIGKILL
                guess = ", perhaps for lack of memory" * outright
                raise CellError(f"{children.deaths([ENB]) or 'enb failed'} as it started{guess}")
            return
        self._address, folder, relays, ues = json.loads(message)
        self._folder = Path(folder)
        host, port = parse_address("--listen", self._address)
        near = LOOPBACK if resolve(host).is_unspecified else host
        self._wiring = replace(self._wiring, enb=f"{near}:{port}", listen=host)
        self._fork(BUS, Bus, Bus)
        plug_ins = [self._scenario.allocator, self._scenario.scheduler or ""]
        for relay in range(1, relays + 1):
            self._relays.append(relay_name(relay))
            self._fork(relay_name(relay), RelayNode, partial(RelayNode, relay, plug_ins=plug_ins))
        for ue in range(1, ues + 1):
            gate = self._gates.get(ue)
            self._fork(ue_name(ue), UeNode, partial(LiveUe if gate else UeNode, ue), gate)

    def _be_enb(self, build: Callable[[], Cell], pipe: int, wakeup: Wakeup) -> int:
        cell = build()
        channel = cell.channel
        check_memory(channel.relays, channel.ues, channel.rbs)

        def on_ready(address: str, folder: Path) -> None:
            message = json.dumps([address, str(folder), channel.relays, channel.ues])
            os.write(pipe, f"{message}\n".encode())

        return self._serve_enb(cell, self._wiring, wakeup, on_ready)

    def _fork(
        self,
        name: str,
        kind: type[Member],
        make: Callable[[Identity], Member],
        gate: GatewayPlan | None = None,
    ) -> None:
        if not self._children.stop_requests:
            body = partial(
                serve, make, kind.listens_on, replace(self._wiring, gate=gate), alone=False
            )
            self._children.fork(name, body)

    def _watch(self) -> int:
        """Wait until the run is over, and return its exit code."""
        children = self._children
        while not children.stop_requests:
            codes = children.codes
            if codes.get(ENB, -1) >= 0:
                return codes[ENB]
            if any(codes.values()) and not (self._folder / "nodes.json").exists():
                failed = next(name for name, code in codes.items() if code)
                how = children.deaths(codes) or f"{failed} ended"
                raise CellError(f"{how} before the cell had formed")
            if codes and children.frozen >= children.running.keys():
                if ENB in children.frozen and not any(codes.values()):
                    return 1
                # The eNB is not ours any more, so the others' exit codes tell how it ended.
                return max([code for code in codes.values() if code >= 0], default=1)
            self._tell_deaths()
            children.wait()
        return 0

    def _tell_deaths(self) -> None:
        """Other nodes only hear silence. The launcher knows the signal."""
        dead = [name for name in self._children.codes if name not in self._mourned]
        self._mourned.update(dead)
        if deaths := self._children.deaths(dead):
            advice = f"; to go on, start: {self._restart()}" if ENB in dead else ""
            say(f"relaycell: warning: {deaths}{advice}")

    def _every_relay_killed(self) -> bool:
        return bool(self._relays) and all(self._children.codes.get(r, 0) < 0 for r in self._relays)

    def _restart(self) -> str:
        folder, wiring = self._folder, self._wiring
        words = ["enb", folder / "scenario.toml", "--channels", folder / "channels.npz"]
        words += ["--mobility", folder / TRACKS] * (folder / TRACKS).exists()
        words += ["--listen", self._address, "--out", folder]
        words += ["--key", wiring.key] if wiring.key else ["--no-auth"] * wiring.no_auth
        words += self._enb_options
        return shlex.join(map(str, words))

    def _wind_down(self) -> None:
        """A second Ctrl-C cuts all waiting short."""
        children = self._children
        members = children.running.keys() - {ENB}
        children.signal([ENB], signal.SIGTERM)
        children.signal(children.running, signal.SIGCONT)
        if ENB in children.running:
            children.wait_for(lambda: members.isdisjoint(children.running), ORDERLY_S)
        children.signal(members, signal.SIGTERM)
        children.wait_for(lambda: members.isdisjoint(children.running), GRACE_S)
        children.signal(members, signal.SIGKILL)
        children.wait_for(lambda: not children.running, REPORT_S)
        unfinished = ENB in children.running
        children.kill_all()
        if unfinished and self._relays:
            again = shlex.join(["relaycell", "report", str(self._folder)])
            say(f"relaycell: warning: the eNB had no time to finish; for the report, run: {again}")


def interrupted_code(signal_number: int, endless: bool) -> int:
    """Ctrl-C is how an endless run is meant to end. In any other, it must stop a script's loop."""
    return INTERRUPTED if signal_number == signal.SIGINT and not endless else 0
