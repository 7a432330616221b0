"""One UE's doors, as the shell sees them."""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from cellcore.gateway.hub import HEADER, Hub, Listener
from cellcore.gateway.plan import GatewayPlan
from cellcore.gateway.tcp import TcpListener
from cellcore.gateway.tun import TunListener, advice, clear_names
from cellcore.gateway.udp import UdpListener
from cellcore.protocol.events import Admit, Deliver, Notice, Offered


class Gateway:
    """A UE's sockets for real traffic.

    It listens as soon as it is made, and takes nothing in before the UE is on the air.
    """

    def __init__(self, plan: GatewayPlan, warn: Callable[[str, str], None]) -> None:
        self._hub = hub = Hub(warn)
        self._doors: list[Listener] = []
        self.directions = [forward.direction for forward in plan.forwards] + advice(
            plan.ue
        ) * plan.tun
        self._open = False
        self._turns = 0
        self._served: dict[Any, int] = {}  # by source: the turn in which it last offered a packet
        with ExitStack() as unless_made:
            unless_made.callback(self.close)
            for index, forward in enumerate(plan.forwards):
                self._doors.append(
                    (UdpListener if forward.udp else TcpListener)(hub, index, forward)
                )
            if plan.tun:
                self._doors.append(TunListener(hub, len(self._doors), plan.ue))
            unless_made.pop_all()

    def fileno(self) -> int:
        """It is readable when there is something to do."""
        return self._hub.selector.fileno()

    @property
    def wake_at(self) -> float:
        return self._hub.next_reply_at

    def obey(self, order: Admit | Deliver) -> None:
        hub = self._hub
        if isinstance(order, Admit):
            hub.room_bytes, hub.queue_bytes = order.room_bytes, order.queue_bytes
            hub.return_s, self._open = order.return_s, True
        elif len(order.payload) >= HEADER.size:
            door, connection, kind = HEADER.unpack_from(order.payload)
            if door < len(self._doors):
                self._doors[door].let_out(connection, kind, order.payload[HEADER.size :])

    def serve(self, now: float) -> Offered | None:
        """Room for streams goes to whoever has waited for it the longest."""
        hub = self._hub
        hub.now = now
        if not self._open:
            return None
        ready = hub.selector.select(0)
        for key, events in sorted(ready, key=lambda each: self._served.get(each[0].fd, 0)):
            offered = len(hub.packets)
            key.data(events)
            if len(hub.packets) > offered:
                self._served[key.fd] = self._turns = self._turns + 1
        hub.send_replies()
        for door in self._doors:
            door.arrange()
        if not (hub.packets or hub.missed_bits):
            return None
        event, hub.packets, hub.missed_bits = Offered(hub.packets, hub.missed_bits), [], 0
        return event

    def last_words(self) -> list[Notice]:
        """At the end of the run."""
        sent, replied = self._hub.sent_bytes, self._hub.replied_bytes
        if replied <= sent:
            return []
        text = (
            f"{100 * replied / (sent + replied):.0f} % of its real traffic was replies, which come "
            "back unshaped and are in no result; to measure the cell, let the UE send"
        )
        return [Notice("warning", text)]

    def close(self) -> None:
        for door in self._doors:
            door.close()
        self._hub.selector.close()


@contextmanager
def prepared(plans: Collection[GatewayPlan]) -> Iterator[None]:
    """For the command that starts these UEs. It raises at once the InputError that their processes
    would meet, and afterwards clears what a killed one has left."""
    clear_names()
    with ExitStack() as gates:
        for plan in plans:
            gates.callback(Gateway(plan, lambda reason, text: None).close)
    try:
        yield
    finally:
        clear_names()
