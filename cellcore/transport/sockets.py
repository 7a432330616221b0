"""A node's ZeroMQ sockets.

Waiting is done on the sockets' file descriptors, so that an idle socket costs nothing. Such a
descriptor signals only once, and any use of its socket can swallow the signal. So a socket stays
in `_to_check` from its last use or signal until ZeroMQ has said that it holds no message.
"""

import select
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, cast

import zmq
from zmq.backend import Socket as RawSocket

from cellcore.config.errors import InputError
from cellcore.config.rules import MAX_UES
from cellcore.host.addresses import Address, numeric
from cellcore.protocol.codec import MAX_ENB_FRAME_BYTES, MAX_FRAME_BYTES
from cellcore.protocol.events import Arrival, Connect, HandshakeFailed, Port, Send
from cellcore.transport.keys import CellKey
from cellcore.transport.lookups import Lookups, is_name

Socket = zmq.Socket[bytes]

FAREWELL_MS = 500  # how long a last message to or from the eNB may hold up an exit
_BURST = 64  # messages from one socket, before the others and the timers get their turn
_UNSENT = 16  # frames kept for a peer whose name has no address yet
_NOT_MSGPACK = b"\xc1"
_REJECTED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH

# pyzmq's flags are enums, and its `send` is a wrapper; both are slow for so small a job.
_RCVMORE, _POLLIN = zmq.RCVMORE, int(zmq.POLLIN)
_NOW, _NOW_AND_MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_send = RawSocket.send


def files_needed(listens_on: Port | None, is_enb: bool, keyed: bool) -> int:
    """A node's open files, without the one for each node that connects to it.

    ZeroMQ takes one for each socket, port and connection, and five for its threads. An old
    connection may still be closing while the new one opens, and the eNB writes its results.
    """
    own = 9 if is_enb else {None: 9, "x2": 11, "server": 13}[listens_on]
    return 5 + own + 6 * (keyed and listens_on is not None)


def _unless_replaced(frame: zmq.Frame) -> bytes:
    """A frame that came under a routing id of ZeroMQ's making, which begins with a zero byte.

    Either its sender set no id, or it has dialled again under its id, and ZeroMQ has renamed the
    old connection with frames still unread. Those would pass for another process's, so they are
    lost like any others, and the protocol repeats them. The handshake tells which it is.
    """
    try:
        return b"" if frame.get("Identity") else frame.bytes
    except UnicodeDecodeError:  # pyzmq takes the id for text
        return b""
    except zmq.ZMQError:  # the handshake had none
        return frame.bytes


@dataclass
class _Dial:
    """A socket's way to a peer."""

    socket: Socket
    host: str
    port: str
    endpoint: str | None = None  # in numbers

    def point_at(self, address: str) -> None:
        endpoint = f"tcp://{address}:{self.port}"
        if endpoint != self.endpoint:
            # A bad address is like any at which nobody answers: the node will name it.
            with suppress(zmq.ZMQError):
                if self.endpoint is not None:
                    self.socket.disconnect(self.endpoint)
            with suppress(zmq.ZMQError):
                self.socket.connect(endpoint)
            self.endpoint = endpoint


