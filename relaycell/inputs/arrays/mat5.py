"""The variables of a level 5 MAT-file, which is what MATLAB and Octave write with -v6 and -v7.

A file is a row of elements, each a tag (type and length) and data. A variable is a matrix
element, perhaps deflated, whose data is again elements: flags, dimensions, name, and then values
or further matrices.

scipy.io cannot list a file that holds MATLAB objects, or look into a struct without loading all of
it. It also garbles Octave's char matrices, and fails on its emoji and its sparse logicals.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, NamedTuple

import numpy as np

from cellcore.config.errors import InputError
from relaycell.inputs.arrays.stored import (
    MATLAB_OBJECT,
    MAX_ARRAY_FILE_BYTES,
    Array,
    Members,
    StoredVariable,
    char_rows,
    dense,
    field_suffix,
)

# Types of elements, and the dtypes of those that hold values.
_MATRIX, _DEFLATED, _UTF8 = 14, 15, 16
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_DTYPES |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
# Classes of matrices, and their flags.
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC, _OPAQUE = 1, 2, 4, 5, range(6, 16), 17
_COMPLEX, _LOGICAL = 0x800, 0x200

_HEAD_BYTES = 4096  # enough for a variable's flags, dimensions and name
_MOST_BYTES_PER_VALUE = 24  # a complex double with its place in a sparse matrix


class _Element(NamedTuple):
    """A tagged data element of a MAT-file."""

    type: int
    data: memoryview
    order: str  # of bytes

    def values(self) -> Array:
        return np.frombuffer(self.data, self.order + _DTYPES[self.type])

    def parts(self) -> Iterator["_Element"]:
        at = 0
        while at + 8 <= len(self.data):
            kind, length = struct.unpack_from(f"{self.order}II", self.data, at)
            if kind >> 16:  # a small element shares its eight bytes with its tag
                yield _Element(kind & 0xFFFF, self.data[at + 4 : at + 8][: kind >> 16], self.order)
                at += 8
            else:
                yield _Element(kind, self.data[at + 8 : at + 8 + length], self.order)
                end = at + 8 + length
                at = self._next_matrix(at, end) if kind == _MATRIX else end + -length % 8

    def _next_matrix(self, start: int, end: int) -> int:
        """Octave 7 overstates a length by 4 for each char matrix of 3 or 4 bytes within it."""
        tag, flags_tag = struct.pack(f"{self.order}I", _MATRIX), struct.pack(f"{self.order}I", 6)
        if self.data[end : end + 4] != tag:
            for at in range(end - 4, max(start, end - 48), -4):
                if self.data[at : at + 4] == tag and self.data[at + 8 : at + 12] == flags_tag:
                    return at
        return end


def mat_variables(file: IO[bytes]) -> dict[str, StoredVariable]:
    order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
    if order is None:
        raise ValueError("its header is incomplete")
    variables: dict[str, StoredVariable] = {}
    at, end = 128, file.seek(0, os.SEEK_END)
    while at < end:
        file.seek(at)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        if kind not in (_MATRIX, _DEFLATED):
            raise ValueError(f"no variable starts at byte {at}")
        name, stored = _variable(file, at, length, kind == _DEFLATED, order)
        if name:  # the nameless one holds the insides of MATLAB's objects
            variables.setdefault(name, stored)
        at += 8 + length
    return variables


def _variable(
    file: IO[bytes], at: int, length: int, deflated: bool, order: str
) -> tuple[str, StoredVariable]:
    def matrix(packed_bytes: int, unpacked_bytes: int) -> tuple[int, _Element]:
        """Its stated length, and its start."""
        file.seek(at + 8 if deflated else at)
        data = file.read(packed_bytes if deflated else 8 + min(packed_bytes, unpacked_bytes))
        if deflated:  # with room to reach the checksum
            data = zlib.decompressobj().decompress(data, 16 + unpacked_bytes)
        _, stated = struct.unpack_from(f"{order}II", data)
        return stated, _Element(_MATRIX, memoryview(data)[8 : 8 + stated], order)

    stated, head = matrix(min(length, 4 * _HEAD_BYTES), _HEAD_BYTES)
    flags, shape, name, _ = _header(head)

    def whole() -> _Element:
        limit = MAX_ARRAY_FILE_BYTES
        if flags & 0xFF not in (_CELL, _STRUCT):
            limit = min(limit, 2**20 + _MOST_BYTES_PER_VALUE * math.prod(shape))
        if stated > limit:
            raise InputError(f"{name!r:.40} unpacks to {stated:,} bytes; the limit is {limit:,}")
        if at + 8 + length > file.seek(0, os.SEEK_END):
            raise ValueError(f"it ends within {name}")
        return matrix(length, stated)[1]

    return name, _stored(head, whole)


def _header(matrix: _Element) -> tuple[int, tuple[int, ...], str, Iterator[_Element]]:
    """A matrix's flags, shape and name, and the elements after them."""
    parts = matrix.parts()
    if not matrix.data:  # an empty member of a cell or struct
        return _NUMERIC[0], (0, 0), "", parts
    flags = int(next(parts).values()[0])
    shape = () if flags & 0xFF == _OPAQUE else tuple(next(parts).values().tolist())
    if min(shape, default=0) < 0:
        raise ValueError("a dimension is negative")
    return flags, shape, bytes(next(parts).data).decode("latin-1"), parts


