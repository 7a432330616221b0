"""The eNB's state machine: it starts each epoch with the nodes that live, and records its end."""

import hashlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from msgspec import structs

from cellcore.channel.cell import Cell
from cellcore.config.rules import TICKS_PER_SILENCE, relay_name, ue_name
from cellcore.protocol.events import Event, HandshakeFailed, Output, Shutdown, Started
from cellcore.protocol.member import Identity
from cellcore.protocol.messages import (
    BUS,
    NO_ACK,
    Dropped,
    Failure,
    Hello,
    Message,
    Receipt,
    Report,
    Route,
    Stop,
    sentence,
)
from cellcore.protocol.node import stale, unexpected
from cellcore.protocol.scheduling import SubframeGrants
from cellcore.protocol.traffic import TrafficReport, Usage
from cellcore.scoring import result
from enb.epoch import OpenEpoch
from enb.features import objection_to, understood_route, understood_start
from enb.membership import Membership
from enb.plug_ins import PlugInBriefing, explained
from enb.registry import Peer, ticket
from enb.sequence import EpochSequence, SnapshotSequence

if TYPE_CHECKING:
    from enb.timed.real_time import Pacer

MAX_HEARTBEATS_PER_S = 200  # of a whole cell; more could take all of a small machine's time


def sequence_of(cell: Cell, history: Iterable[result.Epoch]) -> EpochSequence[Any]:
    if not cell.scenario.timed:
        return SnapshotSequence(cell, history)
    from enb.timed.sequence import TimedSequence  # it loads scipy

    return TimedSequence(cell, history)


