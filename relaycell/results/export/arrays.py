"""An export as arrays: NumPy's .npz, or a level 5 MAT-file with a struct for each table.

scipy's savemat writes text as UTF-8 under dimensions that count characters, and Octave then cuts
it short. So the few kinds of element that are needed are written here, with text as UTF-16.
"""

import re
import struct
import zlib
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from cellcore.config.errors import InputError
from relaycell.results.export.tables import Export

MAX_MAT_VARIABLE_BYTES = 2**31 - 1
_FIELD_BYTES = 64  # a name of MATLAB's 63 characters at most, and a zero
# Types of elements, and classes of matrices.
_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _INT64, _MATRIX, _DEFLATED, _UTF16 = (
    1,
    2,
    5,
    6,
    9,
    12,
    14,
    15,
    17,
)
_CELL, _STRUCT, _CHAR, _DOUBLES, _INT64S, _LOGICAL = 1, 2, 4, 6, 14, 0x209


def write_npz(export: Export, file: IO[bytes]) -> None:
    """Nothing in it is pickled."""
    arrays: dict[str, Any] = {}
    for name, columns in _variables(export).items():
        for key, values in columns.items():
            array = np.asarray(values)
            arrays[f"{name}.{key}"] = array.astype(str) if array.dtype.hasobject else array
    np.savez_compressed(file, **arrays)


def write_mat(export: Export, file: IO[bytes]) -> None:
    file.write(b"MATLAB 5.0 MAT-file, written by relaycell".ljust(116) + bytes(8) + b"\0\1IM")
    for name, columns in _variables(export).items():
        packed = zlib.compress(_struct(name, columns))
        file.write(struct.pack("<II", _DEFLATED, len(packed)) + packed)


def _variables(export: Export) -> dict[str, Mapping[str, Any]]:
    settings = {key: value for key, value in export.settings.items() if value is not None}
    return {**export.arrays(), "settings": settings}


def _element(kind: int, data: bytes) -> bytes:
    if len(data) > MAX_MAT_VARIABLE_BYTES:
        raise InputError("the run is too large for a MAT-file; export it as .npz")
    if 0 < len(data) <= 4:  # MATLAB expects the small form for the length of field names
        return struct.pack("<HH", kind, len(data)) + data.ljust(4, b"\0")
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(matlab_class: int, shape: tuple[int, ...], content: bytes, name: str = "") -> bytes:
    flags = _element(_UINT32, struct.pack("<II", matlab_class, 0))
    dimensions = _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
    return _element(_MATRIX, flags + dimensions + _element(_INT8, name.encode()) + content)


def _struct(name: str, fields: Mapping[str, Any]) -> bytes:
    names: list[bytes] = []
    for key in fields:  # a plug-in may call its figures anything
        plain = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", key, flags=re.ASCII))
        field, number = plain[: _FIELD_BYTES - 1], 1
        while field.encode() in names:
            number += 1
            field = f"{plain[: _FIELD_BYTES - 8]}_{number}"
        names.append(field.encode())
    content = [
        _element(_INT32, struct.pack("<i", _FIELD_BYTES)),
        _element(_INT8, b"".join(each.ljust(_FIELD_BYTES, b"\0") for each in names)),
        *map(_value, fields.values()),
    ]
    return _matrix(_STRUCT, (1, 1), b"".join(content), name)


def _value(value: Any) -> bytes:
    """Numbers are doubles wherever that is exact, as MATLAB rounds any sum with an integer."""
    if isinstance(value, str):
        units = value.encode("utf-16-le", "replace")
        return _matrix(_CHAR, (int(bool(units)), len(units) // 2), _element(_UTF16, units))
    array = np.asarray(value)
    shape = (*array.shape, 1, 1)[:2]
    if array.dtype.hasobject:
        return _matrix(_CELL, shape, b"".join(map(_value, array.ravel(order="F"))))
    if array.dtype.kind == "b":
        return _matrix(_LOGICAL, shape, _element(_UINT8, array.tobytes(order="F")))
    if array.dtype.kind == "i" and (array > 2**53).any():
        return _matrix(_INT64S, shape, _element(_INT64, array.astype("<i8").tobytes(order="F")))
    return _matrix(_DOUBLES, shape, _element(_DOUBLE, array.astype("<f8").tobytes(order="F")))
