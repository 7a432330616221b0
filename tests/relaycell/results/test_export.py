"""`relaycell export`, read back by calamine, NumPy, scipy and Octave."""

import json
import shutil
import subprocess
import zipfile

import numpy as np
import pytest
import scipy.io
from processes import CASES
from python_calamine import CalamineWorkbook
from user_files import refusal
from worked_run import worked_run

import relaycell
from relaycell.commands.export import export
from relaycell.results.export import workbook
from relaycell.results.folder import _FILES

NAMES = ["007", "=1E3+1", "Zoë 📡 東京", "<r><t>_x0041_</t></r>"]


def named(epoch):
    relays = [relay | {"figures": {"2 steps": 1.5, "2-steps": 2.5}} for relay in epoch["relays"]]
    ues = [ue | {"name": name} for ue, name in zip(epoch["ues"], NAMES, strict=True)]
    return epoch | {"ues": ues, "relays": relays}


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    return worked_run(tmp_path_factory.mktemp("timed") / "out", 3, named)


def sheets(path):
    book = CalamineWorkbook.from_path(path)
    tables = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    return {
        name: {key: [row[at] for row in rows] for at, key in enumerate(headings)}
        for name, (headings, *rows) in tables.items()
    }


def test_a_workbook_has_every_epoch_and_the_flows(timed, tmp_path):
    export(timed, tmp_path / "run.XLSX")
    book = sheets(tmp_path / "run.XLSX")
    assert book["flows"]["name"] == NAMES
    assert book["flows"]["carried_bits"] == [38400, 38400, 0, 0]
    assert book["flows"]["delay_mean_ms"] == [10, 100, "", ""]
    assert book["ues"]["epoch"] == [1] * 4 + [2] * 4 + [3] * 4
    assert book["ues"]["queued_bits"][1::4] == [1600, 3200, 4800]
    assert book["ues"]["present"][3] is False
    assert book["epochs"]["decided_ms"] == [70, 170, ""]
    assert book["delays"]["packets"] == [24, 24]
    assert book["delays"]["from_ms"][1] <= 100 < book["delays"]["to_ms"][1]
    assert dict(zip(*book["settings"].values(), strict=True))["duration_s"] == 0.3
    with zipfile.ZipFile(tmp_path / "run.XLSX") as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())


