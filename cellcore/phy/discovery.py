"""Discovery: the beacons by which a pair's receiver finds that its transmitter is near.

In each period both ends of every pair that may go direct send a beacon, with a chance q, on one of
50 resources in 5 subframes. A receiver misses its transmitter's if it sends in that subframe
itself, or if the beacon's SINR before fading is too low. Beacons have a pool of their own, and cost
nothing.
"""

import math

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.channel.movement import Movement
from cellcore.channel.sidelinks import SidelinkModel
from cellcore.config.arrays import Bools
from cellcore.config.random_streams import stream
from cellcore.phy.hearing import co_channel

RESOURCES, SUBFRAMES = 50, 5
BEACON_RBS = 2
LEAST_SINR = 10 ** (5 / 10)
CHANCES = (1.0, 0.75, 0.5, 0.25)  # of sending, from which the best for the crowd is taken
MOST_MISSED = 10  # a pair is forgotten after the time in which it sends so many beacons


def chance_heard(sending: float, devices: int) -> float:
    """In one period, if all are in range and every collision is lost."""
    return sending * (1 - sending / SUBFRAMES) * (1 - sending / RESOURCES) ** (devices - 2)


class Discovery:
    """Which pairs have lately heard their beacons. A period counts once its subframes are over."""

    def __init__(self, cell: Cell, movement: Movement, gains: SidelinkModel, from_ms: int) -> None:
        """It goes back only as far as a beacon is remembered."""
        self._scenario, self._radio = cell.scenario, cell.scenario.radio()
        self._movement, self._gains = movement, gains
        self._period_ms = period_ms = cell.scenario.discovery_ms
        self._pairs = np.flatnonzero(np.array(cell.d2d_mode) != "relayed")
        self._until_ms = np.full(cell.channel.ues, -math.inf)
        self.discovered_ms: dict[int, int] = {}  # by UE id, from when it entered
        if not period_ms:
            self._until_ms[self._pairs] = math.inf
            self.discovered_ms = dict.fromkeys((self._pairs + 1).tolist(), 0)
        self._period = max(from_ms // (period_ms or 1) - int(MOST_MISSED / min(CHANCES)) - 2, 0)
        self.advance(from_ms)

    def known(self, time_ms: int) -> Bools:
        """[ue] At the time up to which it has advanced."""
        return time_ms < self._until_ms

    def advance(self, to_ms: int) -> None:
        while self._period_ms and (end_ms := self._period * self._period_ms + SUBFRAMES) <= to_ms:
            heard, sending = self.heard(self._period)
            self._until_ms[heard] = end_ms + self._period_ms * MOST_MISSED / sending
            for ue in np.flatnonzero(heard).tolist():
                waited_ms = math.ceil(end_ms - self._movement.enters_ms[ue])
                self.discovered_ms.setdefault(ue + 1, waited_ms)
            self._period += 1

    def heard(self, period: int) -> tuple[Bools, float]:
        """[ue] Whose receivers hear them in this period, and the chance with which each sent.

        The gains between two receivers are not known, so a pair's two beacons reach the others
        alike, as if both came from its transmitter.
        """
        when, gains = np.array([1.0 * period * self._period_ms]), self._gains
        pairs = self._pairs[self._movement.present(when)[self._pairs, 0]]
        sending = max(CHANCES, key=lambda chance: chance_heard(chance, 2 * len(pairs)))
        random = stream(self._scenario.seed, f"beacons of period {period}")
        resource = random.integers(RESOURCES, size=(2, len(pairs)))  # [end, pair]
        sends = random.random(resource.shape) < sending
        deaf = sends[1] & (resource[0] % SUBFRAMES == resource[1] % SUBFRAMES)

        end, pair = sends.nonzero()
        victim, source = co_channel(resource[sends], pair)
        victim, source = pair[victim[end[victim] == 0]], pair[source[end[victim] == 0]]
        senders, listeners = np.append(pairs, pairs[source]), np.append(pairs, pairs[victim])
        links = senders * len(gains.owners) + gains.receiver_of[listeners]
        power_w = self._radio.ue_power_w * gains.before_fading(links, when)[:, 0]
        others_w = np.bincount(victim, power_w[len(pairs) :], len(pairs))
        clear = power_w[: len(pairs)] >= LEAST_SINR * (others_w + BEACON_RBS * self._radio.noise_w)
        heard = np.zeros(len(self._until_ms), bool)
        heard[pairs] = sends[0] & ~deaf & clear
        return heard, sending
