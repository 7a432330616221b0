"""`--forward …/udp`. Each client gets a socket of its own at the far end, for its replies."""

import socket
import sys
from contextlib import suppress
from functools import partial
from itertools import count

from cellcore.gateway.hub import (
    BURST,
    HEADER,
    MAX_CONNECTIONS,
    READ,
    Hub,
    Listener,
    dialling,
    listening,
)
from cellcore.gateway.plan import Forward

OVERHEAD_BYTES = 28  # the headers of IPv4 and UDP
_SO_MEMINFO = 55  # Linux's; the ninth number is that of the datagrams dropped at this socket


class UdpListener(Listener):
    def __init__(self, hub: Hub, index: int, forward: Forward) -> None:
        super().__init__(hub, index)
        self._forward, self._near = forward, listening(forward)
        with suppress(OSError):
            self._near.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        self._numbers = count()
        self._number_of: dict[tuple[str, int], int] = {}  # by client, the last heard at the end
        self._clients: dict[int, tuple[str, int]] = {}
        self._far: dict[int, socket.socket] = {}
        self._overflowed = 0

    def arrange(self) -> None:
        self.hub.want(self._near, READ, self._take_in)

    def let_out(self, connection: int, kind: int, data: bytes) -> None:
        """A datagram whose client has been forgotten still goes out."""
        with suppress(OSError):
            if connection not in self._clients:
                with dialling(self._forward) as once:
                    once.send(data)
                return
            if (far := self._far.get(connection)) is None:
                self._far[connection] = far = dialling(self._forward)
                self.hub.want(far, READ, partial(self._take_reply, connection))
            try:
                far.send(data)
            except ConnectionRefusedError:  # that was news of an earlier one
                far.send(data)

    def close(self) -> None:
        for each in (self._near, *self._far.values()):
            each.close()

    def _take_in(self, _: int) -> None:
        size = OVERHEAD_BYTES
        with suppress(BlockingIOError):
            for _ in range(BURST):
                data, client = self._near.recvfrom(2**16)
                size = len(data) + OVERHEAD_BYTES
                self.hub.offer(HEADER.pack(self.index, self._number(client), 0) + data, size)
        if sys.platform == "linux":
            with suppress(OSError):
                info = self._near.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)
                overflowed = int.from_bytes(info[32:], sys.byteorder)
                self.hub.missed_bits += 8 * size * ((overflowed - self._overflowed) % 2**32)
                self._overflowed = overflowed

    def _number(self, client: tuple[str, int]) -> int:
        if (number := self._number_of.pop(client, None)) is None:
            number = next(self._numbers) % 2**32
            self._clients[number] = client
            if len(self._number_of) >= MAX_CONNECTIONS:
                oldest = self._number_of.pop(next(iter(self._number_of)))
                del self._clients[oldest]
                if far := self._far.pop(oldest, None):
                    self.hub.want(far, 0)
                    far.close()
        self._number_of[client] = number
        return number

    def _take_reply(self, connection: int, _: int) -> None:
        with suppress(OSError):
            for _ in range(BURST if connection in self._far else 0):
                data = self._far[connection].recv(2**16)
                send = partial(self._give_back, data, self._clients[connection])
                self.hub.reply(send, len(data) + OVERHEAD_BYTES)

    def _give_back(self, data: bytes, client: tuple[str, int]) -> None:
        with suppress(OSError):
            self._near.sendto(data, client)
