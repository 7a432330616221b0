"""A cell array as one array: of lines of text, or of the equal blocks of numbers in its cells."""

from dataclasses import replace

import numpy as np

from cellcore.config.errors import InputError
from relaycell.inputs.arrays.stored import Array, StoredVariable, size_text

MAX_CELLS = 2**18


def unwrapped(name: str, cell: StoredVariable, wanted: str) -> StoredVariable:
    """Anything but a cell array is left as it is."""
    if cell.kind != "cell":
        return cell
    members = _members(name, cell)
    if len(members) == 1 and members[0].kind == "cell":  # struct('names', {{...}}) nests them
        cell, members = members[0], _members(name, members[0])
    if len(members) == 1 and members[0].size:
        return members[0]
    if wanted == "text":
        return _lines(name, cell, members)
    for member in members:
        if member.kind != "numbers":
            return replace(member, kind="cells in cells") if member.kind == "cell" else member
    return _blocks(name, cell, members) if members else StoredVariable("numbers", cell.shape)


def _members(name: str, cell: StoredVariable) -> list[StoredVariable]:
    if cell.size > MAX_CELLS:
        raise InputError(f"{name} has {cell.size:,} cells, and the limit is {MAX_CELLS:,}")
    return [member for _, member in cell.members()]


def _lines(name: str, cell: StoredVariable, members: list[StoredVariable]) -> StoredVariable:
    if any(member.size > 1 or (member.size and member.kind != "text") for member in members):
        raise InputError(f"each cell of {name} must hold one line of text")

    def load() -> Array:
        return np.array([m.read().item() if m.size else "" for m in members], dtype=object)

    longest = max((member.item_bytes for member in members), default=0)
    return StoredVariable("text", cell.shape, load, item_bytes=longest)


def _blocks(name: str, cell: StoredVariable, members: list[StoredVariable]) -> StoredVariable:
    """The cell's axes come first. A list of blocks with three axes is a series, so it goes last."""
    inner = _long_axes(members[0].shape)
    for number, member in enumerate(members, 1):
        if _long_axes(member.shape) != inner:
            raise InputError(
                f"the cells of {name} differ in size: the first is {size_text(members[0].shape)}, "
                f"and cell {number} is {size_text(member.shape)}"
            )
    is_list = len(_long_axes(cell.shape)) == 1
    if is_list and len(members[0].shape) == 3:
        shape = (*members[0].shape, len(members))
        return StoredVariable(
            "numbers", shape, lambda: np.stack([m.read() for m in members], axis=3)
        )
    outer = (len(members),) if is_list else cell.shape

    def load() -> Array:
        blocks = np.stack([member.read().reshape(inner) for member in members])
        columns_first = blocks.reshape(outer[::-1] + inner)
        return np.moveaxis(columns_first, range(len(outer)), range(len(outer))[::-1])

    return StoredVariable("numbers", outer + inner, load, stacked=is_list and len(inner) == 2)


def _long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
