"""Requests that are sent again until they are answered."""

import math
from collections import defaultdict
from dataclasses import dataclass

from cellcore.protocol.events import Port
from cellcore.protocol.messages import Message

FIRST_TIMEOUT_S = 0.1
SLACK_S = 0.02  # for the scheduling of processes, which a short history of samples misses


class RoundTrip:
    """A timeout that follows measured round trips, by the rule of RFC 6298."""

    __slots__ = ("_deviation_s", "_mean_s", "timeout_s")

    def __init__(self) -> None:
        self._mean_s: float | None = None
        self._deviation_s = 0.0
        self.timeout_s = FIRST_TIMEOUT_S

    def measured(self, seconds: float) -> None:
        if self._mean_s is None:
            self._mean_s, self._deviation_s = seconds, seconds / 2
        else:
            self._deviation_s += (abs(seconds - self._mean_s) - self._deviation_s) / 4
            self._mean_s += (seconds - self._mean_s) / 8
        self.timeout_s = self._mean_s + max(4 * self._deviation_s, SLACK_S)


@dataclass(slots=True)
class Request:
    peer: str
    port: Port
    link: bytes
    message: Message
    epoch: int
    round: int
    ref: int
    attempt: int = 0
    first_sent_at: float = 0.0
    sent_at: float = 0.0
    wait_s: float = 0.0
    ticks: int = 0  # for how many it has gone unanswered


class Requests:
    """The open requests of one node: at most one of each type to each peer."""

    def __init__(self) -> None:
        self._open: defaultdict[str, dict[str, Request]] = defaultdict(dict)
        self._round_trips: defaultdict[str, RoundTrip] = defaultdict(RoundTrip)

    def open(self, request: Request, now: float, longest_s: float) -> float:
        """Note a first transmission, and return when to look at it again."""
        request.first_sent_at = request.sent_at = now
        request.wait_s = min(self._round_trips[request.peer].timeout_s, longest_s)
        self._open[request.peer][request.message.type] = request
        return now + request.wait_s

    def find(self, reply: Message) -> Request | None:
        for request in self._open[reply.sender].values():
            if request.ref == reply.ref:
                return request
        return None

    def close(self, request: Request, reply: Message, now: float) -> None:
        del self._open[request.peer][request.message.type]
        # A late answer to the first transmission is how a timeout learns that it is too short.
        if reply.attempt in (0, request.attempt):
            sent_at = request.sent_at if reply.attempt else request.first_sent_at
            self._round_trips[request.peer].measured(now - sent_at)

    def cancel(self, peer: str) -> None:
        self._open.pop(peer, None)

    def cancel_one(self, peer: str, kind: str) -> None:
        self._open[peer].pop(kind, None)

    def cancel_all(self) -> None:
        self._open.clear()

    def all(self) -> list[Request]:
        return [request for by_type in self._open.values() for request in by_type.values()]

    def overdue(self, now: float, longest_s: float) -> tuple[list[Request], float]:
        """The requests to send again now, with their waits doubled, and when to look next."""
        again, next_at = [], math.inf
        for request in self.all():
            if request.sent_at + request.wait_s <= now:
                request.attempt = min(request.attempt + 1, 127)
                request.sent_at, request.wait_s = now, min(2 * request.wait_s, longest_s)
                again.append(request)
            next_at = min(next_at, request.sent_at + request.wait_s)
        return again, next_at
