"""A brief record is small, and every reader makes the same of it as of a full one."""

import json
import shutil
from itertools import islice

import numpy as np
import pytest
from cells import essence
from processes import ROOT

import relaycell
from relaycell.inputs.loading import load_cell
from relaycell.results.export.tables import export_of
from relaycell.results.folder import Folder
from relaycell.results.saved import read_epochs, read_run, read_setting
from relaycell.running.in_process import results_of
from relaycell.watch.follower import Follower


def cars(count, record):
    """Two at a time, and then a while with none."""
    enters_s = 0.15 * np.arange(count) + 0.5 * (np.arange(count) >= count - 1)
    mobility = {"id": [f"car {n}" for n in range(count)] * 2, "time": [*enters_s, *enters_s + 0.3]}
    mobility |= {"x": [90] * count + [99] * count, "y": [20] * 2 * count}
    return load_cell(mobility=mobility, settings={"allocator": "greedy", "record": record})


def written(path, cell, epochs):
    folder = Folder(path, cell, may_resume=False)
    for epoch in epochs:
        folder.add_epoch(epoch)
    folder.finish()
    return path


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    epochs = list(results_of(cars(30, "full")))
    return [
        written(tmp_path_factory.mktemp(record), cars(30, record), epochs)
        for record in ("full", "brief")
    ]


def test_it_holds_no_absent_ue_and_no_history(both):
    lines = [json.loads(line) for line in (both[1] / "epochs.jsonl").read_text().splitlines()]
    assert {len(line["ues"]) for line in lines} == {0, 1, 2}
    assert all(ue["present"] for line in lines for ue in line["ues"])
    assert not any(line["history"] for line in lines)
    assert len((both[1] / "absent.jsonl").read_text().splitlines()) <= 3 * 30
    assert (both[1] / "result.json").read_bytes() == (both[0] / "result.json").read_bytes()


def test_load_gives_all_but_the_history(both):
    full, brief = ([e.to_dict() for e in relaycell.load(folder).epochs] for folder in both)
    assert brief == [epoch | {"history": []} for epoch in full]


def test_the_report_and_the_export_say_the_same(both):
    full, brief = map(read_run, both)
    assert (full.briefs, full.course.steps) == (brief.briefs, brief.course.steps)
    assert "A brief record keeps no rounds." in relaycell.load(both[1]).to_html()
    full, brief = (
        export_of(s[0], read_epochs(f, *s)).tables for f in both if (s := read_setting(f))
    )
    del full["rounds"]
    np.testing.assert_equal(brief, full)


@pytest.mark.parametrize("epoch", [1, 25, None])
def test_the_live_page_finds_any_epoch_whole(both, epoch):
    followers = [Follower(folder) for folder in both]
    full, brief = (follower.state(epoch, 3, False)["frame"] for follower in followers)
    for follower in followers:
        follower.close()
    assert brief == full and len(brief["ues"]) == 30


def test_a_restarted_enb_goes_on_from_a_brief_record(tmp_path):
    """The dead one had written the absences of an epoch, and not the epoch."""
    cell = cars(6, "brief")
    epochs = list(results_of(cell))
    folder = Folder(tmp_path / "dead", cell, may_resume=False)
    folder.write_nodes([])
    for epoch in epochs[:5]:
        folder.add_epoch(epoch)
    folder._last_files.close()
    copy = shutil.copytree(folder.path, tmp_path / "out")
    lines = (copy / "epochs.jsonl").read_bytes().splitlines(keepends=True)
    (copy / "epochs.jsonl").write_bytes(b"".join(lines[:4]))
    resumed = Folder(copy, cell, may_resume=True)
    assert [e.ues for e in resumed.recorded()] == [e.ues for e in epochs[:4]]
    for epoch in islice(epochs, 4, None):
        resumed.add_epoch(epoch)
    resumed.finish()
    found = [essence(e.to_dict()) for e in relaycell.load(copy).epochs]
    assert found == [essence(e.stored()) | {"history": []} for e in epochs]


def test_a_copy_without_the_absences_is_refused_by_name(both, tmp_path):
    copy = shutil.copytree(both[1], tmp_path / "out", ignore=lambda *_: ["absent.jsonl"])
    with pytest.raises(relaycell.InputError, match=r"absent\.jsonl lacks"):
        relaycell.load(copy)


def test_a_stored_brief_run_opens():
    result = relaycell.load(ROOT / "tests/cases/format-1/brief")
    assert result.names.tolist() == ["car 0", "car 1", "car 2"]
    assert result.flows.offered_bits.tolist() == [38_400] * 3
    assert result.series.present.sum(axis=0).tolist() == [3, 3, 3]
