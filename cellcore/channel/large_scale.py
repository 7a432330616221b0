"""Path loss, line of sight and shadowing of moving UEs: their gains before fading."""

import math
from copy import copy

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.channel.movement import Movement, Points, points
from cellcore.channel.path_loss import Link, first_cover, path_loss_db, shadowing_db
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.random_streams import stream
from cellcore.config.settings import Scenario

DECORRELATION_M = 50.0
WAVES = 16
LARGE_SCALE_STEP_MS = 10  # path loss and shadowing hold for so long


class Shadowing:
    """For each link, a Gaussian process of variance 1 over the distance that its UE has travelled.

    Its correlation over d metres is exp(−d/50), as in Gudmundson's model: it is a sum of cosines
    whose wavenumbers are drawn from that function's spectrum, the Cauchy distribution.
    """

    def __init__(self, random: np.random.Generator, ues: int, relays: int) -> None:
        shape = (ues, relays, WAVES, 1)
        self._cycles_per_m = random.standard_cauchy(shape) / (2 * np.pi * DECORRELATION_M)
        self._phase = random.random(shape)
        self._at_start = self._free(np.zeros((1, 1)))

    def of(self, rows: Ints) -> "Shadowing":
        """For some of the UEs."""
        part = copy(self)
        part._cycles_per_m, part._phase = self._cycles_per_m[rows], self._phase[rows]
        part._at_start = self._at_start[rows]
        return part

    def at(self, travelled_m: Floats, scale: float | Floats, start: Floats) -> Floats:
        """[ue, relay, time] The process times `scale`, given that it starts from these values."""
        memory = np.exp(-travelled_m / DECORRELATION_M)[:, None]
        return scale * self._free(travelled_m) + memory * (start - scale * self._at_start)

    def _free(self, travelled_m: Floats) -> Floats:
        """One value is enough for a UE that stands still, as all do outside their tracks."""
        moving = travelled_m[:, 0] < travelled_m[:, -1]
        if moving.all() or not moving.any():
            return self._sum(slice(None), travelled_m)
        total = self._sum(slice(None), travelled_m[:, :1]).repeat(travelled_m.shape[1], axis=2)
        total[moving] = self._sum(moving, travelled_m[moving])
        return total

    def _sum(self, ues: Bools | slice, travelled_m: Floats) -> Floats:
        cycles = self._cycles_per_m[ues] * travelled_m[:, None, None] + self._phase[ues]
        total: Floats = np.cos(2 * np.pi * (cycles - np.floor(cycles))).sum(axis=2)
        return total * math.sqrt(2 / WAVES)


class LosState:
    """The state that decides each link's line of sight. It holds for 50 m of its UE's way.

    A process like `Shadowing` would flicker wherever it is close to the chance of sight. From one
    stretch to the next it turns by a uniform step of the link's own, so any two are independent.
    """

    def __init__(self, random: np.random.Generator, first: Floats) -> None:
        self._first = first[..., None]
        self._step, self._part_behind = random.random((2, *self._first.shape))

    def of(self, rows: Ints) -> "LosState":
        """For some of the UEs."""
        part = copy(self)
        part._first, part._step = self._first[rows], self._step[rows]
        part._part_behind = self._part_behind[rows]
        return part

    def at(self, travelled_m: Floats) -> Floats:
        """[ue, relay, time]"""
        stretch = np.floor(self._part_behind + travelled_m[:, None] / DECORRELATION_M)
        cover: Floats = (self._first + stretch * self._step) % 1
        return cover


class MovingLinks:
    """The links between all relays and one end of each UE. Whatever the first gains have beyond
    the path loss is taken for shadowing."""

    def __init__(
        self, scenario: Scenario, link: Link, relays: Points, end: Points, first: Floats
    ) -> None:
        """`end` is [ue], and the first mean gains are [ue, relay]."""
        self._scenario, self._link = scenario, link
        self._from_relays = (end[:, None] - relays)[..., None]
        self._first = first[..., None]
        if link == "relay to ue":
            cover = first_cover(scenario, link, first.shape[::-1]).T
        else:
            cover = first_cover(scenario, link, first.shape)
        self._cover = LosState(stream(scenario.seed, f"later cover of {link}"), cover)
        self._wander = Shadowing(stream(scenario.seed, f"shadowing of {link}"), *first.shape)
        loss_db = -10 * np.log10(np.where(self._first > 0, self._first, 1.0))
        at_start_db = self._path_loss_db(self._from_relays, np.zeros((1, 1)))
        self._first_shadowing_db = loss_db - at_start_db

    def gains(self, moved: Points, travelled_m: Floats) -> Floats:
        """[ue, relay, time], from each UE's displacement [ue, time]. No link arises from none."""
        sigma_db = shadowing_db(self._scenario, self._link)
        loss_db = self._path_loss_db(self._from_relays + moved[:, None], travelled_m)
        loss_db += self._wander.at(travelled_m, sigma_db, self._first_shadowing_db)
        gain = np.exp(np.maximum(loss_db, 0.0) * (-np.log(10) / 10))
        return np.where((travelled_m[:, None] > 0) & (self._first > 0), gain, self._first)

    def _path_loss_db(self, apart: Points, travelled_m: Floats) -> Floats:
        return path_loss_db(self._scenario, self._link, np.abs(apart), self._cover.at(travelled_m))


class LargeScale:
    """The gains of both hops before fading.

    Hop 0 leads from a UE to a relay, and hop 1 from a relay to the UE's receiver. The link from a
    relay to the eNB does not change, and without positions none does.
    """

    def __init__(self, scenario: Scenario, channel: Channel, movement: Movement) -> None:
        self._movement, self._is_d2d = movement, channel.is_d2d[:, None]
        self._first = channel.mean("ue_to_relay"), channel.mean("relay_to_rx").T
        self._hops: list[MovingLinks] = []
        if not (channel.relay_xy_m is None or channel.tx_xy_m is None or channel.rx_xy_m is None):
            relays, tx, rx = map(points, (channel.relay_xy_m, channel.tx_xy_m, channel.rx_xy_m))
            self._start = tx[:, None], (rx if movement.receivers else tx)[:, None]
            self._hops = [
                MovingLinks(scenario, "ue to relay", relays, tx, self._first[0]),
                MovingLinks(scenario, "relay to ue", relays, rx, self._first[1]),
            ]

    def gains(self, hop: int, time_ms: Floats) -> Floats:
        """[ue, relay, time]"""
        first = self._first[hop][..., None]
        if not self._hops:
            return first.repeat(len(time_ms), axis=2)
        moved = self._movement.end_of(hop).place(time_ms) - self._start[hop]
        travelled_m = self._movement.end_of(hop).travelled_m(time_ms)
        # A link whose end has not travelled keeps its first gain, and costs little time.
        return self._hops[hop].gains(moved, travelled_m * self._is_d2d if hop else travelled_m)
