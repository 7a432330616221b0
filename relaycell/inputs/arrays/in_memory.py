"""The variables of a Python mapping: arrays, lists, tensors, or what scipy's loadmat returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relaycell.inputs.arrays.stored import Array, Members, StoredVariable, field_suffix, kind_of


def mapping_variables(mapping: Mapping[Any, Any]) -> dict[str, StoredVariable]:
    def variable(key: Any) -> StoredVariable:
        try:
            return _stored(mapping[key])
        except Exception as error:  # a ragged list, or a tensor on a GPU: each has its own
            return StoredVariable(f"no array ({' '.join(str(error).split()):.80})")

    return {str(key): variable(key) for key in mapping}


def _stored(value: Any) -> StoredVariable:
    if isinstance(value, Mapping):
        return StoredVariable(
            "struct", walk=lambda: ((f".{k}", v) for k, v in mapping_variables(value).items())
        )
    if hasattr(value, "toarray"):  # scipy's sparse arrays
        return StoredVariable("numbers", tuple(value.shape), value.toarray)
    if np.ma.is_masked(value):
        value = (value + 0.0).filled(np.nan)
    array = np.asarray(value)
    if array.dtype.names:
        return StoredVariable("struct", array.shape, walk=lambda: _fields(array))
    if array.dtype.kind in "OT" and array.ndim:
        items = enumerate(array.ravel(order="F"), 1)
        cells = [(f"{{{number}}}", item) for number, item in items]
        return StoredVariable(
            "cell", array.shape, walk=lambda: ((at, _stored(v)) for at, v in cells)
        )
    kind = f"a {type(value).__name__}" if array.dtype.hasobject else kind_of(array.dtype)
    return StoredVariable(kind, array.shape, array.copy, item_bytes=array.itemsize)


def _fields(structs: Array) -> Members:
    for index, struct in enumerate(structs.ravel(order="F")):
        for field in structs.dtype.names or ():
            yield field_suffix(field, index, structs.size), _stored(struct[field])
