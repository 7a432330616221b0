"""One UE's traffic at its relay, for one epoch: the queue in front of the second hop."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from operator import gt

from cellcore.protocol.codec import BadFrame
from cellcore.protocol.fields import FlowCount, Load, UeContext
from cellcore.protocol.traffic import Packets
from cellcore.traffic.delays import bin_of
from cellcore.traffic.queue import Backlog, Queue, QueuedPacket


class Forwarder:
    def __init__(self, load: Load, account: UeContext, start_ms: int, backlog: Backlog) -> None:
        self.queue = Queue(load.buffer_bits, start_ms, backlog)
        self._packet_bits, self._account = load.packet_bits, account
        self._found_bits = self.queue.bits
        self._received_bits = self._carried_bits = self._dropped_bits = 0
        self._delay_sum_ms = 0.0
        self._delays: Counter[int] = Counter()
        # A UE that never answers is taken to have lost its queue.
        self._told = Packets([], [], found_bits=0, offered_bits=0, dropped_bits=0, queued_bits=0)

    def check(self, packets: Packets, to_ms: int) -> None:
        times = [self.queue.known_to_ms, *packets.sent_ms, to_ms]
        sent_bits = self._received_bits + self._packet_bits * len(packets.sent_ms)
        if (
            len(packets.born_ms) != len(packets.sent_ms)
            or any(earlier > later for earlier, later in pairwise(times))
            or any(map(gt, packets.born_ms, packets.sent_ms))
        ):
            raise BadFrame("malformed", "packets: `born_ms` and `sent_ms` are out of order")
        if packets.found_bits > self._account.ue_bits or (
            packets.found_bits + packets.offered_bits
            != sent_bits + packets.dropped_bits + packets.queued_bits
        ):
            raise BadFrame("malformed", "packets: its bits do not add up")

    def forward(self, packets: Packets | None, bits_per_ms: Iterable[float]) -> None:
        """The next stretch of air, with what the UE has sent in it, unless it is lost."""
        queue, bits = self.queue, self._packet_bits
        queue.extend(bits_per_ms, queue.known_to_ms)
        arrived: list[tuple[QueuedPacket, float]] = []
        if packets is not None:
            self._told = packets
            self._received_bits += bits * len(packets.born_ms)
            for born_ms, sent_ms in zip(packets.born_ms, packets.sent_ms, strict=True):
                arrived += queue.leaving(sent_ms)
                if not queue.offer((born_ms, bits)):
                    self._dropped_bits += bits
        arrived += queue.leaving(queue.known_to_ms)
        delays_ms = [max(at_ms - born_ms, 0.0) for (born_ms, _), at_ms in arrived]
        self._carried_bits += bits * len(arrived)
        self._delay_sum_ms += sum(delays_ms)
        self._delays.update(map(bin_of, delays_ms))

    def flow(self, ue: int) -> FlowCount:
        told = self._told
        return FlowCount(
            ue=ue,
            found_bits=told.found_bits + self._found_bits,
            offered_bits=told.offered_bits,
            carried_bits=self._carried_bits,
            dropped_bits=told.dropped_bits + self._dropped_bits,
            ue_bits=told.queued_bits,
            relay_bits=self.queue.bits,
            delay_sum_ms=self._delay_sum_ms,
            delays=dict(self._delays),
        )
