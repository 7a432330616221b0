"""What every format gives: arrays whose shapes are known before any data is read."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellcore.config.errors import InputError

MAX_ARRAY_FILE_BYTES = 2**31  # of a file, and of what one variable in it unpacks to
SAVE_AS_V7 = "save it again with save('-v7', 'cell.mat')"
MATLAB_OBJECT = "a MATLAB object such as a string or table; save plain arrays, or cellstr(text)"

Array = NDArray[Any]
# The suffix that leads to each member, such as ".name", "(2).name" or "{3}".
Members = Iterator[tuple[str, "StoredVariable"]]


@dataclass(frozen=True)
class StoredVariable:
    """A variable that has not been read yet."""

    kind: str  # "numbers", "text", "struct", "cell", or else words for what it is
    shape: tuple[int, ...] = ()
    load: Callable[[], Array] = lambda: np.empty(0)
    walk: Callable[[], Members] = lambda: iter(())  # a cell's members come column by column
    item_bytes: int = 8
    stacked: bool = False  # made of a list of matrices, which does not say where its axis belongs

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self) -> Array:
        with damage_reported():
            return self.load()

    def members(self) -> Members:
        with damage_reported():
            members = self.walk()
        while True:
            with damage_reported():
                member = next(members, None)
            if member is None:
                return
            yield member


@contextmanager
def damage_reported() -> Iterator[None]:
    """zipfile, zlib, numpy and h5py each have several exceptions for a file that is cut short."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"the file is damaged or cut short ({reason:.100})") from None


def size_text(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "one value"


def kind_of(dtype: np.dtype[Any]) -> str:
    return "numbers" if dtype.kind in "biufc" else "text" if dtype.kind in "US" else str(dtype)


def field_suffix(field: str, index: int, structs: int) -> str:
    return f".{field}" if structs == 1 else f"({index + 1}).{field}"


def dense(shape: tuple[int, ...], rows: Array, starts: Array, values: Array) -> Array:
    """A sparse matrix that is stored column by column."""
    columns = np.arange(shape[1])
    counts: Array = np.diff(starts[: shape[1] + 1].astype(np.int64))
    if (entries := int(counts.sum())) > len(rows) or (counts < 0).any():
        raise ValueError("a sparse array's columns are out of order")
    array = np.zeros(shape, values.dtype)
    array[rows[:entries], np.repeat(columns, counts)] = values[:entries]
    return array


def char_rows(units: Array) -> Array:
    """The lines of a char matrix [row, column] of UTF-8, UTF-16 or UTF-32 code units."""
    width = units.dtype.itemsize
    codec = {1: "utf-8", 2: "utf-16-le", 4: "utf-32-le"}[width]

    def line(data: bytes) -> str:
        try:
            return data.decode(codec, "strict" if width == 1 else "replace")
        except UnicodeDecodeError:
            return data.decode("latin-1")

    return np.array([line(row.astype(f"<u{width}").tobytes()) for row in units], dtype=object)
