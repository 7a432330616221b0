"""Where each UE's transmitter is at any time, and how far it has come.

Points are complex numbers, x + iy in metres. Results are [ue, time]; one row stands for all UEs.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cellcore.channel.gains import Channel
from cellcore.channel.track import Track, Tracks
from cellcore.config.arrays import Bools, Floats
from cellcore.config.random_streams import stream
from cellcore.config.settings import Scenario

Points = NDArray[np.complex128]


def points(xy_m: Floats | None, count: int = 0) -> Points:
    """Those that are not known are taken to be at the origin."""
    return np.zeros(count, complex) if xy_m is None else xy_m[:, 0] + 1j * xy_m[:, 1]


class Movement(ABC):
    """The ways of a cell's UEs, and when each is there."""

    def __init__(self, ues: int) -> None:
        self.enters_ms: Floats = np.zeros(ues)
        self.leaves_ms: Floats = np.full(ues, np.inf)
        self.stays_ms = [[(0.0, np.inf)]] * ues  # [ue][stay] when it enters and leaves
        self.receivers: Movement | None = None  # their places, unless all keep their offsets

    def end_of(self, hop: int) -> "Movement":
        """That of the transmitters for hop 0, and of the receivers for hop 1."""
        return self.receivers if hop and self.receivers else self

    @abstractmethod
    def place(self, time_ms: Floats) -> Points: ...

    @abstractmethod
    def travelled_m(self, time_ms: Floats) -> Floats: ...

    def present(self, time_ms: Floats) -> Bools:
        return (self.enters_ms[:, None] <= time_ms) & (time_ms < self.leaves_ms[:, None])


class StraightLines(Movement):
    """Movement in straight lines.

    Each UE has a heading of its own, and bounces off the cell's edge like a billiard ball. The edge
    is the circle round the eNB that holds all relays with their `cue_radius_m`, and all UEs. Every
    chord of one UE is the one before, turned by the same angle.
    """

    def __init__(self, scenario: Scenario, channel: Channel) -> None:
        super().__init__(channel.ues)
        start = points(channel.tx_xy_m, channel.ues)[:, None]
        reach_m = np.abs(points(channel.relay_xy_m, 1)).max() + scenario.cue_radius_m
        self.edge_m = float(max(reach_m, np.abs(start).max() + 1))
        self._m_per_ms = scenario.speed_kmh / 3600
        self._heading = np.exp(2j * np.pi * stream(scenario.seed, "headings").random(start.shape))
        self._start = start / self._heading  # turned so that the UE moves along the real axis
        self._half_chord_m = np.sqrt(self.edge_m**2 - self._start.imag**2)
        across = 1j * self._start.imag
        self._turn = np.angle((across + self._half_chord_m) / (across - self._half_chord_m))

    def place(self, time_ms: Floats) -> Points:
        half = self._half_chord_m
        chords, along = np.divmod(self._start.real + half + self._m_per_ms * time_ms, 2 * half)
        on_chord = along - half + 1j * self._start.imag
        place: Points = self._heading * on_chord * np.exp(1j * self._turn * chords)
        return place

    def travelled_m(self, time_ms: Floats) -> Floats:
        return self._m_per_ms * time_ms[None]


class AlongTracks(Movement):
    """All tracks are laid end to end on one axis of time, so that one interpolation serves all."""

    def __init__(self, tracks: Tracks, channel: Channel) -> None:
        super().__init__(channel.ues)
        assert channel.tx_xy_m is not None
        filled = [
            Track(np.zeros(1), xy_m[None]) if track is None else track
            for track, xy_m in zip(tracks, channel.tx_xy_m, strict=True)
        ]
        self._first_ms, self._last_ms = np.array([t.time_ms[[0, -1]] for t in filled]).T[..., None]
        self.enters_ms = self._first_ms[:, 0]
        self.leaves_ms = np.where([t is None for t in tracks], np.inf, self._last_ms[:, 0])
        self.stays_ms = [[(0.0, np.inf)] if t is None else t.stays_ms for t in tracks]
        gaps = [(ue, a[1], b[0]) for ue, s in enumerate(self.stays_ms) for a, b in pairwise(s)]
        self._gaps = np.reshape(gaps, (-1, 3))  # UE, from, to
        self._shift_ms = np.ceil(self._last_ms.max() + 1) * np.arange(channel.ues)[:, None]
        shifted = zip(filled, self._shift_ms, strict=True)
        self._time_ms = np.concatenate([track.time_ms + shift for track, shift in shifted])
        ways = [points(track.xy_m) for track in filled]
        self._place = np.concatenate(ways)
        self._travelled_m = np.concatenate([abs(np.diff(w, prepend=w[0])).cumsum() for w in ways])
        if channel.rx_xy_m is not None and any(track.receiver for track in filled):
            ends = zip(tracks, channel.is_d2d, channel.rx_xy_m - channel.tx_xy_m, strict=True)
            far = tuple(
                t.receiver or Track(t.time_ms, t.xy_m + offset_m) if t and is_pair else None
                for t, is_pair, offset_m in ends
            )
            self.receivers = AlongTracks(far, replace(channel, tx_xy_m=channel.rx_xy_m))

    def place(self, time_ms: Floats) -> Points:
        place: Points = np.interp(self._on_axis(time_ms), self._time_ms, self._place)
        return place

    def travelled_m(self, time_ms: Floats) -> Floats:
        travelled: Floats = np.interp(self._on_axis(time_ms), self._time_ms, self._travelled_m)
        return travelled

    def present(self, time_ms: Floats) -> Bools:
        present = super().present(time_ms)
        if len(self._gaps):
            gap, at = np.nonzero((self._gaps[:, 1:2] <= time_ms) & (time_ms < self._gaps[:, 2:]))
            present[self._gaps[gap, 0].astype(int), at] = False
        return present

    def _on_axis(self, time_ms: Floats) -> Floats:
        own_ms: Floats = np.clip(time_ms, self._first_ms, self._last_ms) + self._shift_ms
        return own_ms
