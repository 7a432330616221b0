"""A relay's connection to the X2 bus, which it trusts only while it hears itself on it."""

from cellcore.config.rules import TICKS_PER_SILENCE
from cellcore.protocol.events import Connect
from cellcore.protocol.member import Member
from cellcore.protocol.messages import Route, X2Probe

FIRST_PROBE_WAIT_S = 0.005


class BusLink:
    def __init__(self, node: Member) -> None:
        self._node = node
        self._addresses: tuple[str, ...] = ()
        self._ticket = b""
        self.confirmed = b""  # the ticket, once a message of ours has come back
        self._silent_ticks = 0
        self._wait_s = FIRST_PROBE_WAIT_S

    def connect(self, route: Route) -> None:
        self._addresses, self._ticket = self._node.addresses_in(route), route.ticket
        self._silent_ticks = 0
        self._reconnect()

    def heard_self(self) -> None:
        self._silent_ticks = 0
        self._node.cancel_timer(self._probe)
        if self.confirmed != self._ticket:
            self.confirmed = self._ticket
            self._node.say_hello()

    def on_tick(self) -> None:
        if not self._addresses:
            return
        node, network = self._node, self._node.network
        self._silent_ticks += 1
        silent_s = (self._silent_ticks - 1) * network.tick_s
        bus = f"the X2 bus (x2bus) at {self._addresses[0]}"
        if silent_s >= max(network.give_up_s, network.silence_s):
            node.leave(1, f"no answer from {bus} for {silent_s:.0f} s")
        elif self._silent_ticks % (TICKS_PER_SILENCE + 1) == 0:
            node.remind("bus", f"waiting for {bus} (giving up after {network.give_up_s:g} s)")
            self._reconnect()
        elif self._silent_ticks > 1:
            self._wait_s = network.longest_retry_s
            self._probe()

    def _reconnect(self) -> None:
        self.confirmed = b""
        self._node.out.append(Connect("x2", self._addresses))
        self._wait_s = FIRST_PROBE_WAIT_S
        self._probe()

    def _probe(self) -> None:
        self._node.send("x2", b"", X2Probe())
        self._node.set_timer(self._probe, self._node.now + self._wait_s)
        self._wait_s = min(2 * self._wait_s, self._node.network.longest_retry_s)
