"""What a gate's doors share: one selector, the room for streams, and the delay of replies."""

import math
import selectors
import socket
import struct
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any

from cellcore.config.errors import InputError
from cellcore.gateway.plan import Forward
from cellcore.host.addresses import LOOPBACK

READ, WRITE = selectors.EVENT_READ, selectors.EVENT_WRITE
BURST = 64  # packets from one socket, before all else gets its turn
MAX_CONNECTIONS = 128  # through one door
_MOST_HELD_BYTES = 2**23  # of replies that can be dropped

HEADER = struct.Struct("!BIB")  # of a payload: its door, its connection, and its kind


class Hub:
    def __init__(self, warn: Callable[[str, str], None]) -> None:
        self.warn = warn
        self.selector = selectors.DefaultSelector()
        self.packets: list[tuple[bytes, int, bool]] = []
        self.missed_bits = self.room_bytes = self.queue_bytes = 0
        self.sent_bytes = self.replied_bytes = 0  # in the whole run
        self.now = self.return_s = 0.0
        self._replies: deque[tuple[float, int, Callable[[], None]]] = deque()
        self._held_bytes = 0

    def want(self, source: Any, events: int, on_ready: Callable[[int], None] | None = None) -> None:
        key = self.selector.get_map().get(source)
        if key is None and events:
            self.selector.register(source, events, on_ready)
        elif key is not None and not events:
            self.selector.unregister(source)
        elif key is not None and key.events != events:
            self.selector.modify(source, events, on_ready)

    def offer(self, payload: bytes, bytes_on_air: int, stream: bool = False) -> None:
        self.packets.append((payload, bytes_on_air, stream))
        self.room_bytes -= bytes_on_air
        self.sent_bytes += bytes_on_air

    def reply(self, send: Callable[[], None], size: int, stream: bool = False) -> None:
        """Replies come back unshaped, after the return delay."""
        self.replied_bytes += size
        droppable_bytes = 0 if stream else size
        if self._held_bytes + droppable_bytes <= _MOST_HELD_BYTES:
            self._held_bytes += droppable_bytes
            self._replies.append((self.now + self.return_s, droppable_bytes, send))

    @property
    def next_reply_at(self) -> float:
        return self._replies[0][0] if self._replies else math.inf

    def send_replies(self) -> None:
        while self.next_reply_at <= self.now:
            _, size, send = self._replies.popleft()
            self._held_bytes -= size
            send()


class Listener(ABC):
    """One place at which real packets come in: a UDP port, a TCP port or a TUN device."""

    def __init__(self, hub: Hub, index: int) -> None:
        self.hub, self.index = hub, index

    @abstractmethod
    def arrange(self) -> None:
        """Tell the hub what to wait for."""

    @abstractmethod
    def let_out(self, connection: int, kind: int, data: bytes) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


def listening(forward: Forward) -> socket.socket:
    near = socket.socket(type=socket.SOCK_DGRAM if forward.udp else socket.SOCK_STREAM)
    try:
        if not forward.udp:
            near.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        near.bind((LOOPBACK, forward.port))
        if not forward.udp:
            near.listen(MAX_CONNECTIONS)
    except OSError as error:
        near.close()
        raise InputError(
            f"--forward {forward.text}: cannot listen on port {forward.port}: {error.strerror}"
        ) from None
    near.setblocking(False)
    return near


def dialling(forward: Forward) -> socket.socket:
    """Not yet connected, if it is a stream's."""
    family = socket.AF_INET6 if ":" in forward.target[0] else socket.AF_INET
    far = socket.socket(family, socket.SOCK_DGRAM if forward.udp else socket.SOCK_STREAM)
    far.setblocking(False)
    try:
        far.connect(forward.target)
    except BlockingIOError:
        pass
    except OSError:
        far.close()
        raise
    return far