class Enb(Membership):
    def __init__(
        self,
        cell: Cell,
        identity: Identity,
        trace: bool = False,
        history: Iterable[result.Epoch] = (),
        restarted: bool = False,
        real_time: bool = False,
    ) -> None:
        """A restarted eNB goes on after `history`."""
        super().__init__(cell.channel.relays, cell.channel.ues, identity, restarted)
        self._cell, self._trace = cell, trace
        self._pacer: Pacer | None = None
        if real_time:
            from enb.timed import real_time as pacing  # it loads scipy

            self._pacer = pacing.Pacer(self, cell, self._advance)
            history = map(self._pacer.counters.recall, history)
        self._plug_in = PlugInBriefing(cell.scenario, ticket(identity.token)[1:9].hex())
        self._sequence = sequence_of(cell, map(self._plug_in.recall, history))
        self._epoch: OpenEpoch | None = None
        self._unrecorded: tuple[OpenEpoch, list[result.Event], result.Transport] | None = None
        self._calm_at = 0.0  # before this, a node that was stopped may be the first of all
        self._unanswered: set[str] = set()  # who has yet to confirm a route, or the stop
        self.session = ticket(identity.token)[1:5]

    def on_event(self, event: Event) -> None:
        if isinstance(event, Started):
            self._addresses = list(event.addresses)
            least_s = len(self.names) * TICKS_PER_SILENCE / MAX_HEARTBEATS_PER_S
            scenario = self._cell.scenario
            scenario = scenario.changed(node_timeout_s=max(scenario.node_timeout_s, least_s))
            self.adopt(scenario.network(self._trace))
            if self._restarted:
                self.note(self.name, "restarted", f"going on after epoch {self._sequence.closed}")
        elif isinstance(event, HandshakeFailed):
            self.note("a node", "refused", "its key is wrong, or only one of us has a key")
        elif isinstance(event, Shutdown) and event.failure:
            self._stop(1, sentence(event.failure))
        elif isinstance(event, Shutdown):
            recorded = self._sequence.closed - (len(self._pacer.ahead) if self._pacer else 0)
            self._stop(0, f"stopped after {recorded} finished epoch(s)")

    def objection(self, hello: Hello) -> str:
        return objection_to(hello, self._cell, real_time=self._pacer is not None)

    def on_lost(self, peer: Peer, stopped: bool) -> None:
        if self._pacer:
            self._pacer.excuse(peer)
        if stopped and peer.name != BUS:
            self._calm_at = self.now + self.network.silence_s
        self._unanswered.discard(peer.name)
        self._drop_from_epoch(peer.name)
        self._advance()

    def _drop_from_epoch(self, name: str) -> None:
        epoch = self._epoch
        if epoch is None or name == BUS:
            return
        if name in self.ue_ids:
            epoch.lost_ues.add(self.ue_ids[name])
        else:
            epoch.lost_relays.add(self.relay_ids[name])
        dropped = Dropped(relays=sorted(epoch.lost_relays), ues=sorted(epoch.lost_ues))
        for relay in epoch.relays:
            self.order(self.peers[relay_name(relay)], dropped, epoch.number)

    def on_news(self, peer: Peer, message: Message, answered: Message | None = None) -> None:
        relay, epoch = self.relay_ids.get(peer.name), self._epoch
        if isinstance(message, Report | TrafficReport | SubframeGrants) and relay is not None:
            if epoch is not None and message.epoch == epoch.number and relay in epoch.relays:
                epoch.hear(relay, message)
                if isinstance(message, Report):
                    self.take_counters(peer, message.dropped, message.retries)
            elif message.epoch > self._sequence.closed + 1:
                raise stale(message)
        elif isinstance(message, Failure) and relay is not None:
            self._stop(message.exit_code, explained(message.reason, peer.hello))
        elif self._pacer and isinstance(message, Usage):
            self._pacer.hear(peer, message)
        elif not isinstance(message, Hello | Receipt):
            raise unexpected(message)
        elif isinstance(answered, Route if self.stopping is None else Stop):
            self._unanswered.discard(peer.name)
        self._advance()

    def _advance(self) -> None:
        if self.stopping is not None:
            if not self._unanswered:
                self._exit()
            return
        if self._pacer:
            self._pacer.record_aired()
        if (epoch := self._epoch) is not None:
            for relay_id, order in epoch.orders():
                self.order(self.peers[relay_name(relay_id)], order, epoch.number)
            if epoch.complete and self._stands(epoch):
                self._finish(epoch)
        if self._epoch is not None or self._unanswered or not self._formed or self.stopping:
            return
        due_at = 0.0 if self._sequence.finished else self._sequence.not_before
        if self._pacer and self._pacer.ahead:
            due_at = self._pacer.due_at(self._sequence.finished)
        if self.now < due_at:
            self.set_timer(self._advance, due_at)
        elif self._sequence.finished:
            self._stop(0, "the run has finished")
        else:
            relays = [relay for relay in self._live_relays() if not self._cut_off(relay)]
            if relays and all(map(self._on_bus, relays)) and any(map(self.live, self.ue_ids)):
                self._start({self.relay_ids[relay.name]: relay for relay in relays})

    def _stands(self, epoch: OpenEpoch) -> bool:
        """Whether a complete epoch is a result, and not what the end of the run has left of one.

        A cell is stopped node by node, and relays give up on a dead bus one by one. So an epoch
        that has lost a node waits until no other has left for a while, and the bus is there.
        """
        shaken = epoch.lost_relays or epoch.lost_ues or epoch.started_at < self._calm_at
        if not (epoch.relays and shaken):
            return True
        if self.now < self._calm_at:
            self.set_timer(self._advance, self._calm_at)
            return False
        return self.live(BUS) is not None

    def _start(self, relays: dict[int, Peer]) -> None:
        """Send UEs their routes, or if all know them already, start the epoch."""
        tickets: dict[int, dict[int, bytes]] = {relay: {} for relay in relays}
        for ue, relay_id in self._sequence.relays_of(list(relays)).items():
            if peer := self.live(ue_name(ue)):
                relay = relays[relay_id]
                tickets[relay_id][ue] = secret = ticket(peer.link, relay.link)
                if peer.route is None or peer.route.ticket != secret:
                    peer.route = Route(
                        peer=relay.name,
                        addresses=relay.hello.addresses,
                        ticket=secret,
                        **self._sequence.route_to(ue),
                    )
                    peer.route = understood_route(peer.route, peer.hello, relay.hello)
                    self.order(peer, peer.route)
                    self._unanswered.add(peer.name)
        if self._unanswered:
            return
        self._epoch = epoch = self._sequence.open(
            {r: list(own) for r, own in tickets.items()}, self.now
        )
        for relay_id, start in self._sequence.briefings(epoch, tickets).items():
            if NO_ACK in relays[relay_id].hello.features and not self._trace:
                willing = [u for u in start.ues if NO_ACK in self.peers[ue_name(u)].hello.features]
                start = structs.replace(start, no_ack=willing)
            hellos = [self.peers[ue_name(ue)].hello for ue in start.ues]
            start = understood_start(start, relays[relay_id].hello, hellos)
            start = self._plug_in.added_to(start, relay_id, relays[relay_id].hello)
            self.order(relays[relay_id], start, epoch.number)
        if self._pacer:
            self._pacer.open(epoch)

    def _finish(self, epoch: OpenEpoch) -> None:
        self._audit()
        self._epoch = None
        if not epoch.relays or not any(map(self.live, self.ue_ids)):
            self._restart_epoch()
            return
        for ue, relay in epoch.silent.items():
            if relay in epoch.relays and (peer := self.live(ue_name(ue))):
                peer.route = None  # a new route makes it connect afresh
                self.note(peer.name, "unreachable", f"it did not answer {relay_name(relay)}")
        transport = result.Transport(
            seconds=self.now - epoch.started_at,
            rounds_seconds=max(epoch.reports[relay].rounds_s for relay in epoch.relays),
            retries=self.unreported["retries"] + self.retries,
            dropped_frames=self.unreported["dropped_frames"] + self.dropped,
        )
        self._sequence.close(epoch)
        self._plug_in.close(epoch.number, epoch.relays, self._sequence.counts)
        if self._pacer:
            self._pacer.close()
        self._unrecorded = epoch, self.events, self._plug_in.stamped(transport)
        self.events, self.unreported = [], dict.fromkeys(self.unreported, 0)
        self.retries = self.dropped = 0
        self.set_timer(self._audit, self.now)

    def _restart_epoch(self) -> None:
        """No cell is left. The epoch will start again, and must not meet its old messages."""
        self.session = hashlib.sha256(self.session).digest()[:4]
        for known in self.peers.values():
            known.route = None  # a UE forgets its relay with the session
        if self._pacer:
            self._pacer.ask_again()

    def _audit(self) -> None:
        """The audit waits until the relays are busy with the next epoch."""
        if self._unrecorded is not None:
            (epoch, events, transport), self._unrecorded = self._unrecorded, None
            record = self._sequence.result(epoch).replaced(events=events, transport=transport)
            if self._pacer:
                self._pacer.hold(record)
            else:
                self.out.append(Output("result", record))

    def _stop(self, code: int, reason: str) -> None:
        if self.stopping is not None:
            return
        self._audit()
        self.stopping, self._epoch = Stop(reason=reason, exit_code=code), None
        self.requests.cancel_all()
        self._unanswered = {peer.name for peer in self.peers.values() if peer.live}
        for peer in self.peers.values():  # also the lost, which may only be frozen
            self.order(peer, self.stopping)
        self.set_timer(self._exit, self.now + self.network.silence_s * bool(self._unanswered))

    def _exit(self) -> None:
        assert self.stopping is not None
        self.exit(self.stopping.exit_code, self.stopping.reason)
