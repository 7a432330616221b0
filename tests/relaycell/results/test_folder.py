"""No run loses another's results, or leaves its own half written."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from cells import SMALL, Output, cell_of, essence, results_of, write_scenario

from cellcore.config.errors import InputError
from cellcore.scoring.result import Epoch
from relaycell.results.folder import open_folder

QUICK = ("--in-process", "--no-report")


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_an_earlier_run_moves_aside_whole_and_repeats_from_its_own_files(cli, tmp_path):
    out = tmp_path / "out"
    cli("run", "--seed", 5, "--epochs", 2, "--trace", *QUICK)
    before = files_in(out)
    (out / "notes.txt").write_text("mine")
    again = cli("run", "out/scenario.toml", "--channels", "out/channels.npz", *QUICK)
    assert "moved the earlier run in out to out/earlier/0001" in again.stderr
    assert files_in(out / "earlier/0001") == before
    assert (out / "notes.txt").read_text() == "mine"
    assert not (out / "trace.jsonl").exists()
    first, second = (Output(path).epochs() for path in (out / "earlier/0001", out))
    assert list(map(essence, first)) == list(map(essence, second))


def test_a_users_own_file_is_never_replaced(cli, tmp_path):
    (tmp_path / "scenario.toml").write_text("seed = 2")
    refusal = cli("run", "scenario.toml", "--out", ".", *QUICK, code=2)
    assert "scenario.toml is not from a run" in refusal.stderr
    assert files_in(tmp_path) == {"scenario.toml": b"seed = 2"}


def test_a_move_that_was_cut_short_is_finished(tmp_path):
    (tmp_path / "earlier/.moving").mkdir(parents=True)
    (tmp_path / "earlier/0007").mkdir()
    (tmp_path / "earlier/.moving/result.json").write_text("a")
    (tmp_path / "epochs.jsonl").write_text("b")
    open_folder(tmp_path, cell_of())
    assert files_in(tmp_path / "earlier/0008") == {"result.json": b"a", "epochs.jsonl": b"b"}


def test_out_must_be_a_folder(tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path / "file", tmp_path / "file/below"):
        with pytest.raises(InputError, match=r"is a file|Not a directory"):
            open_folder(path, cell_of())


@pytest.mark.parametrize(("seed", "resumed"), [(1, True), (2, False)])
def test_only_the_same_cell_resumes_and_a_torn_line_is_dropped(tmp_path, seed, resumed):
    cell = cell_of(**SMALL)
    folder, result = open_folder(tmp_path / "a", cell), Epoch(**next(results_of(cell)))
    folder.write_nodes([])
    folder.add_epoch(result)
    (tmp_path / "b").mkdir()
    for name, data in files_in(folder.path).items():
        (tmp_path / "b" / name).write_bytes(data + b'{"form' * (name == "epochs.jsonl"))
    folder = open_folder(tmp_path / "b", cell_of(seed=seed, **SMALL), may_resume=True)
    assert (folder.resumed, list(folder.recorded())) == (resumed, [result] * resumed)
    assert (folder.moved_to is None) == resumed


@pytest.mark.parametrize(
    ("change", "resumed"),
    [({}, True), ({"traffic": ("ftp",) * 4}, False), ({"deadline_ms": np.full(4, 9.0)}, False)],
)
def test_only_the_same_traffic_of_each_ue_resumes(tmp_path, change, resumed):
    own = {"traffic": ("voip", "", "ftp", ""), "deadline_ms": np.array([9, np.nan, 9, 9])}
    cell = cell_of(**SMALL, duration_s=1)
    first, second = (replace(cell, channel=replace(cell.channel, **o)) for o in (own, own | change))
    open_folder(tmp_path / "a", first).write_nodes([])
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert open_folder(tmp_path / "b", second, may_resume=True).resumed == resumed


@pytest.mark.parametrize("runner", ["", "--in-process"])
def test_a_full_disk_ends_the_run_with_whole_lines(processes, tmp_path, runner):
    scenario = write_scenario(tmp_path, **SMALL)
    script = f"ulimit -f 40; exec relaycell run {scenario} --epochs 0 --no-report {runner}"
    run = processes.start("bash", "-c", script).ends(1)
    assert "error: cannot write to out: File too large" in run.stderr
    lines = (tmp_path / "out/epochs.jsonl").read_text().splitlines()
    assert json.loads(lines[-1])["epoch"] == len(lines) > 2
    Output(tmp_path / "out").check_sound()


def test_a_reader_that_leaves_early_does_not_cost_the_report(processes, tmp_path):
    scenario = write_scenario(tmp_path, **SMALL)
    processes.start("bash", "-c", f"set -o pipefail; relaycell run {scenario} | true").ends(0)
    assert (tmp_path / "out/report.html").exists()
