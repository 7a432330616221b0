"""The variables of an HDF5 file: MATLAB's v7.3, or plain datasets and groups.

MATLAB marks each variable with its class, and stores its axes in reverse. Nothing here leads
outside the file: not a link, a virtual dataset or external storage.
"""

import math
from contextlib import ExitStack
from typing import IO, Any

import h5py
import numpy as np

from cellcore.config.errors import InputError
from relaycell.inputs.arrays.stored import (
    MATLAB_OBJECT,
    MAX_ARRAY_FILE_BYTES,
    SAVE_AS_V7,
    Array,
    Members,
    StoredVariable,
    char_rows,
    dense,
    field_suffix,
    kind_of,
)

MAX_CHUNKS = 2**18
_SPARE_BYTES = 2**24  # a chunk may be this much larger than its dataset
_MAX_LINE_BYTES = 2**13
_NUMERIC = {"", "double", "single", "logical"}
_NUMERIC |= {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
_ELSEWHERE = "a link, which is not followed; store the array itself"


def hdf5_variables(file: IO[bytes], closing: ExitStack) -> dict[str, StoredVariable]:
    root = closing.enter_context(h5py.File(file, "r"))
    names = [name for name in root if not name.startswith("#")]  # those are MATLAB's own
    if any(_is_here(root, name) and "OCTAVE_NEW_FORMAT" in root[name].attrs for name in names):
        raise InputError(f"Octave's HDF5 format cannot be read; {SAVE_AS_V7}")
    return {name: _child(root, name) for name in names}


def _is_here(group: Any, name: str) -> bool:
    """Even a soft link can lead through a link to another file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return False
    return not _lies_elsewhere(group[name])


def _lies_elsewhere(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(node.is_virtual or node.external)


def _child(group: Any, name: str) -> StoredVariable:
    return _stored(group[name]) if _is_here(group, name) else StoredVariable(_ELSEWHERE)


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _stored(node: Any) -> StoredVariable:
    matlab_class = _class(node)
    if _lies_elsewhere(node):
        return StoredVariable(_ELSEWHERE)
    if matlab_class not in {*_NUMERIC, "char", "cell", "struct", "canonical empty"}:
        return StoredVariable(MATLAB_OBJECT)
    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" in node.attrs:
            return _sparse(node)
        return StoredVariable("struct", walk=lambda: _fields(node))
    if not isinstance(node, h5py.Dataset) or node.shape is None or node.attrs.get("MATLAB_empty"):
        return StoredVariable("text" if matlab_class == "char" else "numbers", (0,))

    def load() -> Array:
        return _values(node).T if matlab_class else _values(node)

    shape = node.shape[::-1] if matlab_class else node.shape
    if matlab_class == "cell":
        return StoredVariable("cell", shape, walk=lambda: _cells(node))
    if matlab_class == "char":
        return StoredVariable(
            "text",
            shape[:1],
            lambda: char_rows(load().reshape(shape[0], -1)),
            item_bytes=math.prod(shape[1:]),
        )
    if node.dtype.hasobject and h5py.check_string_dtype(node.dtype):
        return StoredVariable("text", shape, lambda: _lines(node))
    kind = "numbers" if node.dtype.names == ("real", "imag") else kind_of(node.dtype)
    return StoredVariable(kind, shape, load, item_bytes=node.dtype.itemsize)


def _fields(group: Any) -> Members:
    """In an array of structs, each field is a list of references with no class."""
    for name in group:
        node = group[name] if _is_here(group, name) else None
        if isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) and not _class(node):
            for index, (_, member) in enumerate(_cells(node)):
                yield field_suffix(name, index, node.size), member
        else:
            yield f".{name}", _child(group, name)


def _cells(references: Any) -> Members:
    if references.size > MAX_CHUNKS:
        raise InputError(f"{references.name!r:.40} has more than {MAX_CHUNKS:,} cells")
    for number, reference in enumerate(_values(references).ravel(), 1):
        yield f"{{{number}}}", _stored(references.file[reference])


def _sparse(group: Any) -> StoredVariable:
    parts = {name: _child(group, name) for name in ("jc", "ir", "data") if name in group}
    shape = (int(group.attrs["MATLAB_sparse"]), parts["jc"].size - 1)
    for part in parts.values():
        if part.kind != "numbers":
            return part

    def load() -> Array:
        if "data" not in parts:
            return np.zeros(shape)
        if max(part.size for part in parts.values()) > math.prod(shape) + _SPARE_BYTES // 8:
            raise ValueError("a sparse array has more values than places")
        rows, starts, values = (parts[name].read().ravel() for name in ("ir", "jc", "data"))
        return dense(shape, rows, starts, values)

    return StoredVariable("numbers", shape, load)


def _lines(dataset: Any) -> Array:
    """One by one, as a line of any length takes only 16 bytes of the dataset."""
    _check_packing(dataset)
    return np.array([dataset[at][:_MAX_LINE_BYTES] for at in np.ndindex(dataset.shape)], object)


def _values(dataset: Any) -> Array:
    _check_packing(dataset)
    values = np.asarray(dataset[()])
    if values.dtype.names == ("real", "imag"):
        joined = values["real"].astype(complex)
        joined.imag = values["imag"]
        return joined
    return values


def _check_packing(dataset: Any) -> None:
    """HDF5 unpacks a chunk whole, however little of it the dataset fills."""
    name = f"{dataset.name.lstrip('/')!r:.40}"
    item_bytes = dataset.id.get_type().get_size() * (2 if dataset.dtype.hasobject else 1)
    if (size := dataset.size * item_bytes) > MAX_ARRAY_FILE_BYTES:
        raise InputError(f"{name} unpacks to {size:,} bytes; the limit is {MAX_ARRAY_FILE_BYTES:,}")
    if dataset.chunks is None:
        return
    chunk_bytes = math.prod(dataset.chunks) * item_bytes
    chunks = math.prod(
        -(-n // chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True)
    )
    if chunks > MAX_CHUNKS or chunk_bytes > size + _SPARE_BYTES:
        raise InputError(
            f"{name} is stored in {chunks:,} chunks of {chunk_bytes:,} bytes; the limits are "
            f"{MAX_CHUNKS:,} chunks and {size + _SPARE_BYTES:,} bytes"
        )
    settings = dataset.id.get_create_plist()
    if not all(
        h5py.h5z.filter_avail(settings.get_filter(at)[0]) for at in range(settings.get_nfilters())
    ):
        raise InputError(f"{name} is packed with a filter that h5py lacks; use gzip, LZF or none")
