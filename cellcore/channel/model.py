"""The true gains of a cell as a function of air time, and a forecast of them.

Hop 0 leads from a UE to a relay, and hop 1 from a relay to the UE's receiver. Times are whole
milliseconds. Gains in bulk have single precision. Nothing here depends on what was asked before.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellcore.channel.dense import DenseGains
from cellcore.channel.gains import Channel
from cellcore.channel.movement import Movement
from cellcore.channel.sidelinks import SidelinkBlock, SidelinkModel
from cellcore.config.arrays import Float32s, Floats, Ints

_MOST_SAMPLES = 256  # of a window


class Window(NamedTuple):
    """The time in which a grant will hold, counted from the measurement."""

    first_ms: int
    length_ms: int

    def samples_ms(self) -> Floats:
        count = min(self.length_ms, _MOST_SAMPLES)
        return self.first_ms + np.arange(count) * (self.length_ms / count)


class GainBlock(ABC):
    """The gains at some times."""

    sidelinks: SidelinkBlock | None = None  # where pairs may go direct

    @abstractmethod
    def on_rbs(self, hop: int, ues: Ints, rbs: Ints, when: slice) -> Float32s:
        """[entry, relay, time] for pairs of a UE and an RB."""

    @abstractmethod
    def on_all_rbs(self, hop: int, ues: Ints, when: slice) -> Float32s:
        """[ue, rb, relay, time]"""

    @abstractmethod
    def dense(self, hop: int, out: Float32s) -> None:
        """Write all of them into `out` [ue, time, relay, rb]."""

    @abstractmethod
    def mean(self, hop: int) -> Float32s:
        """[ue, relay] Before fading, at the first of the times, in a new array."""


class ChannelModel(ABC):
    """A cell's gains as a function of air time."""

    sidelinks: SidelinkModel | None = None  # where pairs may go direct

    def __init__(self, channel: Channel, movement: Movement) -> None:
        self.first, self.movement = channel, movement
        self.dense_blocks: dict[int, DenseGains] = {}  # the latest, which outlast an epoch's medium

    @abstractmethod
    def during(self, time_ms: Floats) -> GainBlock: ...

    @abstractmethod
    def before_fading(self, hop: int, time_ms: Floats) -> Floats:
        """[ue, relay, time]"""

    @abstractmethod
    def _now(self, hop: int, time_ms: int) -> Floats:
        """[ue, relay, rb]"""

    @abstractmethod
    def memory(self, hop: int, time_ms: int, window: Window) -> Floats:
        """[ue] ρ²: how much of a link's present fading lasts through the window."""

    def measured(self, time_ms: int, window: Window | None = None) -> Channel:
        """The channel now. With a window, each gain is what it is expected to be in that window:
        mean × (ρ²·|h|² + 1 − ρ²)."""
        gains, means = [], []
        for hop in (0, 1):
            gain, mean = self._now(hop, time_ms), self.before_fading(hop, np.array([time_ms * 1.0]))
            if window is not None:
                memory = self.memory(hop, time_ms, window)[:, None, None]
                gain = memory * gain + (1 - memory) * mean
            gains.append(gain * self.movement.present(np.array([time_ms * 1.0]))[..., None])
            means.append(mean[..., 0])
        channel = self.first
        if self.sidelinks is not None:
            across, mean = self.sidelinks.measured(time_ms, window.samples_ms() if window else None)
            channel = replace(channel, ue_to_rx=across, mean_ue_to_rx=mean)
        return replace(
            channel,
            ue_to_relay=gains[0],
            relay_to_rx=gains[1].swapaxes(0, 1),
            mean_ue_to_relay=means[0],
            mean_relay_to_rx=means[1].T,
        )
