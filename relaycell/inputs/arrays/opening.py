"""Which format a file has, and the variables of a NumPy .npz file."""

import stat
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from cellcore.config.errors import InputError
from relaycell.inputs.arrays.in_memory import mapping_variables
from relaycell.inputs.arrays.mat5 import mat_variables
from relaycell.inputs.arrays.stored import (
    MAX_ARRAY_FILE_BYTES,
    SAVE_AS_V7,
    Array,
    StoredVariable,
    damage_reported,
    kind_of,
)

Source = Path | Mapping[str, Any]


@contextmanager
def open_arrays(source: Source) -> Iterator[dict[str, StoredVariable]]:
    """The variables by name. A file's content, not its suffix, tells its format."""
    if isinstance(source, Mapping):
        yield mapping_variables(source)
        return
    try:
        status = source.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("this is not a file; give a .npz or .mat file")
        file = source.open("rb")
    except OSError as error:
        raise InputError(str(error.strerror)) from None
    with file, ExitStack() as closing:
        if status.st_size > MAX_ARRAY_FILE_BYTES:
            raise InputError(f"larger than the limit of {MAX_ARRAY_FILE_BYTES:,} bytes")
        with damage_reported():
            variables = _variables(file, closing)
        yield variables


def _variables(file: IO[bytes], closing: ExitStack) -> dict[str, StoredVariable]:
    head = file.read(128)
    file.seek(0)
    if head.startswith(b"PK"):
        return _npz_variables(file)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")) or head[124:] in (b"\0\2IM", b"\2\0MI"):
        from relaycell.inputs.arrays.hdf5 import hdf5_variables  # h5py is slow to import

        return hdf5_variables(file, closing)
    if head.startswith(b"MATLAB") or head[126:] in (b"IM", b"MI"):
        return mat_variables(file)
    raise InputError(_other_format(head))


def _other_format(head: bytes) -> str:
    if not head:
        return "the file is empty"
    if head.startswith(b"\x93NUMPY"):
        return "a .npy file holds one array; save all of them with numpy.savez"
    if head.startswith((b"# Created by Octave", b"# name: ")):
        return f"Octave's text format cannot be read; {SAVE_AS_V7}"
    if head.startswith(b"Octave-1"):
        return f"Octave's binary format cannot be read; {SAVE_AS_V7}"
    if head.startswith(b"\x1f\x8b"):
        return f"a gzipped file, as from Octave's -zip, cannot be read; unpack it, or {SAVE_AS_V7}"
    if _is_version_4(head):
        return f"MATLAB's v4 format holds no array of three axes; {SAVE_AS_V7}"
    if not head.strip(b"0123456789+-.eE \t\r\nNaIfn"):
        return f"bare numbers, as from save -ascii, have no names or shapes; {SAVE_AS_V7}"
    return "not a NumPy .npz or MATLAB .mat file (a table of UEs goes to --ues)"


def _is_version_4(head: bytes) -> bool:
    """It has no signature, only a type, rows, columns, a flag and the length of a name."""
    headers = [np.frombuffer(head.ljust(20), f"{order}u4", 5) for order in "<>"]
    return any(kind < 1053 and flag < 2 and 1 < name < 65 for kind, _, _, flag, name in headers)


def _npz_variables(file: IO[bytes]) -> dict[str, StoredVariable]:
    archive = zipfile.ZipFile(file)

    def stored(member: str) -> StoredVariable:
        with archive.open(member) as data:
            old = np.lib.format.read_magic(data) == (1, 0)
            header = np.lib.format.read_array_header_1_0
            shape, _, dtype = (header if old else np.lib.format.read_array_header_2_0)(data)

        def load() -> Array:
            with archive.open(member) as data:
                return np.lib.format.read_array(data, allow_pickle=False)

        if dtype.hasobject:
            return StoredVariable(
                "Python objects, which are never unpickled; use .astype(float) or .astype(str)",
                shape,
            )
        return StoredVariable(kind_of(dtype), shape, load, item_bytes=dtype.itemsize)

    return {name[:-4]: stored(name) for name in archive.namelist() if name.endswith(".npy")}
