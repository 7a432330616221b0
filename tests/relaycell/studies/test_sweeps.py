"""Users' own sweeps, and how any study spreads, resumes and fails."""

import csv
import json
import signal
import sys

import numpy as np
import pytest
from cells import SMALL, until, write_scenario
from processes import ROOT, free_address

import relaycell
from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from relaycell.studies import runs, sweep
from relaycell.studies.design import Point
from relaycell.studies.user_sweep import read_sweep

VALUES = {"uncertainty": [0.0, 0.5], "allocator": ["stable-matching", "direct", "centralized"]}
PLUG_IN = """
import os, pathlib, time
import relaycell

class Mine(relaycell.Allocator):
    def allocate(self, turn):
        gain = self.view.hop1_gain
        {}
        return relaycell.Allocation(0 * gain + 1e-9, 0 * gain + 1e-9, 0 * gain + 0.5)
"""


@pytest.fixture
def plug_in(tmp_path):
    return lambda line: (tmp_path / "mine.py").write_text(PLUG_IN.format(line))


@pytest.fixture(scope="module")
def expected():
    return sweep(VALUES, draws=3, **SMALL)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def as_text(rows):
    return [{key: "" if v is None else str(v) for key, v in row.items()} for row in rows]


def runs_in(folder):
    path = folder / "runs.jsonl"
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    entries = [json.loads(line) for line in lines if line.endswith("\n")]
    return [(entry["run"], entry["draw"]) for entry in entries if "run" in entry]


def test_a_row_is_the_run_with_that_seed(expected):
    assert len(expected) == 3 * 2 * 3
    row = expected[-2]
    assert (row["draw"], row["uncertainty"], row["allocator"]) == (2, 0.5, "direct")
    result = relaycell.simulate(**SMALL, seed=3, uncertainty=0.5, allocator="direct").to_dict()
    assert result["summary"].items() <= row.items()


def test_a_file_on_two_cores_gives_the_numbers_of_python(cli, tmp_path, expected):
    write_scenario(tmp_path, **SMALL, draws=3, sweep=VALUES)
    cli("study", "cell.toml", "--jobs", "2")
    assert rows_of(tmp_path / "studies/cell.csv") == as_text(expected)


def test_a_dask_cluster_gives_the_same_numbers(cli, processes, tmp_path, expected):
    address = free_address()
    host, port = address.split(":")
    dask, local = [sys.executable, "-m", "dask"], ["--host", host, "--no-dashboard"]
    local += ["--dashboard-address", f"{host}:0"]
    env = {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    scheduler = processes.start(*dask, "scheduler", "--port", port, *local, env=env)
    worker = processes.start(
        *dask, "worker", address, "--no-nanny", "--nthreads=2", *local, env=env
    )
    worker.says("Registered to")
    write_scenario(tmp_path, **SMALL, draws=3, sweep=VALUES)
    cli("study", "cell.toml", "--dask", address)
    scheduler.says("Receive client connection")
    for process in (worker, scheduler):
        process.signal(signal.SIGKILL)
        process.reap()
    assert rows_of(tmp_path / "studies/cell.csv") == as_text(expected)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_keeps_its_runs_and_resumes(cli, processes, tmp_path, plug_in, how):
    """The plug-in stalls once some runs are on record, until the test lets it go on."""
    plug_in(
        'while not os.path.exists("go") and os.path.getsize("studies/runs.jsonl") > 900: '
        'pathlib.Path("stalled").touch(); time.sleep(1)'
    )
    write_scenario(tmp_path, **SMALL, draws=40, sweep={"allocator": ["mine:Mine"]})
    study = processes.start("relaycell", "study", "cell.toml", "--jobs", "2")
    until((tmp_path / "stalled").exists, "the study to stall")
    if how == signal.SIGINT:
        assert "another study is running" in cli("study", "cell.toml", code=2).stderr
    study.signal(how)
    study.ends(130 if how == signal.SIGINT else -how)
    folder = tmp_path / "studies"
    kept = len(runs_in(folder))
    assert 0 < kept < 40
    if how == signal.SIGINT:
        assert "the same command resumes" in study.stderr
        return
    with (folder / "runs.jsonl").open("a") as journal:
        journal.write('{"run":"cut off')

    (tmp_path / "go").touch()
    assert f"resuming with {kept} of 40" in cli("study", "cell.toml").stderr
    assert sorted(draw for _, draw in runs_in(folder)) == list(range(40))
    assert [row["draw"] for row in rows_of(folder / "cell.csv")] == list(map(str, range(40)))


def test_more_draws_extend_a_study_and_other_settings_are_refused(tmp_path, expected):
    sweep(VALUES, draws=1, out=tmp_path, **SMALL)
    assert sweep(VALUES, draws=3, out=tmp_path, **SMALL) == expected
    assert len(runs_in(tmp_path)) == len(expected)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="seed was the default, and is 7 now"):
        sweep(VALUES, draws=3, out=tmp_path, **SMALL, seed=7)
    with pytest.raises(InputError, match=r"uncertainty was \[0.0, 0.5\], and is \[0.1\] now"):
        sweep({"uncertainty": [0.1]}, draws=3, out=tmp_path, **SMALL)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize("name", ["sweep.csv", "runs.jsonl"])
