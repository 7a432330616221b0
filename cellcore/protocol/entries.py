"""Allocations and gains between their array form and their form on the wire."""

import math
from collections.abc import Callable, Container, Iterable, Sequence
from typing import Any

import numpy as np
from msgspec import UNSET, structs
from numpy.typing import NDArray

from cellcore.config.arrays import Ints
from cellcore.phy.powers import Allocation, Transmissions
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.fields import Entries

NO_ENTRIES = Entries(ues=[], rbs=[], power_w=[], relay_power_w=[])


def to_entries(allocation: Allocation, ue_ids: Ints) -> Entries:
    held = row, rb = allocation.held.nonzero()
    return Entries(
        ues=ue_ids[row].tolist(),
        rbs=rb.tolist(),
        power_w=allocation.power_w[held].tolist(),
        relay_power_w=allocation.relay_power_w[held].tolist(),
        share=None if allocation.share is None else allocation.share[held].tolist(),
        direct=UNSET if allocation.direct is None else ue_ids[allocation.direct].tolist(),
    )


def from_entries(parts: Iterable[Entries], ue_ids: Ints, rbs: int) -> Allocation:
    """Arrays with a row for each of these sorted ids. Entries of other UEs are left out."""
    row_of = {ue: row for row, ue in enumerate(ue_ids.tolist())}
    power, relay_power, share = np.zeros((3, len(ue_ids) + 1, rbs))  # the last row takes the others
    shared, direct = False, None
    for entries in parts:
        where = [row_of.get(ue, -1) for ue in entries.ues], entries.rbs
        power[where], relay_power[where] = entries.power_w, entries.relay_power_w
        share[where] = 1.0 if entries.share is None else entries.share
        shared |= entries.share is not None
        if entries.direct is not UNSET:
            direct = np.isin(ue_ids, entries.direct) | (False if direct is None else direct)
    return Allocation(power[:-1], relay_power[:-1], share[:-1] if shared else None, direct=direct)


def without(entries: Entries, ues: Container[int]) -> Entries:
    kept = [at for at, ue in enumerate(entries.ues) if ue not in ues]
    lists = {
        name: getattr(entries, name) for name in ("ues", "rbs", "power_w", "relay_power_w", "share")
    }
    return structs.replace(entries, **{k: [v[at] for at in kept] for k, v in lists.items() if v})


def transmissions(parts: Sequence[Entries]) -> Transmissions:
    def joined(name: str) -> list[float]:
        return [value for part in parts for value in getattr(part, name) or [1.0] * len(part.ues)]

    ues, rbs = np.array([joined("ues"), joined("rbs")], np.int64)
    power_w = np.array([joined("power_w"), joined("relay_power_w")], np.float32)
    return Transmissions(ues - 1, rbs, power_w, np.array(joined("share"), np.float32))


def packed(values: NDArray[np.number], kind: str = "<f8") -> bytes:
    return values.astype(kind, copy=False).tobytes()


def _within(values: NDArray[Any], most: float) -> bool:
    return not values.size or bool(values.min() >= 0 and values.max() <= most)


def unpacked(
    name: str,
    data: bytes,
    shape: tuple[int, ...],
    kind: str = "<f8",
    most: float = 1e9,
    within: Callable[[NDArray[Any], float], bool] = _within,
) -> NDArray[Any]:
    """Raises BadFrame unless there are so many values, and each lies from 0 to `most`."""
    if len(data) != np.dtype(kind).itemsize * math.prod(shape):
        raise BadFrame("malformed", f"`{name}` has {len(data)} bytes for the shape {shape}")
    if not within(values := np.frombuffer(data, kind), most):
        raise BadFrame("malformed", f"one of `{name}` is negative, huge or not a number")
    return values.reshape(shape)


def check_entries(entries: Entries, own_ues: Container[int], rbs: int) -> None:
    named = entries.ues + (entries.direct or [])
    if max(entries.rbs, default=0) >= rbs or not all(ue in own_ues for ue in named):
        raise BadFrame("malformed", "an allocation names an RB or a UE that is not the relay's")
