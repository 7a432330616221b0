"""The arrays in a scheduled run's messages. They come so often that kernels check them."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Float32s
from cellcore.config.kernels import kernel
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.entries import unpacked
from cellcore.protocol.scheduling import SubframeGrants

_ROW = np.dtype("<i2")


def singles(name: str, data: bytes, shape: tuple[int, ...], most: float) -> Float32s:
    return unpacked(name, data, shape, "<f4", most, _all_within)


def read_grants(
    grants: SubframeGrants, subframes: int, ues: int, rbs: int
) -> tuple[NDArray[np.int16], Float32s]:
    """The rows [subframe, rb] and the powers [hop, subframe, rb]."""
    power_w = singles("power_w", grants.power_w, (2, subframes, rbs), 1e9)
    if len(grants.rows) != _ROW.itemsize * subframes * rbs:
        raise BadFrame("malformed", "grants: `rows` is of another length")
    if not _all_rows(rows := np.frombuffer(grants.rows, _ROW), ues):
        raise BadFrame("malformed", "grants: one of `rows` is no UE of the relay's")
    return rows.reshape(subframes, rbs), power_w


@kernel
def _all_within(values: Annotated[Float32s, "place"], most: float) -> bool:
    within, top = True, np.float32(most)
    for at in range(len(values)):
        within &= (values[at] >= np.float32(0)) & (values[at] <= top)
    return within


@kernel
def _all_rows(rows: Annotated[NDArray[np.int16], "place"], ues: int) -> bool:
    within = True
    for row in rows:
        within &= -1 <= row < ues
    return within
