"""Emulated loss, duplication and delay, applied by the node that receives a message."""

import heapq
import math
import random
from itertools import count

from cellcore.config.rules import Network
from cellcore.protocol.events import Arrival
from cellcore.protocol.messages import Message


class Impairment:
    def __init__(self, network: Network, node: str) -> None:
        self._network = network
        self._random = random.Random(f"{network.seed} {node}")
        self._order = count()
        self._held: list[tuple[float, int, Message, Arrival]] = []

    def admit(self, message: Message, arrival: Arrival, now: float) -> bool:
        """Lose a message and return False, or hold one or two copies until they are due.

        Each delay is uniform between 0 and twice the mean, so messages overtake each other.
        """
        chance, network = self._random.random, self._network
        if chance() < network.loss:
            return False
        for _ in range(2 if chance() < network.duplication else 1):
            due = now + 2 * network.delay_s * chance()
            heapq.heappush(self._held, (due, next(self._order), message, arrival))
        return True

    @property
    def next_due(self) -> float:
        return self._held[0][0] if self._held else math.inf

    def release(self) -> tuple[Message, Arrival]:
        return heapq.heappop(self._held)[2:]