def test_a_file_of_the_user_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        sweep(VALUES, draws=1, out=tmp_path, **SMALL)
    assert (tmp_path / name).read_text() == "mine"


def test_failed_draws_are_counted_and_reported(cli, tmp_path, plug_in):
    plug_in('assert gain[0, 0] > gain[0, 1] or self.view.relay_id > 1, "bad luck"')
    scenario = write_scenario(tmp_path, **SMALL, max_rounds=2)
    words = "study", "convergence", scenario, "--draws", "8", "--allocator", "mine:Mine"
    said = cli(*words, code=1).stderr
    failed = [row for row in rows_of(tmp_path / "studies/convergence.csv") if row["failure"]]
    assert 0 < len(failed) < 8 and all("bad luck" in row["failure"] for row in failed)
    assert f"{len(failed)} of 24 runs failed" in said
    last = rows_of(tmp_path / "studies/convergence-summary.csv")[-1]
    assert (int(last["draws"]), int(last["failed"])) == (8 - len(failed), len(failed))


def test_an_edited_plug_in_is_run_again_and_a_new_release_is_not(tmp_path, monkeypatch):
    (path := tmp_path / "edited.py").write_text(PLUG_IN.format("pass"))
    monkeypatch.syspath_prepend(tmp_path)
    point = Point({}, Scenario(allocator="edited:Mine"))
    key = runs.run_key(point, "outcome")
    monkeypatch.setattr(runs, "VERSION", "99.0")
    assert runs.run_key(point, "outcome") == key
    path.write_text(PLUG_IN.format("gain = 2 * gain"))
    assert runs.run_key(point, "outcome") != key


def test_python_warns_of_a_point_that_always_fails(tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text(PLUG_IN.format("1 / 0"))
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(RuntimeWarning, match="2 of 2 runs failed"):
        sweep({"allocator": "broken:Mine"}, draws=2, out=tmp_path, **SMALL)
    (line,) = rows_of(tmp_path / "sweep-summary.csv")
    assert line == {"allocator": "broken:Mine", "draws": "0", "failed": "2"}


def test_a_worker_that_dies_is_an_error_and_no_hang(cli, tmp_path, plug_in):
    plug_in("os._exit(9)")
    write_scenario(tmp_path, **SMALL, sweep={"allocator": ["mine:Mine"]})
    assert "worker process died" in cli("study", "cell.toml", "--jobs", "2", code=1).stderr


def test_values_may_be_arrays_words_and_lists(tmp_path):
    places = [[[0, 100]], [[0, 100], [0, -100]]]
    values = {"relay_positions_m": places, "fading": ("none", "rayleigh"), "rbs": np.arange(1, 3)}
    rows = sweep(values, draws=1, out=tmp_path, cues_per_relay=1, d2d_pairs_per_relay=0)
    assert len({row["delivered_bps"] for row in rows}) > 1
    assert len(rows_of(tmp_path / "sweep-summary.csv")) == 8


def test_the_example_is_a_valid_sweep():
    study, draws = read_sweep(ROOT / "examples/sweep.toml", Scenario(), {}, ["dual"])
    assert (draws, len(study.points)) == (20, 5 * 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rbs = [6, 13]", r"needs a line \[sweep\]"),
        ("[sweep]", "varies no setting"),
        ("[sweep]\nrbs = []", "has no values"),
        ("[sweep]\nrb = [6]", "did you mean 'rbs'"),
        ("[sweep]\nrbs = [6, 0]", "rbs = 0"),
        ("[sweep]\nseed = [1, 2]", "seed cannot be swept"),
        ("[sweep]\ndraws = 5", "belongs above"),
        ("[scenario]\nrbs = 6\n[sweep]\nloss = [0]", r"remove the line \[scenario\]"),
        (f"[sweep]\nrbs = {[*range(1, 200)]}\ndelay_ms = {[*range(99)]}", "the limit is 10,000"),
    ],
)
def test_a_bad_sweep_file_names_its_fault(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml: .*{message}"):
        read_sweep(tmp_path / "bad.toml", Scenario(), {}, [])
