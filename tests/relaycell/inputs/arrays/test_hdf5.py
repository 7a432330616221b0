"""MATLAB's v7.3 files and plain HDF5. The stored ones were written by hdf5storage."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from gain_files import GAINS, assert_holds, read, stored, without
from user_files import refusal

from relaycell.inputs.channel_file import read_channel


@pytest.fixture
def path(tmp_path):
    return shutil.copyfile(GAINS / "hdf5.mat", tmp_path / "cell.mat")


def matlab(node, matlab_class, **attributes):
    node.attrs.update({"MATLAB_class": np.bytes_(matlab_class), **attributes})
    return node


def test_a_struct_with_amplitudes_logicals_and_names():
    channel, said = read(GAINS / "hdf5-struct.mat")
    assert_holds(channel, stored(), rtol=1e-14)
    assert channel.names == ("café", "Zoë", "東京", "ue-4")
    assert "took arrays from net; ignored title" in said


def test_sparse_flags_a_char_matrix_objects_and_a_loop(path):
    with h5py.File(path, "a") as file:
        del file["is_d2d"]
        flags = matlab(file.create_group("is_d2d"), "logical", MATLAB_sparse=np.uint64(4))
        flags.update(data=np.uint8([1, 1]), ir=np.uint64([1, 3]), jc=np.uint64([0, 2]))
        units = np.frombuffer("é  📡 abcd  ".encode("utf-16-le"), "<u2").reshape(4, 3)
        matlab(file.create_dataset("names", data=units.T), "char")
        matlab(file.create_dataset("log", data=np.uint32([[1] * 6])), "table")
        del file["relay_of"]
        file.create_group("loop")
        file["loop/again"] = file["loop"]
    channel = read_channel(path)
    assert_holds(channel, stored("strongest"))
    assert channel.names == ("é", "📡", "abc", "d")


@pytest.mark.parametrize("packing", ["gzip", "lzf"])
def test_plain_hdf5_keeps_its_axes(tmp_path, packing):
    with h5py.File(tmp_path / "cell.h5", "w") as file:
        for name, array in stored().items():
            file.create_dataset(f"drop/{name}", data=array, compression=packing, shuffle=True)
        file["drop/names"] = ["café", "b", "c", "d"]
    channel = read_channel(tmp_path / "cell.h5")
    assert_holds(channel, stored())
    assert channel.names[0] == "café"


@pytest.mark.parametrize("way", ["external", "soft", "virtual", "raw", "reference", "group"])
def test_nothing_leads_to_another_file(path, tmp_path, way):
    other, raw = str(tmp_path / "other.h5"), tmp_path / "other.bin"
    with h5py.File(other, "w") as file:
        file.update(rate_kbps=np.ones(4), is_d2d=np.ones(4))
    np.ones(4).tofile(raw)
    with h5py.File(path, "a") as file:
        file["far"] = h5py.ExternalLink(other, "/")
        outside = {"shape": (4,), "dtype": "f8", "external": [(str(raw), 0, 32)]}
        if way == "external":
            file["rate_kbps"] = h5py.ExternalLink(other, "/rate_kbps")
        elif way == "soft":
            file["rate_kbps"] = h5py.SoftLink("/far/rate_kbps")
        elif way == "virtual":
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource(other, "rate_kbps", (4,))
            file.create_virtual_dataset("rate_kbps", layout)
        elif way == "raw":
            file.create_dataset("rate_kbps", **outside)
        elif way == "reference":
            references = [[file.create_dataset("#refs#/a", **outside).ref]]
            matlab(file.create_dataset("rate_kbps", data=references, dtype=h5py.ref_dtype), "cell")
        else:
            del file["is_d2d"]
    cause = "is_d2d is missing" if way == "group" else "a link, which is not followed"
    assert cause in refusal(read_channel, path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": (2**40,), "chunks": (2**10,)}, "must be 4 (UEs)"),
        ({"shape": (4,), "maxshape": (None,), "chunks": (2**28,)}, "chunks of 2,147,483,648 bytes"),
        ({"shape": (4,), "compression": 32015, "allow_unknown_filter": True}, "h5py lacks"),
    ],
)
def test_what_unpacks_past_the_limits_is_refused_unread(path, options, cause):
    with h5py.File(path, "a") as file:
        file.create_dataset("rate_kbps", dtype="f8", **options)
    assert cause in refusal(read_channel, path)


def test_an_array_of_structs_names_two_of_its_channels(tmp_path):
    with h5py.File(tmp_path / "cell.mat", "w") as file:
        drops = matlab(file.create_group("drops"), "struct")
        for name, array in without("relay_of", stored()).items():
            reference = matlab(file.create_dataset(f"#refs#/{name}", data=array.T), "double").ref
            drops.create_dataset(name, data=[[reference]] * 2, dtype=h5py.ref_dtype)
    message = refusal(read_channel, tmp_path / "cell.mat")
    assert "drops(1).ue_to_relay or drops(2).ue_to_relay" in message


def test_other_files_import_neither_h5py_nor_scipy():
    code = (
        "import sys, pathlib; from relaycell.inputs.channel_file import read_channel;"
        "read_channel(pathlib.Path(sys.argv[1])); print({'h5py', 'scipy.io'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, GAINS / "clean.mat"]
    assert subprocess.run(command, capture_output=True, timeout=60).stdout == b"set()\n"