def test_a_long_table_goes_on_in_further_sheets(timed, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_ROWS", 5)
    export(timed, tmp_path / "run.xlsx")
    book = sheets(tmp_path / "run.xlsx")
    assert [book[name]["id"] for name in ("ues", "ues 2", "ues 3")] == [
        [1, 2, 3, 4, 1],
        [2, 3, 4, 1, 2],
        [3, 4],
    ]


def test_a_released_run_has_the_same_numbers_in_numpy_and_matlab(tmp_path):
    folder = CASES / "format-1/run"
    export(folder, tmp_path / "run.npz")
    export(folder, tmp_path / "run.mat")
    structs = scipy.io.loadmat(tmp_path / "run.mat", simplify_cells=True)
    with np.load(tmp_path / "run.npz") as file:
        arrays = dict(file)
    for key, array in arrays.items():
        table, column = key.split(".")
        if array.dtype.kind != "U":
            np.testing.assert_array_equal(structs[table][column.replace(" ", "_")], array)
    assert "ues.carried_bits" not in arrays
    assert "flows" not in structs
    for row, result in enumerate(relaycell.load(folder).epochs):
        np.testing.assert_array_equal(arrays["ues.delivered_bps"][row], result.delivered_bps)
        np.testing.assert_array_equal(arrays["ues.served"][row], result.served, strict=True)
        np.testing.assert_array_equal(arrays["ues.name"], result.names)
        held, power_w = arrays["rbs.epoch"] == result.epoch, np.zeros_like(result.power_w)
        ue, rb = arrays["rbs.ue"][held] - 1, arrays["rbs.rb"][held] - 1
        power_w[ue, rb] = arrays["rbs.power_w"][held]
        np.testing.assert_array_equal(power_w, result.power_w)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_loads_the_export(timed, tmp_path):
    export(timed, tmp_path / "run.mat")
    code = """load run.mat; disp(jsonencode({flows.name, ues.queued_bits, class(ues.relay),
        class(ues.served), isnan(epochs.decided_ms), relays.figures_2_steps_2(1),
        settings.allocator}))""".replace("\n", "")
    done = subprocess.run(
        ["octave-cli", "--norc", "--no-history", "--eval", code],
        cwd=tmp_path,
        capture_output=True,
        timeout=60,
    )
    queued = [[0, 1600 * epoch, 0, 0] for epoch in (1, 2, 3)]
    rest = ["double", "logical", [False, False, True], 2.5, "stable-matching"]
    assert json.loads(done.stdout) == [NAMES, queued, *rest]


def test_a_long_seed_and_cqis_are_kept(cli, tmp_path):
    scenario = 'link_model = "lte"\nrelays = 1\ncues_per_relay = 2\nd2d_pairs_per_relay = 0\n'
    (tmp_path / "lte.toml").write_text(scenario)
    cli("run", "lte.toml", "--seed", 2**63 - 1, "--in-process", "--no-report")
    assert "Wrote run.xlsx with 1 epoch" in cli("export", "out", "run.xlsx").stdout
    book = sheets(tmp_path / "run.xlsx")
    assert str(2**63 - 1) in book["settings"]["value"]
    ues = json.loads((tmp_path / "out/result.json").read_text())["ues"]
    assert book["rbs"]["cqi"] == [cqi for ue in ues for cqi in ue["cqi"]]
    export(tmp_path / "out", tmp_path / "run.mat")
    settings = scipy.io.loadmat(tmp_path / "run.mat", simplify_cells=True)["settings"]
    assert settings["seed"] == 2**63 - 1


def test_nothing_is_lost_to_an_export(timed, tmp_path):
    (mine := tmp_path / "cell.mat").write_text("mine")
    assert "--force" in refusal(export, timed, mine)
    assert "no scenario.toml" in refusal(export, tmp_path, mine, force=True)
    assert mine.read_text() == "mine"
    assert "own gains" in refusal(export, timed, timed / "channels.npz", force=True)
    assert ".xlsx, .mat or .npz" in refusal(export, timed, tmp_path / "run.csv")
    assert "No such file" in refusal(export, timed, tmp_path / "nowhere/run.npz")
    export(timed, mine, force=True)
    assert mine.read_bytes().startswith(b"MATLAB")


@pytest.mark.parametrize("name", [n for n in _FILES if n.endswith((".npz", ".mat", ".xlsx"))])
def test_no_file_of_any_run_is_replaced(timed, tmp_path, name):
    own, other = (shutil.copytree(timed, tmp_path / to) for to in ("out", "out/earlier/0001"))
    (other / name).write_text("kept")
    (tmp_path / "link.npz").symlink_to(other / name)
    shutil.copy(own / "channels.npz", tmp_path / "elsewhere.npz")
    (own / name).unlink(missing_ok=True)
    (own / name).symlink_to(tmp_path / "elsewhere.npz")
    files = [own / name, own / name.upper(), other / name, timed / name]
    for file in (*files, tmp_path / "link.npz", tmp_path / "elsewhere.npz"):
        assert "a run keeps its own" in refusal(export, own, file, force=True)
    assert (other / name).read_text() == "kept"
    export(own, tmp_path / name)  # outside a run, the name is free
    export(own, own / "run.npz")


@pytest.mark.skipif(not shutil.which("sh"), reason="needs ulimit")
@pytest.mark.parametrize(
    ("name", "blocks"), [("run.npz", 1), ("run.mat", 1), ("run.xlsx", 0), ("run.xlsx", 1)]
)
def test_with_no_room_it_fails_in_one_line_and_keeps_the_old_file(
    timed, processes, tmp_path, name, blocks
):
    (tmp_path / name).write_text("old")
    script = f'ulimit -f {blocks}; exec relaycell export "$0" {name} --force'
    (line,) = processes.start("sh", "-c", script, timed).ends(1).stderr.splitlines()
    assert "error: cannot write" in line
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "old")]