class Sockets:
    def __init__(
        self, key: CellKey | None, ring: Callable[[], None], warn: Callable[[str, str], None]
    ) -> None:
        """`ring` ends a `wait` from another thread. `warn` takes a reason and a text."""
        self._key, self._warn = key, warn
        self._lookups = Lookups(ring)
        self._dials: dict[Port, list[_Dial]] = {}  # to peers known by name
        self._unsent: dict[Port, deque[Send]] = {}
        self._context: zmq.Context[Socket] = zmq.Context()
        self._authenticator: Any = None
        self._monitors = count()
        self._poll = select.poll()
        self._readers: dict[int, tuple[Port | None, Socket]] = {}  # by fd; no port for a monitor
        self._to_check: dict[int, None] = {}
        self._writers: dict[Port, tuple[int, Socket]] = {}
        self._of_port: dict[Port, list[Socket]] = {}
        self._held: dict[bytes, bytes] = {}  # by link: the last frame for a peer not yet connected

    def listen(self, port: Port, address: Address, is_enb: bool = False) -> list[int]:
        """Bind, and return the TCP ports. The bus takes in on one, and sends out on the next."""
        if self._key is not None:
            from zmq.auth.thread import ThreadAuthenticator  # it imports asyncio

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", self._key)
        host, numbers = numeric(address.host), []
        for index, socket in enumerate(self._open(port, host, listening=True)):
            socket.backlog = 2 * MAX_UES
            if is_enb:
                socket.linger = FAREWELL_MS
                self._monitor(port, socket, _REJECTED)
            number = address.port and address.port + index
            try:
                socket.bind(f"tcp://{host}:{number or '*'}")
            except zmq.ZMQError as error:
                raise InputError(
                    f"cannot listen on {address.host}:{number}: {zmq.strerror(error.errno or 0)}; "
                    "choose another address with --listen"
                ) from None
            numbers.append(int(cast(bytes, socket.last_endpoint).rpartition(b":")[2]))
        return numbers

    def connect(self, order: Connect) -> None:
        self._close(order.port)
        sockets = self._open(order.port, order.addresses[0], listening=False)
        # A relay's first X2 socket reads, so it goes to the bus's second address.
        for socket, address in zip(sockets, reversed(order.addresses), strict=True):
            host, _, number = address.rpartition(":")
            dial, named = _Dial(socket, host, number), is_name(host)
            if order.link:
                socket.routing_id = order.link
            if order.port == "relay":
                socket.probe_router = 1
            elif order.port == "enb":
                socket.linger, socket.maxmsgsize = FAREWELL_MS, MAX_ENB_FRAME_BYTES
                events = _REJECTED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
                self._monitor("enb", socket, events | (zmq.EVENT_CONNECT_RETRIED if named else 0))
            if named:
                self._dials.setdefault(order.port, []).append(dial)
            if known := self._lookups.ask(host) if named else host:
                dial.point_at(known)
            else:
                self._unsent[order.port] = deque(maxlen=_UNSENT)

    def send(self, order: Send) -> None:
        """Never blocks. What cannot be queued is lost, and the protocol will repeat it."""
        fd, socket = self._writers[order.port]
        self._to_check[fd] = None
        try:
            if order.link:
                _send(socket, order.link, _NOW_AND_MORE)
            _send(socket, order.frame, _NOW)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            if error.errno == zmq.EHOSTUNREACH:
                if len(self._held) >= MAX_UES:
                    self._held.clear()
                self._held[order.link] = order.frame
            elif order.port in self._unsent:
                self._unsent[order.port].append(order)

    def watch(self, fd: int) -> None:
        self._poll.register(fd, select.POLLIN)

    def unwatch(self, fd: int) -> None:
        self._poll.unregister(fd)

    def wait(self, seconds: float) -> list[int]:
        """Wait for a message or a watched descriptor, and return the descriptors that are ready."""
        others = []
        for fd, _ in self._poll.poll(0 if self._to_check or seconds < 0 else 1000 * seconds):
            if fd in self._readers:
                self._to_check[fd] = None
            else:
                others.append(fd)
        return others

    def receive(self) -> Iterator[Arrival | HandshakeFailed]:
        """What has come in. Sockets may be used, and replaced, between two of these."""
        if self._lookups.answers:
            self._follow_names()
        for fd in list(self._to_check):
            for _ in range(_BURST):
                port, socket = self._readers.get(fd, (None, None))
                if socket is None or not zmq.zmq_poll([(socket, _POLLIN)], 0):
                    self._to_check.pop(fd, None)
                    break
                if port is None:
                    event = int.from_bytes(socket.recv_multipart()[0][:2], sys.byteorder)
                    if event == zmq.EVENT_CONNECT_RETRIED:
                        # Other peers' moves are announced by the eNB. Its own is not.
                        self._lookups.ask(self._dials["enb"][0].host)
                    else:
                        yield HandshakeFailed()
                elif port != "server":
                    yield Arrival(port, b"", socket.recv())
                elif arrival := self._from_client(socket):
                    yield arrival

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        for port in list(self._of_port):
            self._close(port, linger=None)
        self._context.term()

    def _follow_names(self) -> None:
        for name, address in self._lookups.take():
            for port, dials in self._dials.items():
                for dial in (dial for dial in dials if dial.host == name):
                    if address is None:
                        self._lookups.ask(name)
                        continue
                    dial.point_at(address)
                    self._to_check[self._writers[port][0]] = None
                    for order in self._unsent.pop(port, ()):
                        self.send(order)

    def _from_client(self, socket: Socket) -> Arrival | None:
        link = socket.recv()
        frame = socket.recv() if link[0] else _unless_replaced(socket.recv(copy=False))
        while socket.get(_RCVMORE):  # a message is one frame
            socket.recv()
            frame = _NOT_MSGPACK
            self._warn("parts", "a message came in several frames; send one, from a DEALER socket")
        if frame:
            return Arrival("server", link, frame)
        if link in self._held:  # an empty frame greets us from a new connection
            self.send(Send("server", link, self._held.pop(link)))
        return None

    def _open(self, port: Port, host: str, listening: bool) -> list[Socket]:
        """The port's sockets. The first reads, and the last writes."""
        kinds = [zmq.SUB, zmq.PUB] if port == "x2" else [zmq.ROUTER if listening else zmq.DEALER]
        sockets = [self._context.socket(kind) for kind in kinds]
        self._of_port[port] = list(sockets)
        for socket in sockets:
            socket.linger = 0
            socket.ipv6 = host.startswith("[")
            socket.maxmsgsize = 2 * MAX_FRAME_BYTES  # above this, ZeroMQ hangs up on the sender
            if self._key is not None:
                socket.curve_publickey, socket.curve_secretkey = self._key
                if listening:
                    socket.curve_server = True
                else:
                    socket.curve_serverkey = self._key.public
        if port == "x2":
            sockets[0].subscribe(b"")
        elif listening:
            sockets[0].router_handover = sockets[0].router_mandatory = 1
        self._writers[port] = self._read(port, sockets[0]), sockets[-1]
        return sockets

    def _monitor(self, port: Port, socket: Socket, events: int) -> None:
        name = f"inproc://monitor-{next(self._monitors)}"  # a closed one frees its name only later
        monitor = socket.get_monitor_socket(events, name)
        self._of_port[port].append(monitor)
        self._read(None, monitor)

    def _read(self, port: Port | None, socket: Socket) -> int:
        fd = socket.fileno()
        self._readers[fd], self._to_check[fd] = (port, socket), None
        self.watch(fd)
        return fd

    def _close(self, port: Port, linger: int | None = 0) -> None:
        self._dials.pop(port, None)
        self._unsent.pop(port, None)
        for socket in self._of_port.pop(port, []):
            if self._readers.pop(socket.fileno(), None):
                self.unwatch(socket.fileno())
            socket.disable_monitor()
            socket.close(linger)
