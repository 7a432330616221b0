"""From what an array of gains holds to linear power gains, and whether those can be true."""

import math

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.config.errors import InputError
from relaycell.inputs.arrays.stored import Array
from relaycell.inputs.gains.schema import Remarks, listed, refuse

MAX_GAIN = 1e9
_ROUNDING = 1e-5  # of an imaginary part against the real one; single precision leaves 1e-7
_LOSS_DB = (20, 400)
_NEAR_ONE = 0.1
_FEW_METRES = 1e-5  # free space at 2 GHz, 3.8 m away
_SAMPLE = 2**16

_FROM_LOSS_DB = "convert a path loss with 10**(-x/10) (MATLAB: 10.^(-x/10))"
_UNPHYSICAL = "no passive link has a gain near or above 1"


def power_gains(arrays: dict[str, Array], remarks: Remarks) -> dict[str, Floats]:
    gains = {}
    done: dict[str, list[str]] = {}
    doubts: dict[str, list[str]] = {}
    for name, array in arrays.items():
        real, first = _real(name, array)
        gains[name], second = _linear(name, real)
        _check(name, gains[name])
        for conversion in filter(None, (first, second)):
            done.setdefault(conversion, []).append(name)
        if doubt := _doubt(gains[name]):
            doubts.setdefault(doubt[1], []).append(f"{name} ({doubt[0]})")
    remarks.done += [words.format(listed(names)) for words, names in done.items()]
    remarks.doubts += [f"check {listed(names)}: {words}" for words, names in doubts.items()]
    return gains


def as_floats(array: Array) -> Floats:
    """Always in C order: the order in memory decides the last bit of a sum."""
    with np.errstate(over="ignore"):
        return np.asarray(array, dtype=np.float64, order="C")


def _real(name: str, array: Array) -> tuple[Floats, str | None]:
    real = as_floats(array.real)
    if array.dtype.kind != "c" or not array.imag.any():
        return real, None
    imaginary = as_floats(array.imag)
    if ((np.abs(imaginary) <= _ROUNDING * np.abs(real)) | np.isneginf(real)).all():
        return real, "dropped the rounding error's imaginary part of {}"
    if real.size > 8 and (real < -1).mean() > 0.9:
        raise InputError(f"{name} looks like the dB of complex amplitudes; take abs(h) first")
    with np.errstate(over="ignore"):
        return np.hypot(real, imaginary) ** 2, "took |h|² of the complex amplitudes in {}"


def _linear(name: str, values: Floats) -> tuple[Floats, str | None]:
    known = np.count_nonzero(np.abs(values) > 0)  # neither NaN nor 0
    if 2 * np.count_nonzero(values < -1) <= known:
        return values, None
    if not np.isfinite(values[values < -1]).any() and (values > 0).any():
        return values, None  # linear gains, with -inf for no link
    refuse(name, values, np.isnan(values), "in dB, use -inf where there is no link")
    refuse(name, values, values == 0, "the rest is in dB, so this is 0 dB or no link; use -inf")
    with np.errstate(over="ignore"):
        return 10 ** (values / 10), "converted {} from dB"


def _check(name: str, gains: Floats) -> None:
    known = np.count_nonzero((gains > 0) & (gains < np.inf))
    if known and np.count_nonzero((gains >= _LOSS_DB[0]) & (gains <= _LOSS_DB[1])) == known:
        raise InputError(
            f"{name} looks like path loss in dB (all values are 20 to 400), or else like an SNR; "
            f"give power gains, and {_FROM_LOSS_DB}"
        )
    refuse(name, gains, np.isnan(gains), "use 0 where there is no link")
    refuse(
        name,
        gains,
        gains < 0,
        "a power gain cannot be negative, and too few values are for dB; square real amplitudes",
    )
    if (too_large := gains > MAX_GAIN).any():
        doubt = _doubt(gains) if _median(gains) > 1 else None
        refuse(name, gains, too_large, doubt[1] if doubt else _UNPHYSICAL)


def _median(gains: Floats) -> float:
    """Of the links that exist."""
    links = gains[gains > 0]
    return float(np.median(links[:: links.size // _SAMPLE | 1])) if links.size else 0.0


def _doubt(gains: Floats) -> tuple[str, str] | None:
    """The figure that is suspect, and what it suggests."""
    median = _median(gains)
    if median == 0:
        return "all 0", "there is no link at all"
    figure = f"median {median:.3g}"
    if median > _LOSS_DB[1]:
        return figure, (
            f"{_UNPHYSICAL}; convert a linear path loss with 1/x, and multiply gains that are "
            "normalised to the noise by its power"
        )
    if median >= _LOSS_DB[0]:
        return figure, f"{_UNPHYSICAL}, and these look like dB; {_FROM_LOSS_DB}"
    if median >= _NEAR_ONE:
        return figure, f"{_UNPHYSICAL}; multiply fading or normalised gains by the path loss's gain"
    if (largest := gains.max()) >= _NEAR_ONE:
        return f"up to {largest:.3g}", _UNPHYSICAL
    if median > _FEW_METRES:
        return f"median {10 * math.log10(median):.0f} dB", (
            "most links lose no more than over a few metres; if these are amplitudes |h|, "
            "square them"
        )
    return None
