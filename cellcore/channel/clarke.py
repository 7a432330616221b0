"""Clarke's fading, as a function of the distance s that a UE has travelled.

    g(s) = Σ exp(i·(2π·s·cos(α_m)/λ + φ_m)) / √M        h(s) = g(s) + J0(2π·s/λ)·(h0 − g(0))

A UE's M directions α_m divide half a circle evenly, from a random offset. Each of its links has
phases φ_m of its own on each RB. So h has the autocorrelation J0, and starts from a given h0. It is
a product of matrices: each link's M + 1 weights, times the UE's M + 1 waves.

Under multipath, a path has one phase and one delay, from which its phases on all RBs follow. So RBs
are correlated as the profile says, and each still has a mean power of exactly 1 over time.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from cellcore.channel.multipath import Multipath
from cellcore.config.arrays import Bools, Float32s, Floats
from cellcore.config.kernels import WRITTEN, kernel
from cellcore.config.random_streams import stream

PATHS = 16
LIGHT_M_PER_NS = 0.299792458
_ONE_THREAD = 2**18  # OpenBLAS shares a larger product among threads, which changes its last bits

Amplitudes = NDArray[np.complexfloating]


class Waves:
    """The plane waves that each UE moves through."""

    def __init__(self, seed: int, ues: int, carrier_ghz: float, far_end: bool = False) -> None:
        """At the far end of a link that moves at both, the paths come in another order."""
        self._cycles_per_m = carrier_ghz / LIGHT_M_PER_NS
        random = stream(seed, "directions of arrival" + " at the far end" * far_end)
        offset = random.random((ues, 1, 1))
        self._cosines = np.cos(np.pi * (np.arange(PATHS)[:, None] + offset) / PATHS)
        if far_end:
            self._cosines = random.permuted(self._cosines, axis=1)

    def at(
        self, travelled_m: Floats, there: Bools | None = None, precision: type = np.complex64
    ) -> Amplitudes:
        """[ue, wave, time] 0 for the UEs that are not there."""
        there = np.ones(len(self._cosines), bool) if there is None else there
        cosines = self._cosines[there]
        travelled_m = travelled_m[there] if len(travelled_m) > 1 else travelled_m
        waves: Amplitudes = np.empty((len(cosines), PATHS + 1, travelled_m.shape[1]), precision)
        cycles = cosines * (self._cycles_per_m * travelled_m)[:, None]
        cycles -= np.floor(cycles)
        _turn(waves[:, :PATHS], cycles)
        waves[:, PATHS] = self.correlation(travelled_m)
        if there.all():
            return waves
        of_all: Amplitudes = np.zeros((len(there), *waves.shape[1:]), precision)
        of_all[there] = waves
        return of_all

    def correlation(self, apart_m: Floats) -> Floats:
        """Of the amplitudes at two places."""
        correlation: Floats = j0(2 * np.pi * self._cycles_per_m * apart_m)
        return correlation


def weights(random: np.random.Generator, first_power: Floats) -> Amplitudes:
    """[ue, ..., wave] for links whose |h0|² is given. As g is circular, h0 may as well be real.

    They are rounded from double precision, so that every processor gets the same.
    """
    result = np.empty((*first_power.shape, PATHS + 1), np.complex64)
    for own, power_now in zip(result, first_power, strict=True):
        cycles = random.random((*power_now.shape, PATHS), np.float32).astype(float)
        paths = np.exp(2j * np.pi * cycles) / np.sqrt(PATHS)
        own[..., :PATHS], own[..., PATHS] = paths, np.sqrt(power_now) - paths.sum(axis=-1)
    return result


def multipath_weights(
    random: np.random.Generator, first: Amplitudes, multipath: Multipath
) -> Amplitudes:
    """[ue, rb, relay, wave] for links whose h0 [ue, rb, relay] is given."""
    result = np.empty((*first.shape, PATHS + 1), np.complex64)
    shape = first.shape[2], PATHS
    for own, now in zip(result, first, strict=True):
        phases = np.exp(2j * np.pi * random.random(shape)) / np.sqrt(PATHS)
        paths = phases * multipath.of_paths(random, shape).transpose(2, 0, 1)
        own[..., :PATHS], own[..., PATHS] = paths, now - paths.sum(axis=-1)
    return result


def power(link_weights: Amplitudes, waves: Amplitudes) -> NDArray[np.float32]:
    """|h|² [..., link, time], from weights [..., link, wave] and waves [..., wave, time]."""
    parts = (link_weights @ waves).view(np.float32)
    parts *= parts
    return parts[..., ::2] + parts[..., 1::2]


def real_waves(waves: Amplitudes) -> Float32s:
    """[ue, 2·time, 2·wave] Times the weights' real view, they give Re h and then Im h."""
    ues, count, times = waves.shape
    both = np.empty((ues, 2, times, count), np.complex64)
    np.conjugate(waves.swapaxes(1, 2), out=both[:, 0])
    np.multiply(both[:, 0], 1j, out=both[:, 1])
    return both.view(np.float32).reshape(ues, 2 * times, 2 * count)


def faded(waves: Float32s, link_weights: Float32s, means: Float32s, out: Float32s) -> None:
    """Write |h|² times the means [ue, relay, time] into `out` [ue, time, relay, rb], from
    `real_waves` and the weights' real view [ue, 2·wave, link]."""
    (ues, rows, count), links = waves.shape, link_weights.shape[2]
    parts, step = np.empty((ues, rows, links), np.float32), _ONE_THREAD // (rows * count)
    for first in range(0, links, step):
        some = ..., slice(first, first + step)
        np.matmul(waves, link_weights[some], out=parts[some])
    _square(parts.reshape(ues, 2, *out.shape[1:]), means, out)


@kernel
def _square(
    parts: Annotated[Float32s, "ue part time relay rb"],
    means: Annotated[Float32s, "ue relay time"],
    out: Annotated[Float32s, "ue time relay rb", WRITTEN],
) -> None:
    ues, times, relays, rbs = out.shape
    for ue in range(ues):
        for at in range(times):
            for relay in range(relays):
                mean = means[ue, relay, at]
                for rb in range(rbs):
                    real, imaginary = parts[ue, 0, at, relay, rb], parts[ue, 1, at, relay, rb]
                    out[ue, at, relay, rb] = (real * real + imaginary * imaginary) * mean


def _turn(out: Amplitudes, cycles: Floats) -> None:
    angle = np.multiply(2 * np.pi, cycles, out=np.empty(cycles.shape, out.real.dtype))
    out.real, out.imag = np.cos(angle), np.sin(angle)
