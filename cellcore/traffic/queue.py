"""A drop-tail queue in front of a link whose capacity changes every millisecond.

Within a millisecond bits leave at an even rate. A packet leaves when its last bit has, and takes
its whole room until then. This is plain Python, because a UE's process should stay small.
"""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

QueuedPacket = tuple[float, int]  # when it was offered, and its bits


class Backlog(NamedTuple):
    """A queue as it stood at one moment."""

    packets: tuple[QueuedPacket, ...] = ()
    head_sent_bits: float = 0.0


class Queue:
    """A drop-tail queue. Its time moves on through `leaving`, as far as `extend` has told."""

    def __init__(self, room_bits: int, time_ms: int, backlog: Backlog | None = None) -> None:
        packets, head_sent_bits = backlog or Backlog()
        self.packets = deque(packets)
        self.bits = sum([bits for _, bits in packets])
        self._room_bits = room_bits
        self._first_ms = time_ms
        # The link's work is the bits that it could have carried since `_first_ms`.
        self._work = [0.0]  # by millisecond
        self._work_now = 0.0
        self._work_for_head = packets[0][1] - head_sent_bits if packets else math.inf

    @property
    def known_to_ms(self) -> int:
        return self._first_ms + len(self._work) - 1

    def extend(self, bits_per_ms: Iterable[float], forget_before_ms: float) -> None:
        past = int(forget_before_ms) - self._first_ms
        done = self._work[past]
        self._first_ms += past
        self._work_now -= done
        self._work_for_head -= done
        self._work = [work - done for work in self._work[past:]]
        self._work += accumulate(bits_per_ms, initial=self._work.pop())

    def fits(self, bits: int) -> bool:
        return self.bits + bits <= self._room_bits

    def offer(self, packet: QueuedPacket) -> bool:
        """Add a packet now, unless the queue is too full for it."""
        if self.bits + packet[1] > self._room_bits:
            return False
        if not self.packets:
            self._work_for_head = self._work_now + packet[1]
        self.packets.append(packet)
        self.bits += packet[1]
        return True

    def leaving(self, until_ms: float) -> Iterator[tuple[QueuedPacket, float]]:
        """Each packet that leaves by then, with its time. Meanwhile others may be offered."""
        index = int(until_ms) - self._first_ms
        work = self._work[index]
        if part := until_ms % 1:
            work += part * (self._work[index + 1] - work)
        while self._work_for_head <= work:
            left_ms = min(self.next_leaves_ms(), float(until_ms))
            packet = self.packets.popleft()
            self.bits -= packet[1]
            self._work_now = self._work_for_head
            self._work_for_head += self.packets[0][1] if self.packets else math.inf
            yield packet, left_ms
        self._work_now = work

    def wait(self, until_ms: float) -> None:
        """Let time pass in which the link carries something else."""
        owed_bits, self._work_for_head = self._work_for_head - self._work_now, math.inf
        list(self.leaving(until_ms))
        self._work_for_head = self._work_now + owed_bits

    def next_leaves_ms(self) -> float:
        """Infinite if the queue is empty, or the known capacities do not carry its first packet."""
        work, wanted = self._work, self._work_for_head
        index = bisect_left(work, wanted, 1)
        if index == len(work):
            return math.inf
        step = work[index] - work[index - 1]
        return self._first_ms + index - ((work[index] - wanted) / step if step else 1.0)

    def backlog(self) -> Backlog:
        if not self.packets:
            return Backlog()
        sent = self.packets[0][1] - (self._work_for_head - self._work_now)
        return Backlog(tuple(self.packets), max(sent, 0.0))


class Checkpoints:
    """One queue at the ends of its last few epochs.

    The eNB's record may end before the last of them, if a relay or the eNB itself has died since.
    A node then goes back to the checkpoint that the eNB names.
    """

    KEPT = 8

    def __init__(self) -> None:
        self._by_time: dict[float, Backlog] = {}

    def save(self, time_ms: int, backlog: Backlog) -> None:
        earlier = sorted(item for item in self._by_time.items() if item[0] < time_ms)
        self._by_time = dict([*earlier[1 - self.KEPT :], (time_ms, backlog)])

    def find(self, time_ms: float, bits: int) -> Backlog:
        """Empty, unless there is one of that time with so many bits."""
        backlog = self._by_time.get(time_ms, Backlog())
        return backlog if sum([size for _, size in backlog.packets]) == bits else Backlog()
