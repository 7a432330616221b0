"""MAT-files that Octave wrote (see make.m beside them), and that MATLAB did."""

import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from gain_files import GAINS, assert_holds, read, stored
from user_files import refusal, write

from cellcore.config.errors import InputError
from relaycell.inputs.arrays.opening import open_arrays
from relaycell.inputs.channel_file import read_channel

OCTAVE = GAINS / "octave"
FROM_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests/data"


@pytest.mark.parametrize("case", ["names-in-cells", "names-in-chars", "uncompressed", "nested"])
def test_names_from_octave_keep_their_letters(case):
    channel = read_channel(OCTAVE / f"{case}.mat")
    assert_holds(channel, stored())
    assert channel.names == ("café", "📡 mast", "東京", "abc")


@pytest.mark.parametrize("case", ["sparse", "a-cell-per-relay", "a-cell-per-rb", "a-cell-per-link"])
def test_cells_and_sparse_arrays_from_octave(case):
    assert_holds(read_channel(OCTAVE / f"{case}.mat"), stored())


@pytest.mark.parametrize("case", ["text", "binary", "zip", "hdf5", "v4", "ascii"])
def test_octaves_other_formats_get_the_line_that_works(case):
    message = refusal(read_channel, OCTAVE / f"format-{case}.mat")
    assert case in message.split(": ", 1)[1].lower()
    assert message.endswith("save('-v7', 'cell.mat')")


def compared(ours, theirs):
    """How many arrays in a variable are as scipy reads them. None may differ."""
    if ours.kind == "numbers":
        theirs = theirs.toarray() if scipy.sparse.issparse(theirs) else theirs
        assert ours.read().tolist() == theirs.tolist() or ours.size == theirs.size == 0
    elif ours.kind == "text":
        assert "".join(ours.read()).strip() == "".join(theirs.ravel()).strip()
    elif ours.kind in ("cell", "struct"):
        items = list(theirs.ravel(order="F"))
        if ours.kind == "struct":
            items = [item[field] for item in items for field in theirs.dtype.names or ()]
        return sum(compared(m, item) for (_, m), item in zip(ours.members(), items, strict=True))
    return ours.kind in ("numbers", "text")


@pytest.mark.skipif(not FROM_MATLAB.is_dir(), reason="scipy was installed without its test data")
def test_files_from_matlab_are_read_as_scipy_reads_them():
    patterns = ("test*_[67].[145]*.mat", "logical_sparse.mat", "*_endian.mat", "some_functions.mat")
    paths = [p for pattern in patterns for p in FROM_MATLAB.glob(pattern) if "hdf5" not in p.name]
    arrays = 0
    for path in paths:
        theirs = scipy.io.loadmat(path)
        with open_arrays(path) as variables:
            assert set(variables) == {name for name in theirs if not name.startswith("__")}
            arrays += sum(compared(ours, theirs[name]) for name, ours in variables.items())
    assert arrays > 100


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab_object(name, matlab_class):
    """A string, table or datetime: an opaque matrix, which has no dimensions."""
    words = b"".join(element(1, word) for word in (name, b"MCOS", matlab_class))
    return element(14, element(6, struct.pack("<II", 17, 0)) + words + element(14, b""))


def test_objects_in_a_workspace_matter_only_if_they_are_needed(tmp_path):
    whole = (GAINS / "clean.mat").read_bytes()
    objects = matlab_object(b"title", b"string") + matlab_object(b"log", b"table")
    channel, said = read(write(tmp_path / "a.mat", whole[:128] + objects + whole[128:]))
    assert_holds(channel, stored())
    assert said.endswith("ignored title and log")
    path = write(tmp_path / "a.mat", whole + matlab_object(b"names", b"string"))
    assert "cellstr" in refusal(read_channel, path)


@pytest.mark.parametrize(("matlab_class", "stated"), [(6, 2**30), (1, 2**32 - 8)])
def test_a_variable_that_unpacks_past_the_limit_is_not_unpacked(tmp_path, matlab_class, stated):
    head = element(6, struct.pack("<II", matlab_class, 0)) + element(5, struct.pack("<ii", 1, 4))
    matrix = struct.pack("<II", 14, stated) + head + element(1, b"rate_kbps") + bytes(2**24)
    packed = zlib.compress(matrix, 1)
    content = (GAINS / "clean.mat").read_bytes() + struct.pack("<II", 15, len(packed)) + packed
    tracemalloc.start()
    try:
        assert "unpacks to" in refusal(read_channel, write(tmp_path / "a.mat", content))
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("case", ["octave/uncompressed", "in-a-struct", "sparse-flags", "hdf5"])
def test_damage_anywhere_gives_a_channel_or_one_line(tmp_path, case):
    whole, random = (GAINS / f"{case}.mat").read_bytes(), np.random.default_rng(10000)
    refused = 0
    for at in random.integers(128, len(whole), 100):
        damaged = whole[:at] + random.bytes(1) + whole[at + 1 :]
        try:
            read(write(tmp_path / "a.mat", damaged))
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
    assert refused


def test_damage_to_packed_gains_is_never_read_as_gains(tmp_path):
    whole = (OCTAVE / "names-in-cells.mat").read_bytes()
    for at in range(400, 900, 20):
        damaged = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        assert "damaged" in refusal(read_channel, write(tmp_path / "a.mat", damaged))
