"""Runs one node's state machine as a process: the only place with sockets and a clock."""

import os
import resource
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cellcore.errors import CellError, InputError
from cellcore.protocol.events import (
    Alarm,
    Compute,
    Connect,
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
from cellcore.transport import addresses
from cellcore.transport.addresses import Address, parse_address, resolve
from cellcore.transport.keys import read_key
from cellcore.transport.signals import Wakeup
from cellcore.transport.sockets import Sockets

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


class Shell:
    """Listens as soon as it is made, so that a taken port is found before anything is written."""

    def __init__(self, wiring: Wiring, listens_on: Port | None, wakeup: Wakeup) -> None:
        if wiring.key is not None and wiring.no_auth:
            raise InputError("give --key or --no-auth, not both")
        if not wiring.wait_s > 0:
            raise InputError(f"--wait {wiring.wait_s}: give a number of seconds above 0")
        enb = None if wiring.enb is None else parse_address("--enb", wiring.enb, addresses.ENB_PORT)
        if enb is not None and not enb.port:
            raise InputError(f"--enb {enb}: give the port on which the eNB listens")
        host = sentence(socket.gethostname())[:255]
        # A routing id must not start with a zero byte.
        self.identity = Identity(str(enb), b"n" + os.urandom(15), host, os.getpid(), wiring.wait_s)
        self.addresses: tuple[str, ...] = ()
        self._wakeup, self._lifeline = wakeup, wiring.lifeline
        self._inbox: deque[Event] = deque()
        self._notices: list[Notice] = []
        self._sockets = Sockets(None if wiring.key is None else read_key(wiring.key))
        try:
            if listens_on is not None:
                self._listen(wiring, listens_on, enb)
        except BaseException:
            self._sockets.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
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
        raise_file_limit()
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
                self._notices.append(Notice("warning", advice))

    def run(self, node: Node, listener: Listener) -> Exit:
        """Run until the node exits. A listener that raises CellError makes it fail."""
        sockets, inbox, signals = self._sockets, self._inbox, self._wakeup.received
        clock = time.monotonic
        offset = time.time() - clock()  # so that the traces of all hosts have one time axis
        for notice in self._notices:
            listener(notice)
        for fd in filter(None, (self._wakeup.fd, self._lifeline)):
            sockets.watch(fd)

        def handle(event: Event) -> Exit | None:
            for instruction in node.handle(event, clock() + offset):
                if type(instruction) is Send:
                    sockets.send(instruction)
                elif isinstance(instruction, Connect):
                    sockets.connect(instruction)
                elif isinstance(instruction, Compute):
                    threading.Thread(target=self._compute, args=[instruction], daemon=True).start()
                elif isinstance(instruction, Exit):
                    return instruction
                elif isinstance(instruction, Notice | Output):
                    try:
                        listener(instruction)
                    except CellError as error:
                        inbox.append(Shutdown(str(error)))
            return None

        inbox.append(Started(self.addresses))
        while True:
            if signals:
                signals.clear()
                inbox.append(Shutdown())
            while inbox:
                if end := handle(inbox.popleft()):
                    return end
            for arrival in sockets.receive():
                if end := handle(arrival):
                    return end
            if node.wake_at <= clock() + offset and (end := handle(Alarm())):
                return end
            for fd in sockets.wait(0 if inbox else node.wake_at - clock() - offset):
                if fd == self._lifeline:
                    sockets.unwatch(fd)
                    inbox.append(Shutdown())
                else:
                    self._wakeup.clear()

    def _compute(self, job: Compute) -> None:
        self._inbox.append(job.run())
        self._wakeup.ring()


def raise_file_limit() -> int:
    """Allow as many open files as the system will, and return that number."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 10_000 if hard == resource.RLIM_INFINITY else min(hard, 10_000)
    if 0 <= soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    return max(soft, wanted)
