"""The count of one UE's packets in one epoch: offered, carried or dropped, on time or late."""

from collections import Counter
from collections.abc import Iterable

from cellcore.traffic.delays import bin_of
from cellcore.traffic.queue import QueuedPacket


class PacketStats:
    """The bits and delays of all packets, and apart from those, of the packets of the warm-up.

    A dropped packet is late. One that was offered in the warm-up is neither late nor on time.
    """

    def __init__(self, deadline_ms: float = 0.0, warmup_ms: float = 0.0) -> None:
        self._deadline_ms, self._warmup_ms = deadline_ms, warmup_ms
        self.offered_bits = self.carried_bits = self.dropped_bits = 0
        self.on_time = self.late = 0  # packets
        self.delay_sum_ms = 0.0
        self.delays: Counter[int] = Counter()
        self.warmup = PacketStats() if warmup_ms else None

    def offer(self, packet: QueuedPacket) -> None:
        self.offered_bits += packet[1]
        if self.warmup is not None and packet[0] < self._warmup_ms:
            self.warmup.offer(packet)

    def drop(self, packet: QueuedPacket) -> None:
        self.dropped_bits += packet[1]
        if self.warmup is not None and packet[0] < self._warmup_ms:
            self.warmup.drop(packet)
        else:
            self.late += 1

    def carry(self, arrived: list[tuple[QueuedPacket, float]]) -> None:
        """Packets, each with the time at which it arrived."""
        delays_ms = [at_ms - born_ms if at_ms > born_ms else 0.0 for (born_ms, _), at_ms in arrived]
        self.carried_bits += sum([bits for (_, bits), _ in arrived])
        self.delay_sum_ms += sum(delays_ms)
        self.delays.update(map(bin_of, delays_ms))
        if self.warmup is not None and arrived and arrived[0][0][0] < self._warmup_ms:
            early = [each for each in arrived if each[0][0] < self._warmup_ms]
            self.warmup.carry(early)
            delays_ms = delays_ms[len(early) :]  # they arrive in order
        on_time = sum([delay_ms <= self._deadline_ms for delay_ms in delays_ms])
        self.on_time += on_time
        self.late += len(delays_ms) - on_time

    def overdue(self, queued: Iterable[QueuedPacket], now_ms: float) -> int:
        """How many of these can no longer be on time."""
        return sum(
            [self._warmup_ms <= born_ms < now_ms - self._deadline_ms for born_ms, _ in queued]
        )
