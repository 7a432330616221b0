"""The gains from UEs to receivers as a function of air time. Both ends of such a link move.

Shadowing and line of sight follow the sum of the distances s and s' that the two have travelled.
Each path of the fading leaves and arrives in directions of its own (Akki and Haber's model), so its
wave is the product of both ends' waves, and the amplitude's correlation is J0(2πs/λ)·J0(2πs'/λ).

A *receiver* is one of the pairs', or the eNB, which all CUEs share. Between two epochs' plans, only
the links that are asked for are worked out.
"""

from functools import cached_property

import numpy as np

from cellcore.channel import clarke
from cellcore.channel.cell import Cell
from cellcore.channel.gains import positions_of
from cellcore.channel.large_scale import LARGE_SCALE_STEP_MS, LosState, Shadowing
from cellcore.channel.movement import Movement, points
from cellcore.channel.multipath import multipath_of
from cellcore.channel.path_loss import first_cover, path_loss_db, shadowing_db
from cellcore.config.arrays import Bools, Float32s, Floats, Ints
from cellcore.config.random_streams import stream

_MOST_WAVES = 2**16  # at once, so that they stay in the processor's cache


class SidelinkModel:
    """The links from every UE to every receiver. A link's index is UE × receivers + receiver."""

    def __init__(self, cell: Cell, movement: Movement, waves: clarke.Waves) -> None:
        scenario, channel = self._scenario, self._channel = cell.scenario, cell.channel
        assert channel.ue_to_rx is not None
        self._movement, self.waves, is_d2d = movement, waves, channel.is_d2d
        self.owners = np.append(np.flatnonzero(is_d2d), np.flatnonzero(~is_d2d)[:1])  # [receiver]
        self.receiver_of = np.where(is_d2d, is_d2d.cumsum() - 1, is_d2d.sum())  # [ue]
        self._moves = is_d2d[self.owners, None]
        self.far_waves = clarke.Waves(scenario.seed, len(self.owners), scenario.carrier_ghz, True)
        self._start = channel.ue_to_rx[:, self.owners]
        mean = channel.mean("ue_to_rx")[:, self.owners, None]
        self._first = mean.reshape(-1, 1)
        power = np.divide(self._start, mean, out=np.zeros(self._start.shape), where=mean > 0)
        self.fixed = power.astype(np.float32)  # [ue, receiver, rb] |h0|²
        self.weights = None if scenario.fading == "none" else self._weights(power)

        self._positions = positions_of(channel)
        if self._positions is not None:
            links = np.arange(mean.size)
            cover = first_cover(scenario, "ue to ue", (channel.ues,) * 2)[:, self.owners]
            cover[:, ~is_d2d[self.owners]] = first_cover(scenario, "ue to enb", (channel.ues, 1))
            random = stream(scenario.seed, "later cover and shadowing of sidelinks")
            self._cover = LosState(random, cover.reshape(-1, 1))
            self._shadowing = Shadowing(random, len(links), 1)
            loss_db = -10 * np.log10(np.where(self._first > 0, self._first, 1.0))
            self._first_db = loss_db - self._path_loss_db(links, np.zeros(1))[0]

    def _weights(self, power: Floats) -> clarke.Amplitudes:
        """[ue, receiver, rb, wave]"""
        random = stream(self._scenario.seed, "paths of sidelinks")
        if (multipath := multipath_of(self._scenario)) is None:
            return clarke.weights(random, power)
        drawn = multipath.first("ue_to_rx", (len(power),) * 2, self._channel.is_d2d)
        first = (np.sqrt(power) * np.exp(1j * np.angle(drawn[:, self.owners]))).swapaxes(1, 2)
        return clarke.multipath_weights(random, first, multipath).swapaxes(1, 2).copy()

    def travelled_m(self, time_ms: Floats) -> tuple[Floats, Floats]:
        """By each UE [ue, time], and by each receiver [receiver, time]."""
        shape = self._channel.ues, len(time_ms)
        near, far = (self._movement.end_of(hop).travelled_m(time_ms) for hop in (0, 1))
        return np.broadcast_to(near, shape), np.broadcast_to(far, shape)[self.owners] * self._moves

    def present(self, time_ms: Floats) -> tuple[Bools, Bools]:
        """Likewise."""
        present = self._movement.present(time_ms)
        return present, present[self.owners] | ~self._moves

    def before_fading(self, links: Ints, time_ms: Floats) -> Floats:
        """[link, time] No link arises from none."""
        first = self._first[links]
        if self._positions is None:
            return first.repeat(len(time_ms), axis=1)
        steps, step_of = np.unique(time_ms // LARGE_SCALE_STEP_MS, return_inverse=True)
        loss_db, travelled_m = self._path_loss_db(links, steps * LARGE_SCALE_STEP_MS)
        sigmas_db = [shadowing_db(self._scenario, link) for link in ("ue to ue", "ue to enb")]
        sigma_db = np.where(self._moves[links % len(self.owners), None], *sigmas_db)
        shadowing = self._shadowing.of(links)
        loss_db += shadowing.at(travelled_m, sigma_db, self._first_db[links, None])[:, 0]
        gain = np.exp(np.maximum(loss_db, 0.0) * (-np.log(10) / 10))
        return np.where((travelled_m > 0) & (first > 0), gain, first)[:, step_of]

    def _path_loss_db(self, links: Ints, time_ms: Floats) -> tuple[Floats, Floats]:
        """[link, time] With the distance that both ends have travelled."""
        assert self._positions is not None
        ue, receiver = np.divmod(links, len(self.owners))
        near_m, far_m = self.travelled_m(time_ms)
        travelled_m = near_m[ue] + far_m[receiver]
        tx = self._movement.place(time_ms)
        if self._movement.receivers is None:
            rx = tx + points(self._positions.rx_xy_m - self._positions.tx_xy_m)[:, None]
        else:
            rx = self._movement.receivers.place(time_ms)
        metres = np.abs(tx[ue] - (rx[self.owners] * self._moves)[receiver])
        cover = self._cover.of(links).at(travelled_m)[:, 0]
        loss_db = path_loss_db(self._scenario, "ue to ue", metres, cover)
        enb = ~self._moves[receiver, 0]
        loss_db[enb] = path_loss_db(self._scenario, "ue to enb", metres[enb], cover[enb])
        return loss_db, travelled_m

    def memory(self, time_ms: int, samples_ms: Floats) -> Floats:
        """[ue, receiver] ρ²: how much of the present fading lasts until those later times."""
        if self.weights is None:
            return np.ones(self._start.shape[:2])
        near, far = (
            self.waves.correlation(np.diff(travelled_m) * samples_ms) ** 2
            for travelled_m in self.travelled_m(time_ms + np.arange(2.0))
        )
        memory: Floats = near @ far.T / len(samples_ms)
        return memory

    def measured(self, time_ms: int, samples_ms: Floats | None) -> tuple[Floats, Floats]:
        """A channel's `ue_to_rx` and its mean, in double precision, as in `ChannelModel`."""
        when, shape = np.array([time_ms * 1.0]), self._start.shape
        mean = self.before_fading(np.arange(len(self._first)), when).reshape(*shape[:2], 1)
        (near_m, far_m), (there, heard) = self.travelled_m(when), self.present(when)
        power = self.fixed.astype(float)
        if self.weights is not None:
            near = self.waves.at(near_m, None, np.complex128)
            far = self.far_waves.at(far_m, None, np.complex128)
            for ue in np.flatnonzero(there):
                power[ue] = abs(self.weights[ue] @ (near[ue] * far))[..., 0] ** 2
        gain = np.where(near_m[:, None] + far_m > 0, power * mean, self._start)
        if samples_ms is not None:
            memory = self.memory(time_ms, samples_ms)[..., None]
            gain = memory * gain + (1 - memory) * mean
        gain *= there[:, None] & heard
        return gain[:, self.receiver_of], mean[:, self.receiver_of, 0]


class SidelinkBlock:
    """The gains at some times, in single precision. They are 0 while either end is absent."""

    def __init__(self, model: SidelinkModel, time_ms: Floats) -> None:
        self._model, self._time_ms = model, time_ms
        self.owners, self._present = model.owners, model.present(time_ms)

    @cached_property
    def _waves(self) -> tuple[clarke.Amplitudes, clarke.Amplitudes]:
        near_m, far_m = self._model.travelled_m(self._time_ms)
        return self._model.waves.at(near_m), self._model.far_waves.at(far_m)

    def _means(self, ues: Ints, receivers: Ints, when: slice) -> Float32s:
        links, link_of = np.unique(ues * len(self._model.owners) + receivers, return_inverse=True)
        means = self._model.before_fading(links, self._time_ms[when]).astype(np.float32)
        there = self._present[0][ues, when] & self._present[1][receivers, when]
        gains: Float32s = means[link_of] * there
        return gains

    def on_rbs(self, ues: Ints, receiving_ues: Ints, rbs: Ints, when: slice) -> Float32s:
        """[entry, time] From each of these UEs to the receiver of another, on one RB."""
        model, receivers = self._model, self._model.receiver_of[receiving_ues]
        gains = self._means(ues, receivers, when)
        if model.weights is None:
            gains *= model.fixed[ues, receivers, rbs, None]
            return gains
        near, far = (waves[..., when] for waves in self._waves)
        for some in _chunks(len(ues), near[0].size):
            ue, receiver, rb = ues[some], receivers[some], rbs[some]
            power = clarke.power(model.weights[ue, receiver, rb, None], near[ue] * far[receiver])
            gains[some] *= power[:, 0]
        return gains

    def dense(self, ues: Ints, receivers: Ints) -> tuple[Float32s, Float32s]:
        """[link, rb, time] From each of these UEs to a receiver, and the first means [link]."""
        model, means = self._model, self._means(ues, receivers, slice(None))
        if model.weights is None:
            return model.fixed[ues, receivers, :, None] * means[:, None], means[:, 0]
        near, far = self._waves
        gains = np.empty((len(ues), model.fixed.shape[2], means.shape[1]), np.float32)
        for some in _chunks(len(ues), max(near[0].size, gains[:1].size)):
            ue, receiver = ues[some], receivers[some]
            power = clarke.power(model.weights[ue, receiver], near[ue] * far[receiver])
            np.multiply(power, means[some, None], out=gains[some])
        return gains, means[:, 0]


def _chunks(links: int, waves_of_each: int) -> list[slice]:
    at_once = max(_MOST_WAVES // waves_of_each, 1)
    return [slice(first, first + at_once) for first in range(0, links, at_once)]
