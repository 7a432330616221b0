"""The air from a user's own gains over time."""

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.channel.gains import GainSeries
from cellcore.channel.model import ChannelModel, GainBlock, Window
from cellcore.channel.movement import StraightLines
from cellcore.config.arrays import Float32s, Floats, Ints


class GivenChannel(ChannelModel):
    """A user's gains over time. A link's mean is its average over the RBs, and nobody moves."""

    def __init__(self, cell: Cell, series: GainSeries) -> None:
        still = cell.scenario.changed(speed_kmh=0.0)
        super().__init__(cell.channel, StraightLines(still, cell.channel))
        self._step_ms = series.step_ms
        self._gains = series.ue_to_relay, series.relay_to_rx.swapaxes(0, 1)  # [ue, relay, rb, step]

    def during(self, time_ms: Floats) -> GainBlock:
        return _GivenBlock(self._gains, self._steps(time_ms))

    def before_fading(self, hop: int, time_ms: Floats) -> Floats:
        mean: Floats = self._gains[hop][..., self._steps(time_ms)].mean(axis=2)
        return mean

    def _now(self, hop: int, time_ms: int) -> Floats:
        return self._gains[hop][..., self._steps(np.array([time_ms * 1.0]))[0]]

    def memory(self, hop: int, time_ms: int, window: Window) -> Floats:
        """From the past alone: the slope of each UE's fading in the last such window against its
        fading as measured before that window."""
        then_ms = time_ms - window.first_ms - window.length_ms
        if then_ms < 0:
            return np.ones(self.first.ues)
        samples_ms = then_ms + window.samples_ms()
        later = self._gains[hop][..., self._steps(samples_ms[:: len(samples_ms) // 16 + 1])]
        x, y = _about_the_mean(self._now(hop, then_ms)), _about_the_mean(later.mean(axis=3))
        spread = (x * x).sum(axis=(1, 2))
        slope = np.divide((x * y).sum(axis=(1, 2)), spread, np.ones(len(x)), where=spread > 0)
        memory: Floats = np.clip(slope, 0, 1)
        return memory

    def _steps(self, time_ms: Floats) -> Ints:
        steps = (time_ms / self._step_ms + 1e-9).astype(np.int64)
        return np.minimum(steps, int(self._gains[0].shape[3]) - 1)


def _about_the_mean(gains: Floats) -> Floats:
    mean = gains.mean(axis=2, keepdims=True)
    relative: Floats = np.divide(gains - mean, mean, np.zeros(gains.shape), where=mean > 0)
    return relative


class _GivenBlock(GainBlock):
    def __init__(self, gains: tuple[Floats, Floats], steps: Ints) -> None:
        self._gains, self._steps = gains, steps

    def on_rbs(self, hop: int, ues: Ints, rbs: Ints, when: slice) -> Float32s:
        gains = self._gains[hop][ues[:, None], :, rbs[:, None], self._steps[when]]
        return gains.swapaxes(1, 2).astype(np.float32)

    def on_all_rbs(self, hop: int, ues: Ints, when: slice) -> Float32s:
        gains = self._gains[hop][ues[:, None], :, :, self._steps[when]]  # [ue, time, relay, rb]
        return gains.transpose(0, 3, 2, 1).astype(np.float32)

    def dense(self, hop: int, out: Float32s) -> None:
        out[:] = self._gains[hop][..., self._steps].transpose(0, 3, 1, 2)

    def mean(self, hop: int) -> Float32s:
        mean: Float32s = self._gains[hop][..., self._steps[0]].mean(axis=2).astype(np.float32)
        return mean
