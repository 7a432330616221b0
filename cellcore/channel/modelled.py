"""The air of moving UEs: path loss, shadowing and Clarke's fading."""

from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from cellcore.channel import clarke
from cellcore.channel.cell import Cell
from cellcore.channel.large_scale import LARGE_SCALE_STEP_MS, LargeScale
from cellcore.channel.model import ChannelModel, GainBlock, Window
from cellcore.channel.movement import AlongTracks, StraightLines
from cellcore.channel.multipath import multipath_of
from cellcore.channel.sidelinks import SidelinkBlock, SidelinkModel
from cellcore.config.arrays import Float32s, Floats, Ints
from cellcore.config.random_streams import stream

_MOST_WEIGHTS = 2**16  # in double precision at once
_CACHED_LINKS = 2500  # the gains of so many are squared and scaled while in the processor's cache


class ModelledChannel(ChannelModel):
    """A channel model that starts from the cell's gains, and follows its UEs."""

    def __init__(self, cell: Cell) -> None:
        scenario, channel = cell.scenario, cell.channel
        moving = AlongTracks(cell.tracks, channel) if cell.tracks else None
        super().__init__(channel, moving or StraightLines(scenario, channel))
        self._large_scale = LargeScale(scenario, channel, self.movement)
        # Of a block. In a small cell, a block costs more for its calls than for its numbers.
        self._steps = 64 if channel.ues * channel.relays <= 128 else 16
        self._blocks = lru_cache(maxsize=16)(self._block)
        self.groups = lru_cache(self._groups)
        self._start = channel.ue_to_relay, channel.relay_to_rx.swapaxes(0, 1)
        self._fades = np.array([np.ones(channel.ues, bool), channel.is_d2d])  # [hop, ue]
        self._fades &= scenario.fading != "none"
        self.waves = clarke.Waves(scenario.seed, channel.ues, scenario.carrier_ghz)
        self.weights = []  # [hop][ue, rb, relay, wave]
        self.fixed: list[Float32s] = []  # [hop][ue, rb, relay, 1] |h0|²
        for hop, start in enumerate(self._start):
            mean = self.before_fading(hop, np.zeros(1))
            power = np.divide(start, mean, out=np.zeros(start.shape), where=mean > 0).swapaxes(1, 2)
            self.weights.append(_weights(cell, hop, power))
            self.fixed.append(power[..., None].astype(np.float32))
        if cell.has_modes:
            self.sidelinks = SidelinkModel(cell, self.movement, self.waves)

    def _groups(self, hop: int) -> list[tuple[slice, Float32s]]:
        """Runs of UEs that all fade, or all do not. Each has its weights as real numbers
        [ue, 2·wave, relay, rb], or else |h0|² [ue, 1, relay, rb]."""
        at_once, groups = max(_CACHED_LINKS // self.fixed[hop][0].size, 1), []
        keys = [(fades, ue // at_once) for ue, fades in enumerate(self._fades[hop])]
        ues = slice(0, 0)
        for (fades, _), run in groupby(keys):
            ues = slice(ues.stop, ues.stop + len(list(run)))
            values = (self.weights if fades else self.fixed)[hop][ues].view(np.float32)
            groups.append((ues, values.transpose(0, 3, 2, 1).copy()))
        return groups

    def during(self, time_ms: Floats) -> GainBlock:
        return _ModelledBlock(self, time_ms, self._fades)

    def before_fading(self, hop: int, time_ms: Floats) -> Floats:
        blocks, steps = np.divmod(time_ms.astype(np.int64) // LARGE_SCALE_STEP_MS, self._steps)
        needed = sorted(set(blocks.tolist()))
        if len(needed) == 1:
            return self._blocks(hop, needed[0]).take(steps, axis=2)
        known = np.concatenate([self._blocks(hop, block) for block in needed], axis=2)
        return known.take(np.searchsorted(needed, blocks) * self._steps + steps, axis=2)

    def _block(self, hop: int, block: int) -> Floats:
        """Handovers, the measurement and the capacities all ask for the same steps."""
        steps = block * self._steps + np.arange(self._steps, dtype=float)
        return self._large_scale.gains(hop, steps * LARGE_SCALE_STEP_MS)

    def _now(self, hop: int, time_ms: int) -> Floats:
        """In double precision, so that plans do not hang on a processor's last bits."""
        when = np.array([time_ms * 1.0])
        travelled_m, start = self.movement.end_of(hop).travelled_m(when), self._start[hop]
        fades = self._fades[hop] & self.movement.present(when)[:, 0]
        waves = self.waves.at(travelled_m, fades, np.complex128)
        power = self.fixed[hop][..., 0].astype(float)
        fading, weights = np.flatnonzero(fades), self.weights[hop]
        at_once = max(_MOST_WEIGHTS // weights[0].size, 1)
        for first in range(0, len(fading), at_once):
            ues = fading[first : first + at_once]
            amplitude = weights[ues].reshape(len(ues), -1, clarke.PATHS + 1) @ waves[ues]
            power[ues] = abs(amplitude).reshape(-1, *power.shape[1:]) ** 2
        gains = power.swapaxes(1, 2) * self.before_fading(hop, when)
        moved = travelled_m[:, 0] > 0
        changed = (moved & self.first.is_d2d if hop else moved)[:, None, None]
        return np.where(changed, gains, start)

    def memory(self, hop: int, time_ms: int, window: Window) -> Floats:
        m_per_ms = np.diff(self.movement.end_of(hop).travelled_m(time_ms + np.arange(2.0)))
        memory = (self.waves.correlation(m_per_ms * window.samples_ms()) ** 2).mean(axis=1)
        return np.where(self._fades[hop], memory, 1.0)


def _weights(cell: Cell, hop: int, first_power: Floats) -> clarke.Amplitudes:
    """[ue, rb, relay, wave], from |h0|² [ue, rb, relay]."""
    random, multipath = stream(cell.scenario.seed, f"paths of {hop}"), multipath_of(cell.scenario)
    if multipath is None:
        return clarke.weights(random, first_power)
    name, axes = ("relay_to_rx", (1, 2, 0)) if hop else ("ue_to_relay", (0, 2, 1))
    drawn = multipath.first(name, getattr(cell.channel, name).shape[:2], cell.channel.is_d2d)
    first = np.sqrt(first_power) * np.exp(1j * np.angle(drawn.transpose(axes)))
    return clarke.multipath_weights(random, first, multipath)


class _ModelledBlock(GainBlock):
    def __init__(self, model: ModelledChannel, time_ms: Floats, fades: NDArray[np.bool_]) -> None:
        self._model, self._time_ms, self._fades = model, time_ms, fades
        self._present = model.movement.present(time_ms)
        there = np.asarray(self._present.any(axis=1))
        self._waves = [model.waves.at(model.movement.travelled_m(time_ms), there)] * 2  # [hop]
        if receivers := model.movement.receivers:
            self._waves[1] = model.waves.at(receivers.travelled_m(time_ms), there)
        if model.sidelinks is not None:
            self.sidelinks = SidelinkBlock(model.sidelinks, time_ms)

    @cached_property
    def _means(self) -> list[Float32s]:
        """[hop][ue, relay, time]; 0 while a UE is absent."""
        means = [self._model.before_fading(hop, self._time_ms) for hop in (0, 1)]
        return [mean.astype(np.float32) * self._present[:, None] for mean in means]

    def on_rbs(self, hop: int, ues: Ints, rbs: Ints, when: slice) -> Float32s:
        gains = self._means[hop][ues, :, when]
        fades, waves = self._fades[hop, ues], self._waves[hop]
        if fades.all():
            gains *= clarke.power(self._model.weights[hop][ues, rbs], waves[ues, :, when])
            return gains
        gains[~fades] *= self._model.fixed[hop][ues[~fades], rbs[~fades]]
        ues, rbs = ues[fades], rbs[fades]
        gains[fades] *= clarke.power(self._model.weights[hop][ues, rbs], waves[ues, :, when])
        return gains

    def on_all_rbs(self, hop: int, ues: Ints, when: slice) -> Float32s:
        means = self._means[hop][ues, None, :, when]
        power: Float32s = self._model.fixed[hop][ues].repeat(means.shape[-1], axis=3)
        for row, ue in enumerate(ues.tolist()):
            if self._fades[hop, ue] and means[row].any():
                weights = self._model.weights[hop][ue].reshape(-1, clarke.PATHS + 1)
                power[row].reshape(len(weights), -1)[:] = clarke.power(
                    weights, self._waves[hop][ue, :, when]
                )
        power *= means
        return power

    @cached_property
    def _real_waves(self) -> tuple[Float32s, Float32s]:
        near, far = self._waves
        real = clarke.real_waves(near)
        return real, real if far is near else clarke.real_waves(far)

    def dense(self, hop: int, out: Float32s) -> None:
        means = np.ascontiguousarray(self._means[hop])
        for ues, values in self._model.groups(hop):
            if self._fades[hop, ues.start]:
                weights = values.reshape(*values.shape[:2], -1)
                clarke.faded(self._real_waves[hop][ues], weights, means[ues], out[ues])
            else:
                np.multiply(values, means[ues].swapaxes(1, 2)[..., None], out=out[ues])

    def mean(self, hop: int) -> Float32s:
        return self._means[hop][..., 0].copy()