def _stored(head: _Element, whole: Callable[[], _Element]) -> StoredVariable:
    flags, shape, _, _ = _header(head)
    matlab_class = flags & 0xFF

    def content() -> Iterator[_Element]:
        return _header(whole())[3]

    if matlab_class == _CELL:
        return StoredVariable("cell", shape, walk=lambda: _cells(math.prod(shape), content()))
    if matlab_class == _STRUCT:
        return StoredVariable("struct", shape, walk=lambda: _fields(math.prod(shape), content()))
    if matlab_class == _CHAR:
        width = math.prod(shape[1:])
        return StoredVariable(
            "text", shape[:1], lambda: _text(shape[0], width, content()), item_bytes=width
        )
    if matlab_class == _SPARSE or matlab_class in _NUMERIC:
        return StoredVariable(
            "numbers", shape, lambda: _numbers(flags, shape, list(islice(content(), 4)))
        )
    return StoredVariable(MATLAB_OBJECT)


def _member(matrix: _Element) -> StoredVariable:
    return _stored(matrix, lambda: matrix)


def _cells(count: int, content: Iterator[_Element]) -> Members:
    for number in range(1, count + 1):
        yield f"{{{number}}}", _member(next(content))


def _fields(count: int, content: Iterator[_Element]) -> Members:
    width = int(next(content).values()[0])
    names = bytes(next(content).data)
    fields = [names[at : at + width].split(b"\0")[0] for at in range(0, len(names), width or 1)]
    for index in range(count if fields else 0):
        for field in fields:
            yield field_suffix(field.decode("latin-1"), index, count), _member(next(content))


def _numbers(flags: int, shape: tuple[int, ...], content: list[_Element]) -> Array:
    if not math.prod(shape):
        return np.empty(shape)
    # Octave gives a sparse logical the class of a full one.
    sparse = flags & 0xFF == _SPARSE or (flags & _LOGICAL and len(content) == 3)
    real, *imaginary = content[2:] if sparse else content
    if sparse and flags & _LOGICAL and len(real.data) == content[1].values()[shape[1]]:
        real = real._replace(type=2)  # MATLAB writes bytes here, and calls them doubles
    values = real.values()
    if flags & _COMPLEX:
        values = values.astype(complex)
        values.imag = imaginary[0].values()
    if sparse:
        return dense(shape, content[0].values(), content[1].values(), values)
    return values.reshape(shape, order="F").copy()


def _text(rows: int, width: int, content: Iterator[_Element]) -> Array:
    element = next(content, None)
    if element is None or not element.data:
        return np.full(rows, "", dtype=object)
    units = element.values()
    if element.type == _UTF8 and units.size != rows * width:
        # Octave's dimensions count bytes, scipy's characters, and MATLAB's UTF-16 units.
        text = bytes(element.data).decode(errors="replace")
        size = 4 if len(text) == rows * width else 2
        units = np.frombuffer(text.encode(f"utf-{8 * size}-le"), f"<u{size}")
    return char_rows(units.reshape((rows, width), order="F"))
