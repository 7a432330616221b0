"""A study serves no stale run, resumes from each release, and is drawn again from its folder."""

import hashlib
import json
import shutil
import sys

import pytest
from cells import SMALL, write_scenario
from processes import CASES

from cellcore.config.errors import CellError, InputError
from relaycell.studies import runs, sweep
from relaycell.studies.redraw import redraw

WEIGHTED = """
import pathlib
import relaycell

class Mine(relaycell.Allocator):
    def allocate(self, turn):
        power_w = 0 * self.view.hop1_gain
        power_w[0, 0] = float(pathlib.Path(self.view.options.get("file", "w.txt")).read_text())
        return relaycell.Allocation(power_w, power_w, settled=True)
"""
SCHEDULER = """
class One(relaycell.Scheduler):
    def schedule(self, subframe):
        return [int(pathlib.Path("ue.txt").read_text())] * 13
"""
VALUES = {"rbs": [4, 5], "allocator": ["greedy", "weighted:Mine"]}
CELL = {"relays": 2, "cues_per_relay": 1, "d2d_pairs_per_relay": 1}


@pytest.fixture
def ran(tmp_path, monkeypatch):
    """The allocator of each run made, beside a plug-in that reads its power from w.txt."""
    (tmp_path / "weighted.py").write_text(WEIGHTED)
    (tmp_path / "w.txt").write_text("1e-3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "weighted", raising=False)
    monkeypatch.setattr("relaycell.studies.figures.figure_files", lambda *_: [b"", b""])
    names, observe = [], runs.observe

    def counted(cell, clocked):
        names.append(cell.scenario.allocator)
        return observe(cell, clocked)

    monkeypatch.setattr(runs, "observe", counted)
    return names


def study(values=VALUES, draws=2, out="out", **more):
    return sweep(values, draws=draws, out=out, **CELL, **more)


def test_one_run_is_repeated_and_again_repeats_all(ran):
    first = study()
    ran.clear()
    assert study() == first and ran == ["weighted:Mine"]
    ran.clear()
    assert study(again=True) == first and len(ran) == 8


def test_a_file_that_nobody_named_makes_every_stored_run_stale(ran, tmp_path):
    """Also those of the draws and points that the call which noticed it did not ask for."""
    old = study()
    (tmp_path / "w.txt").write_text("1e-6")
    ran.clear()
    study(VALUES | {"rbs": [4]}, draws=1)
    assert ran == ["weighted:Mine"] * 2
    assert study() == study(out=None) != old


def test_a_file_in_the_options_is_part_of_the_plug_in(ran, tmp_path):
    """The run that is repeated reads the other file, so only the hash can tell."""
    values = {"allocator_options.file": ["w.txt", "B.txt"], "allocator": "weighted:Mine"}
    (tmp_path / "B.txt").write_text("1e-4")
    old = study(values)
    (tmp_path / "B.txt").write_text("1e-6")
    assert study(values) == study(values, out=None) != old
    made = json.loads((tmp_path / "out/sweep-study.json").read_text())
    assert made["version"] == runs.VERSION
    assert made["plug_ins"]["weighted:Mine"] == {
        str(tmp_path / name): hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()
        for name in ("weighted.py", "w.txt", "B.txt")
    }


def test_a_scheduler_is_a_plug_in_too(ran, tmp_path):
    (tmp_path / "weighted.py").write_text(WEIGHTED + SCHEDULER)
    values = {"scheduler": ["round-robin", "weighted:One"], "duration_s": 0.05}
    (tmp_path / "ue.txt").write_text("0")
    old = study(values, draws=1)
    (tmp_path / "ue.txt").write_text("-1")
    new = study(values, draws=1)
    assert new[0] == old[0] and new[1]["carried_bps"] == 0 < old[1]["carried_bps"]


def test_a_repeat_that_fails_stops_the_study_and_loses_nothing(ran, tmp_path):
    study()
    before = (tmp_path / "out/runs.jsonl").read_bytes()
    (tmp_path / "w.txt").unlink()
    with pytest.raises(CellError, match=r"seed 1 cannot be repeated.*w\.txt"):
        study()
    assert (tmp_path / "out/runs.jsonl").read_bytes() == before


def test_a_new_value_extends_the_study(ran):
    study({"rbs": [4, 6]})
    ran.clear()
    rows = study({"rbs": [4, 5, 6]})
    assert len(ran) == 2 and rows == study({"rbs": [4, 5, 6]}, out=None)


def test_a_folder_is_drawn_again_without_its_plug_in(ran, tmp_path):
    study(baseline="greedy", per_ue=True, seed=5)
    folder = tmp_path / "out"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for path in [*folder.glob("*.csv"), folder / "sweep.tex", tmp_path / "w.txt"]:
        path.unlink()
    (tmp_path / "weighted.py").write_text("1 / 0")
    del sys.modules["weighted"]
    with pytest.warns(UserWarning, match=r"as it was before .*weighted\.py changed"):
        list(redraw(folder))
    assert before == {path: path.read_bytes() for path in folder.iterdir()}

    (tmp_path / "weighted.py").unlink()
    text = (file := folder / "sweep-sweep.toml").read_text()
    file.write_text(text + '[labels]\n"weighted:Mine" = "Proposed"\n')
    list(redraw(folder))
    assert "4 & Proposed & " in (folder / "sweep.tex").read_text()
    file.write_text(text.replace("seed = 5", "seed = 6"))
    with pytest.raises(InputError, match="lacks a run"):
        list(redraw(folder))


def test_a_folder_is_not_drawn_from_stale_runs(ran, tmp_path):
    study()
    (tmp_path / "w.txt").write_text("1e-6")
    with pytest.raises(InputError, match="a panel shows 'typo'"):
        study(draws=1, panels=[{"y": "typo"}])
    with pytest.raises(InputError, match="lacks a run that still holds for draw 1"):
        list(redraw(tmp_path / "out"))


def test_the_command_draws_a_built_in_study_again(cli, tmp_path):
    scenario = write_scenario(tmp_path, **SMALL, max_rounds=2)
    cli("study", "convergence", scenario, "--draws", 2, "--jobs", 1, "--allocator", "greedy")
    before = (picture := tmp_path / "studies/convergence.png").read_bytes()
    picture.unlink()
    cli("study", "studies")
    assert picture.read_bytes() == before


@pytest.mark.parametrize(
    ("release", "name", "stored", "lacking"),
    [
        ("8401196", "own", 8, "jain_index, p5_bps"),
        ("bb0570d", "own", 8, ""),
        ("bb0570d", "air", 4, ""),
    ],
)
def test_a_released_study_resumes(cli, tmp_path, release, name, stored, lacking):
    """Its folder holds a paper of the user's, under a name that sweeps now write."""
    shutil.copytree(CASES / f"format-1/study-{release}", tmp_path, dirs_exist_ok=True)
    (tmp_path / "mine.py.txt").rename(tmp_path / "mine.py")
    (tmp_path / f"{name}.tex").write_text("my paper")
    before = (tmp_path / f"{name}.csv").read_text().splitlines()
    words = "study", f"{name}.toml", "--draws", 3, "--jobs", 1, "--out", "."
    said = cli(*words).stderr
    assert f"resuming with {stored} of" in said
    assert f"{stored} runs are from an earlier version" in said and lacking in said
    assert set(before) < set((tmp_path / f"{name}.csv").read_text().splitlines())
    assert (tmp_path / f"{name}.tex").read_text() == "my paper"
    if lacking:
        assert "earlier version" not in cli(*words, "--again").stderr
        assert "jain_index" in (tmp_path / f"{name}.csv").read_text()
