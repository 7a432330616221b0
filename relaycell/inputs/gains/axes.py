"""Which axis of each array is which. All of it is settled before any gain is read."""

from collections.abc import Iterable
from itertools import permutations, product
from typing import NamedTuple, TypeVar

import numpy as np

from cellcore.config.errors import InputError
from cellcore.config.rules import MAX_DIRECT_GAINS, MAX_RBS, MAX_RELAYS, MAX_UES
from relaycell.inputs.arrays.stored import Array, StoredVariable, size_text
from relaycell.inputs.gains.schema import AXES, HOPS, Remarks, listed
from relaycell.inputs.gains.series import steps_of
from relaycell.inputs.names import MAX_NAME_CHARS
from relaycell.phrases import counted

# For each stored axis, the one of AXES that it holds: (1, 0, 2) has the receiver first.
Order = tuple[int, ...]
Item = TypeVar("Item")
_PLAIN: Order = (0, 1, 2)
_LIMITS = {"UEs": MAX_UES, "relays": MAX_RELAYS, "RBs": MAX_RBS}
_AS_DOCUMENTED = "store them as UEs × relays × RBs and relays × UEs × RBs"


class Layout(NamedTuple):
    """The shape of a stored array of gains, and the order of its axes."""

    shape: tuple[int, ...]  # as stored, with the axes of length 1 that were left out
    order: Order

    def arranged(self, array: Array) -> Array:
        return np.moveaxis(array.reshape(self.shape), range(len(self.order)), self.order)


class _Reading(NamedTuple):
    """One way to understand the shapes of both hops."""

    ues: int
    relays: int
    rbs: int
    up: Order
    down: Order

    def shape(self, name: str) -> tuple[int, ...]:
        counts = {"UEs": self.ues, "relays": self.relays, "RBs": self.rbs, "2": 2}
        return tuple(counts[axis] for axis in AXES[name])

    def long_axes(self, name: str, order: Order) -> Order:
        """Orders that agree in these give the same array."""
        return tuple(axis for axis in order if self.shape(name)[axis] != 1)

    def words(self, name: str, order: Order) -> str:
        axes = ("transmitters", "receivers", "RBs") if "ue_to_rx" in name else AXES[name]
        return " × ".join(axes[axis] for axis in self.long_axes(name, order)) or "one value"

    @property
    def is_plain(self) -> bool:
        return self.up == self.down == _PLAIN

    def has_rbs_last(self, stored: dict[str, StoredVariable]) -> bool:
        """Only a hop with all three axes can show that."""
        orders = zip(HOPS, (self.up, self.down), strict=True)
        return {order[2] for name, order in orders if len(stored[name].shape) > 2} == {2}

    def __str__(self) -> str:
        return (
            f"{counted(self.relays, 'relay')} and {counted(self.rbs, 'RB')} "
            f"({self.words(HOPS[0], self.up)}, and {self.words(HOPS[1], self.down)})"
        )


def layouts(stored: dict[str, StoredVariable], remarks: Remarks) -> dict[str, Layout]:
    reading = _reading(stored, remarks)
    for (axis, limit), count in zip(_LIMITS.items(), reading.shape(HOPS[0]), strict=True):
        if not 1 <= count <= limit:
            raise InputError(
                f"{_first(stored, reading)}: that is {count:,} {axis}, "
                + (f"and the limit is {limit:,}" if count > 0 else "and a cell needs one")
            )
    found = {name: _layout(name, stored, reading) for name in stored}
    if turned := [
        f"{name} as {reading.words(name, order)}"
        for name, (_, order) in found.items()
        if order != _PLAIN[: len(order)]
    ]:
        remarks.done.append(f"read {listed(turned)}")
    if reading.is_plain and reading.ues == reading.relays > 1:
        remarks.done.append("with as many relays as UEs, took the first axis for the sender")
    if "ue_to_rx" in stored and stored["ue_to_rx"].size > MAX_DIRECT_GAINS:
        raise InputError(
            f"ue_to_rx has {stored['ue_to_rx'].size:,} gains, and the limit is "
            f"{MAX_DIRECT_GAINS:,}; only the allocator direct needs it"
        )
    if "names" in stored and stored["names"].item_bytes > 40 * MAX_NAME_CHARS:
        raise InputError(f"names must have at most {MAX_NAME_CHARS} characters each")
    return found


def _reading(stored: dict[str, StoredVariable], remarks: Remarks) -> _Reading:
    """The documented order wherever it fits. Otherwise the only one that makes sense."""
    up, down = (_padded(stored[name].shape, 3)[:3] for name in HOPS)
    plain = _Reading(up[0], up[1], up[2], _PLAIN, _PLAIN)
    readings = _fitting(up, down, stored["is_d2d"].size)
    if not readings or stored.get("relay_of", stored["is_d2d"]).size != readings[0].ues:
        return plain  # whose checks say what is wrong
    last_id, stated = _last_relay_id(stored), _stated_relays(stored, readings[0].ues)
    # A matrix may have lost its axis of one RB, or never had its axis of one relay.
    flat = len(stored[HOPS[0]].shape) < 3 and plain.relays > 1
    if plain in readings and not any(stored[name].stacked for name in HOPS):
        open_question = last_id is None or stated == 1 or plain.relays > MAX_RELAYS
        if not (flat and open_question):
            if stated is None and last_id == plain.rbs < plain.relays:
                remarks.doubts.append(_swapped(stored, plain))
            return plain

    def narrowed(to: Iterable[_Reading]) -> list[_Reading]:
        return list(to) or readings

    readings = narrowed(each for each in readings if each.relays == stated)
    usual = [each for each in readings if each.has_rbs_last(stored)]
    filled = [each for each in readings if each.relays == last_id]
    readings = narrowed(each for each in readings if each in usual or each in filled)
    readings = narrowed(each for each in usual if each in filled)
    readings = narrowed(each for each in readings if each.relays >= (last_id or 0))
    if len(readings) > 1:
        sizes = " and ".join(f"{name} is {size_text(stored[name].shape)}" for name in HOPS)
        other = next((r for r in readings if r.relays != readings[0].relays), readings[1])
        fix = "give relay_of, or " if last_id is None and other.relays != readings[0].relays else ""
        raise InputError(f"{sizes}: either {readings[0]} or {other}; {fix}{_AS_DOCUMENTED}")
    return readings[0]


