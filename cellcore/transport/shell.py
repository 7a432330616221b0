"""Runs one node's state machine as a process: the only place with sockets and a clock."""

import os
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cellcore.config.errors import CellError, InputError
from cellcore.gateway.gateway import Gateway
from cellcore.gateway.plan import GatewayPlan
from cellcore.host import addresses
from cellcore.host.addresses import Address, parse_address, resolve
from cellcore.host.signals import Wakeup
from cellcore.host.system import ADVICE_ON_FILES, out_of_files, require_files
from cellcore.protocol.events import (
    Admit,
    Alarm,
    Compute,
    Connect,
    Deliver,
    Event,
    Exit,
    Notice,
    Output,
    Port,
    Send,
    Shutdown,
    Started,
)
from cellcore.protocol.member import FIRST_WAIT_S, Identity
from cellcore.protocol.messages import sentence
from cellcore.protocol.node import Node
from cellcore.transport.keys import CellKey, read_key
from cellcore.transport.sockets import Sockets, files_needed

Listener = Callable[[Notice | Output], None]


@dataclass(frozen=True)
class Wiring:
    """A node's network options, as the user typed them."""

    enb: str | None  # None for the eNB itself
    listen: str = addresses.LOOPBACK
    advertise: str | None = None
    key: Path | None = None
    no_auth: bool = False
    wait_s: float = FIRST_WAIT_S
    lifeline: int | None = None  # a pipe that closes when the launcher has gone
    gate: GatewayPlan | None = None  # of a UE with real traffic

    def checked(self) -> tuple[Address | None, CellKey | None]:
        """The eNB's address and the key. Raises InputError for a bad option."""
        if self.key is not None and self.no_auth:
            raise InputError("give --key or --no-auth, not both")
        if not self.wait_s > 0:
            raise InputError(f"--wait {self.wait_s}: give a number of seconds above 0")
        enb = None if self.enb is None else parse_address("--enb", self.enb, addresses.ENB_PORT)
        if enb is not None and not enb.port:
            raise InputError(f"--enb {enb}: give the port on which the eNB listens")
        return enb, None if self.key is None else read_key(self.key)


class Shell:
    """Listens as soon as it is made, so that a taken port is found before anything is written."""

    def __init__(
        self, wiring: Wiring, listens_on: Port | None, wakeup: Wakeup, peers: int = 0
    ) -> None:
        """`peers` is how many nodes will connect to this one, if that is known."""
        enb, key = wiring.checked()
        who = f"the eNB of a cell of {peers + 1:,} nodes" if peers else "this node"
        require_files(who, files_needed(listens_on, enb is None, key is not None) + peers)
        host = sentence(socket.gethostname())[:255]
        # A routing id must not start with a zero byte.
        self.identity = Identity(str(enb), b"n" + os.urandom(15), host, os.getpid(), wiring.wait_s)
        self.addresses: tuple[str, ...] = ()
        self._wakeup, self._lifeline = wakeup, wiring.lifeline
        self._inbox: deque[Event] = deque()
        self._notices: list[Notice] = []
        self._warned: set[str] = set()
        self._sockets = Sockets(key, wakeup.ring, self._warn)
        self._gate: Gateway | None = None
        try:
            if wiring.gate is not None:
                self._gate = Gateway(wiring.gate, self._warn)
                self._notices += [Notice("info", text) for text in self._gate.directions]
            if listens_on is not None:
                self._listen(wiring, listens_on, enb)
        except BaseException:
            self._sockets.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._gate is not None:
            self._gate.close()
        self._sockets.close()

    def _listen(self, wiring: Wiring, port: Port, enb: Address | None) -> None:
        listen = parse_address("--listen", wiring.listen, addresses.ENB_PORT if enb is None else 0)
        local = resolve(listen.host).is_loopback
        if not local and wiring.key is None and not wiring.no_auth:
            raise InputError(
                f"--listen {wiring.listen} reaches beyond loopback: give --key FILE "
                "(`relaycell keygen` makes one), or --no-auth to let anyone in"
            )
        if wiring.advertise is not None:
            told = parse_address("--advertise", wiring.advertise)
        else:
            told = Address(addresses.reachable_host(listen.host, enb) if enb else listen.host, 0)
        numbers = self._sockets.listen(port, listen, is_enb=enb is None)
        self.addresses = tuple(
            str(Address(told.host, told.port + index if told.port else number))
            for index, number in enumerate(numbers)
        )
        where = " and ".join(f"{listen.host}:{number}" for number in numbers)
        self._notices.append(Notice("detail", f"listening on {where}"))
        with suppress(InputError):  # the eNB's name need not resolve yet
            if local and enb and not wiring.advertise and not resolve(enb.host).is_loopback:
                advice = "nodes on other hosts cannot reach this one; give --listen 0.0.0.0"
                self._warn("loopback", advice)

    def _warn(self, reason: str, text: str) -> None:
        if reason not in self._warned:
            self._warned.add(reason)
            self._notices.append(Notice("warning", text))

    def run(self, node: Node, listener: Listener) -> Exit:
        """Run until the node exits. A listener that raises CellError makes it fail.

        The listener hears of an event after its messages have gone out, so that other nodes do
        not wait while this one writes to a disk or a terminal.
        """
        sockets, inbox, signals = self._sockets, self._inbox, self._wakeup.received
        clock = time.monotonic
        offset = time.time() - clock()  # so that the traces of all hosts have one time axis
        gate = self._gate
        for fd in filter(None, (self._wakeup.fd, self._lifeline, gate.fileno() if gate else None)):
            sockets.watch(fd)

        def handle(event: Event) -> Exit | None:
            end = None
            said: list[Notice | Output] = []
            for instruction in node.handle(event, clock() + offset):
                if type(instruction) is Send:
                    sockets.send(instruction)
                elif isinstance(instruction, Connect):
                    sockets.connect(instruction)
                elif isinstance(instruction, Compute):
                    threading.Thread(target=self._compute, args=[instruction], daemon=True).start()
                elif isinstance(instruction, Exit):
                    end = instruction
                    said += gate.last_words() if gate else []
                    break
                elif isinstance(instruction, Notice | Output):
                    said.append(instruction)
                elif isinstance(instruction, Admit | Deliver) and gate is not None:
                    gate.obey(instruction)
            for each in said:
                try:
                    listener(each)
                except CellError as error:
                    inbox.append(Shutdown(str(error)))
            return end

        inbox.append(Started(self.addresses))
        while True:
            while self._notices:
                listener(self._notices.pop(0))
            if signals:
                signals.clear()
                inbox.append(Shutdown())
            while inbox:
                if end := handle(inbox.popleft()):
                    return end
            for arrival in sockets.receive():
                if end := handle(arrival):
                    return end
            if node.wake_at <= clock() + offset:
                if end := handle(Alarm()):
                    return end
                if self.addresses and out_of_files():
                    self._warn("files", f"no more nodes can connect to this one; {ADVICE_ON_FILES}")
            wake_at = node.wake_at
            if gate is not None:
                if offered := gate.serve(clock() + offset):
                    inbox.append(offered)
                wake_at = min(wake_at, gate.wake_at)
            for fd in sockets.wait(0 if inbox or self._notices else wake_at - clock() - offset):
                if fd == self._lifeline:
                    sockets.unwatch(fd)
                    inbox.append(Shutdown())
                elif fd == self._wakeup.fd:
                    self._wakeup.clear()

    def _compute(self, job: Compute) -> None:
        self._inbox.append(job.run())
        self._wakeup.ring()
