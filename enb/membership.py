"""The part of the eNB that forms the cell, leads relays to the bus, and knows whom it waits for."""

import math
from abc import abstractmethod

from cellcore.config.rules import TICKS_PER_SILENCE
from cellcore.protocol.events import Notice, Output
from cellcore.protocol.member import Identity
from cellcore.protocol.messages import (
    BUS,
    Route,
)
from enb.registry import Peer, Registry, ticket


class Membership(Registry):
    def __init__(self, relays: int, ues: int, identity: Identity, restarted: bool) -> None:
        """Once a node of the earlier cell has found a restarted eNB, it does not wait long for
        the others."""
        super().__init__(relays, ues)
        self._identity, self._restarted = identity, restarted
        self._addresses: list[str] = []
        self._formed = False
        self._ticks = self._stalled_ticks = 0
        self._forms_at_tick = math.inf  # even if nodes are still absent

    @abstractmethod
    def _advance(self) -> None:
        """Do whatever has become possible."""

    @abstractmethod
    def _drop_from_epoch(self, name: str) -> None: ...

    @abstractmethod
    def _stop(self, code: int, reason: str) -> None: ...

    def on_tick(self) -> None:
        if self.stopping is not None:
            return
        self._ticks += 1
        super().on_tick()
        if not self._formed and self._ticks > self._forms_at_tick:
            self._form()
        self._watch_bus()
        self._advance()
        self._watch_stall()

    def on_joined(self, peer: Peer, before: Peer | None) -> None:
        if self._restarted and peer.hello.session:  # it has outlived the eNB's last process
            self._forms_at_tick = min(self._forms_at_tick, self._ticks + 2 * TICKS_PER_SILENCE)
        if before is not None or self._formed:
            where = f"pid {peer.hello.pid} on {peer.hello.host}"
            same = before is not None and before.link == peer.link
            self.note(peer.name, "back", "heard again" if same else f"restarted as {where}")
        if bus := self.live(BUS):
            route = Route(peer=BUS, addresses=bus.hello.addresses, ticket=ticket(bus.link))
            for name in self.relay_ids if peer is bus else self.relay_ids.keys() & {peer.name}:
                if relay := self.live(name):
                    relay.off_bus_ticks = 0
                    self.order(relay, route)
        if self._formed:
            self._publish_nodes()
        elif len(self.peers) == len(self.names):
            self._form()
        self._advance()

    def _form(self) -> None:
        self._formed, self._stalled_ticks = True, 0
        self.out.append(Notice("detail", f"{len(self.peers)} of {len(self.names)} nodes attached"))
        for name in self.names:
            if name not in self.peers:
                self.note(name, "lost", "it did not attach to the restarted eNB")
        self._publish_nodes()

    def _publish_nodes(self) -> None:
        me = self._identity
        nodes = [{"name": self.name, "host": me.host, "pid": me.pid, "addresses": self._addresses}]
        for peer in filter(None, map(self.peers.get, self.names)):
            where = {key: getattr(peer.hello, key) for key in ("host", "pid", "addresses")}
            nodes.append({"name": peer.name, **where})
        self.out.append(Output("nodes", nodes))

    def _on_bus(self, relay: Peer) -> bool:
        bus = self.live(BUS)
        return bus is not None and relay.hello.x2 == ticket(bus.link)

    def _cut_off(self, relay: Peer) -> bool:
        return relay.off_bus_ticks > 2 * TICKS_PER_SILENCE

    def _live_relays(self) -> list[Peer]:
        return list(filter(None, map(self.live, self.relay_ids)))

    def _watch_bus(self) -> None:
        """A relay that reaches the eNB but not a working bus would hold all others up."""
        for relay in self._live_relays():
            was_cut_off = self._cut_off(relay)
            working = self._on_bus(relay) or not self.live(BUS)
            relay.off_bus_ticks = 0 if working else relay.off_bus_ticks + 1
            if was_cut_off and self._on_bus(relay):
                self.note(relay.name, "back", "it hears the X2 bus again")
            elif self._cut_off(relay) and not was_cut_off:
                self.note(relay.name, "lost", "it cannot reach the X2 bus")
                self._drop_from_epoch(relay.name)

    def _watch_stall(self) -> None:
        """Say whom the cell waits for, and give up if the bus, all relays or all UEs stay away."""
        absent = [] if self._formed else [name for name in self.names if name not in self.peers]
        # Nodes may be started at leisure, but the wait for the bus has a limit from the start.
        self._stalled_ticks += 1
        patience_s = self.network.give_up_s if self._formed else self._identity.wait_s
        overdue = (self._stalled_ticks - 1) * self.network.tick_s >= patience_s
        if absent and absent != [BUS] and not (overdue and BUS in absent):
            more = f" and {len(absent) - 8} more" if len(absent) > 8 else ""
            self.waiting_for = ", ".join(absent[:8]) + more + " to attach"
            if self._ticks > 2:
                count = f"{len(self.peers)} of {len(self.names)} nodes attached"
                self.remind(absent[0], f"{count}; waiting for {self.waiting_for}")
            return
        if not self.live(BUS):
            self.waiting_for = "the X2 bus (x2bus)"
        elif not self._live_relays():
            self.waiting_for = "a relay, as all are lost"
        elif not any(map(self._on_bus, self._live_relays())):
            self.waiting_for = "a relay that hears the X2 bus (x2bus)"
        elif not any(map(self.live, self.ue_ids)):
            self.waiting_for = "a UE"
        else:
            self.waiting_for, self._stalled_ticks = "", 0
            return
        if overdue:
            self._stop(1, f"gave up waiting for {self.waiting_for} after {patience_s:g} s")
        elif self._stalled_ticks > 2:
            self.remind("stall", f"waiting for {self.waiting_for} (at most {patience_s:g} s)")