def _fitting(up: tuple[int, ...], down: tuple[int, ...], ues: int) -> list[_Reading]:
    distinct: dict[tuple[int, Order, Order], _Reading] = {}
    for first, second in product(permutations(_PLAIN), repeat=2):
        senders, relays, rbs = (up[first.index(axis)] for axis in _PLAIN)
        reading = _Reading(senders, relays, rbs, first, second)
        if senders == ues and _ordered(reading.shape(HOPS[1]), second) == down:
            key = relays, reading.long_axes(HOPS[0], first), reading.long_axes(HOPS[1], second)
            distinct.setdefault(key, reading)
    return list(distinct.values())


def _last_relay_id(stored: dict[str, StoredVariable]) -> float | None:
    if "relay_of" not in stored or not 0 < stored["relay_of"].size <= MAX_UES:
        return None
    return float(stored["relay_of"].read().real.max())


def _stated_relays(stored: dict[str, StoredVariable], ues: int) -> int | None:
    """The number of relays by an array that has no axis of RBs to take for them."""
    for name, each in (("relay_xy_m", 2), ("mean_ue_to_relay", ues), ("mean_relay_to_rx", ues)):
        if name in stored and each:
            return stored[name].size // each
    return None


def _swapped(stored: dict[str, StoredVariable], plain: _Reading) -> str:
    other = f"{plain.ues} × {plain.rbs} × {plain.relays} and {plain.rbs} × {plain.ues} × "
    return (
        f"ue_to_relay is {size_text(stored[HOPS[0]].shape)}, which was read as {plain.relays} "
        f"relays and {counted(plain.rbs, 'RB')}, but relay_of names no relay above {plain.rbs}; "
        f"for {counted(plain.rbs, 'relay')} and {plain.relays} RBs, "
        f"{'reshape' if plain.rbs == 1 else 'permute'} the hops to {other}{plain.relays}"
    )


def _layout(name: str, stored: dict[str, StoredVariable], reading: _Reading) -> Layout:
    array, wanted = stored[name], reading.shape(name)
    # A vector may be a row or a column, and the one relay's position a plain pair.
    if len(wanted) < 2 or wanted == (1, 2):
        if [n for n in array.shape if n != 1] == [n for n in wanted if n != 1]:
            return Layout(wanted, ())
        fitting = {}
    else:
        steps = (steps_of(array),) if len(wanted) == 3 and steps_of(array) > 1 else ()
        shape = _padded(array.shape, len(wanted))
        orders = [
            o for o in permutations(range(len(wanted))) if _ordered(wanted, o) + steps == shape
        ]
        if (expected := _expected(name, reading)) in orders:
            return Layout(shape, expected)
        fitting = {reading.long_axes(name, order): order for order in reversed(orders)}
    if len(fitting) == 1:
        return Layout(shape, *fitting.values())
    if fitting:
        one, other = (reading.words(name, order) for order in sorted(fitting.values())[:2])
        raise InputError(
            f"{name} could be {one} or {other}, and the hops do not say which; {_AS_DOCUMENTED}"
        )
    raise InputError(
        f"{name} is {size_text(array.shape)}, but must be {size_text(wanted)} "
        f"({' × '.join(AXES[name])}), as {_first(stored, reading)}"
    )


def _expected(name: str, reading: _Reading) -> Order | None:
    """The order that an array has if it was made as the hops were."""
    order = {HOPS[0]: reading.up, HOPS[1]: reading.down}.get(name.removeprefix("mean_"), _PLAIN)
    if "ue_to_rx" in name and not reading.is_plain:
        if reading.up != reading.down or reading.relays == 1:
            return None
        order = reading.up
    return tuple(axis for axis in order if axis < len(AXES[name]))


def _first(stored: dict[str, StoredVariable], reading: _Reading) -> str:
    axes = " × ".join(_ordered(AXES[HOPS[0]], reading.up))
    return f"ue_to_relay is {size_text(_padded(stored[HOPS[0]].shape, 3)[:3])} ({axes})"


def _ordered(values: tuple[Item, ...], order: Order) -> tuple[Item, ...]:
    return tuple(values[axis] for axis in order)


def _padded(shape: tuple[int, ...], axes: int) -> tuple[int, ...]:
    """MATLAB drops trailing dimensions of 1."""
    while len(shape) > axes and shape[-1] == 1:
        shape = shape[:-1]
    return shape + (1,) * (axes - len(shape))
