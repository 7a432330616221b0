"""`--forward` for TCP. The stream is cut into segments, and held back while the queue is full.

Its opening and its end cross the cell as segments too, so the target is dialled in air time.
"""

import os
import socket
import struct
from contextlib import suppress
from functools import partial
from itertools import count

from cellcore.gateway.hub import (
    HEADER,
    MAX_CONNECTIONS,
    READ,
    WRITE,
    Hub,
    Listener,
    dialling,
    listening,
)
from cellcore.gateway.plan import Forward

OVERHEAD_BYTES = 40  # the headers of IPv4 and TCP
SEGMENT_BYTES = 1460
_MOST_WAITING_BYTES = 2**18  # for a program that reads slowly, before its peer is held back

OPEN, DATA, END, RESET = range(4)


def _prepare(peer: socket.socket) -> None:
    """Closing resets it, so a stream that is cut short never looks whole, even after a SIGKILL."""
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class Side:
    """One of a connection's two sockets, and what waits to be written to it."""

    def __init__(self, peer: socket.socket | None) -> None:
        self.socket = peer
        self.waiting = bytearray()
        self.read_all = False  # it has ended, or failed
        self.ending: int | None = None  # how the other side did, once that is known here
        self.written_all = self.failed = False

    def read(self, size: int) -> tuple[int, bytes] | None:
        assert self.socket is not None
        try:
            data = self.socket.recv(size)
        except BlockingIOError:
            return None
        except OSError:
            self.failed, data = True, b""
        self.read_all = not data
        return DATA if data else RESET if self.failed else END, data

    def take(self, kind: int, data: bytes) -> None:
        self.waiting += data
        if kind in (END, RESET):
            self.ending = kind

    def write(self) -> None:
        assert self.socket is not None
        try:
            del self.waiting[: self.socket.send(self.waiting) if self.waiting else 0]
            if self.ending == END and not self.waiting and not self.written_all:
                self.socket.shutdown(socket.SHUT_WR)
        except BlockingIOError:
            return
        except OSError:
            self.failed = True
        self.written_all = self.ending is not None and not self.waiting


class Connection:
    def __init__(self, door: "TcpListener", number: int, client: socket.socket) -> None:
        self._door, self._hub, self._number = door, door.hub, number
        self.near, self.far = Side(client), Side(None)
        self._connected = False
        self._returning_bytes = 0
        self._reset_sent: set[Side] = set()
        self._offer(OPEN, b"")

    def arrange(self) -> None:
        near, far = self.near, self.far
        self._pass_on_failures()
        reset = any(
            side.ending == RESET and (side.failed or not side.waiting) for side in (near, far)
        )
        if reset or (near.written_all and far.written_all):
            self._door.forget(self._number)
            self.close(reset)
            return
        takes = self._door.has_room and len(far.waiting) < _MOST_WAITING_BYTES
        self._hub.want(near.socket, _events(near, takes), self._on_near)
        if far.socket is not None:
            takes = len(near.waiting) + self._returning_bytes < _MOST_WAITING_BYTES
            events = _events(far, takes) if self._connected or far.failed else WRITE
            self._hub.want(far.socket, events, self._on_far)

    def let_out(self, kind: int, data: bytes) -> None:
        if kind != OPEN:
            self.far.take(kind, b"" if self.far.failed else data)
        elif self.far.socket is None:
            try:
                self.far.socket = dialling(self._door.forward)
                _prepare(self.far.socket)
            except OSError as error:
                self._refused(error.errno or 0)

    def close(self, reset: bool) -> None:
        """A reset tells the programs that the stream is not whole."""
        for side in (self.near, self.far):
            if side.socket is not None:
                self._hub.want(side.socket, 0)
                if not reset:
                    with suppress(OSError):
                        linger = struct.pack("ii", 0, 0)
                        side.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
                side.socket.close()

    def _pass_on_failures(self) -> None:
        for side, send in ((self.near, self._offer), (self.far, self._return)):
            if side.failed and side not in self._reset_sent:
                self._reset_sent.add(side)
                send(RESET, b"")

    def _on_near(self, events: int) -> None:
        if events & WRITE:
            self.near.write()
        readable = events & READ and self._door.has_room
        if readable and (read := self.near.read(self._door.segment_bytes)) and not self.near.failed:
            self._offer(*read)

    def _on_far(self, events: int) -> None:
        assert self.far.socket is not None
        if not self._connected:
            if error := self.far.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                self._refused(error)
                return
            self._connected = True
        if events & WRITE:
            self.far.write()
        if events & READ and (read := self.far.read(2**16)) and not self.far.failed:
            self._return(*read)

    def _refused(self, error: int) -> None:
        self.far.failed = True
        text = f"--forward {self._door.forward.text}: cannot reach the target"
        self._hub.warn(text, f"{text} ({os.strerror(error)}); such connections are closed")

    def _offer(self, kind: int, data: bytes) -> None:
        header = HEADER.pack(self._door.index, self._number, kind)
        self._hub.offer(header + data, len(data) + OVERHEAD_BYTES, stream=True)

    def _return(self, kind: int, data: bytes) -> None:
        self._returning_bytes += len(data)
        self._hub.reply(partial(self._returned, kind, data), len(data), stream=True)

    def _returned(self, kind: int, data: bytes) -> None:
        self._returning_bytes -= len(data)
        self.near.take(kind, b"" if self.near.failed else data)


def _events(side: Side, takes: bool) -> int:
    if side.failed:
        return 0
    writes = bool(side.waiting) or (side.ending == END and not side.written_all)
    return READ * (takes and not side.read_all) | WRITE * writes


class TcpListener(Listener):
    def __init__(self, hub: Hub, index: int, forward: Forward) -> None:
        super().__init__(hub, index)
        self.forward, self._near = forward, listening(forward)
        self._numbers = count()
        self._connections: dict[int, Connection] = {}

    @property
    def segment_bytes(self) -> int:
        return max(min(SEGMENT_BYTES, self.hub.queue_bytes - OVERHEAD_BYTES), 1)

    @property
    def has_room(self) -> bool:
        return self.hub.room_bytes >= min(self.segment_bytes + OVERHEAD_BYTES, self.hub.queue_bytes)

    def arrange(self) -> None:
        for connection in list(self._connections.values()):
            connection.arrange()
        accepts = self.has_room and len(self._connections) < MAX_CONNECTIONS
        self.hub.want(self._near, READ * accepts, self._accept)

    def let_out(self, connection: int, kind: int, data: bytes) -> None:
        if known := self._connections.get(connection):
            known.let_out(kind, data)

    def forget(self, connection: int) -> None:
        del self._connections[connection]

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close(reset=True)
        self._near.close()

    def _accept(self, _: int) -> None:
        with suppress(OSError):
            if self.has_room:
                client, _address = self._near.accept()
                client.setblocking(False)
                _prepare(client)
                number = next(self._numbers) % 2**32
                self._connections[number] = Connection(self, number, client)
