"""A study on a host that lets it down: no room, no reader, no workers, no POSIX modules."""

import os
import signal
import subprocess
import sys

import pytest
from cells import SMALL, until, write_scenario
from processes import BIN, free_address

from relaycell import sweep
from relaycell.studies import watchdog, workers
from relaycell.studies.journal import Journal

WAITING = """
import os, time
import relaycell

class Waiting(relaycell.Allocator):
    def allocate(self, turn):
        open("begun", "w").close()
        while not os.path.exists("go"): time.sleep(0.02)
        return relaycell.Allocation(0 * self.view.hop1_gain, 0 * self.view.hop1_gain)
"""
# Each case of a full disk, on a file system that only this shell sees.
FULL_DISK = """
mount -t tmpfs -o size=4k,nr_inodes=3 none disk || exit 77
relaycell study cell.toml --jobs 1 --out disk/a; echo $?
cp -r disk/a kept
relaycell study cell.toml --jobs 1 --out disk/b; echo $?
"""


def test_a_full_disk_is_one_line_and_the_finished_runs_are_kept(processes, tmp_path):
    write_scenario(tmp_path, **SMALL, draws=20, sweep={"allocator": ["greedy"]})
    (tmp_path / "disk").mkdir()
    shell = processes.start("sh", "-c", 'unshare -Urm sh -c "$0"', FULL_DISK).ends(None)
    if not shell.stdout:
        pytest.skip(f"no small file system can be mounted here: {shell.stderr}")
    assert shell.stdout.split() == ["1", "1"]
    errors = [line for line in shell.stderr.splitlines() if not line.startswith("cell: ")]
    assert len(errors) == 2 and all("No space left on device" in line for line in errors)
    journal = Journal(tmp_path / "kept")
    journal.close()
    assert 0 < len(journal.records) < 20


@pytest.mark.parametrize("torn", [b"{", b'{"fo', b'{"format":1,"stu', b'{"run":"a'])
def test_a_line_cut_off_anywhere_is_dropped(tmp_path, torn):
    (tmp_path / "runs.jsonl").write_bytes(torn)
    Journal(tmp_path).close()
    assert (tmp_path / "runs.jsonl").read_bytes() == b""


@pytest.mark.parametrize("reader", ["pipe", "terminal"])
def test_a_study_ends_well_when_nobody_reads(tmp_path, reader):
    write_scenario(tmp_path, **SMALL, draws=2, sweep={"rbs": [4]})
    ours, theirs = os.pipe() if reader == "pipe" else os.openpty()
    words = BIN / "relaycell", "study", "cell.toml", "--jobs", "1"
    with subprocess.Popen(words, cwd=tmp_path, stdout=theirs, stderr=theirs) as study:
        os.close(theirs)
        assert os.read(ours, 1)
        os.close(ours)
    assert study.returncode == 0 and (tmp_path / "studies/cell.pdf").exists()


def test_a_study_needs_no_posix_modules(processes, tmp_path):
    write_scenario(tmp_path, **SMALL, draws=2, sweep={"rbs": [4]})
    script = (
        "import os, signal, sys; sys.modules.update(resource=None, fcntl=None)\n"
        "del os.fork, os.sched_getaffinity, signal.SIGHUP\n"
        "from relaycell.commands.main import main; main()"
    )
    processes.start("python", "-c", script, "study", "cell.toml", "--jobs", "2").ends(0)
    assert (tmp_path / "studies/cell.pdf").exists()


@pytest.mark.parametrize(
    ("jobs", "speaker", "words"),
    [
        (1, watchdog, "for waiting:Waiting on seed 1, after 0.2 s; it is in waiting.py, line 8"),
        (2, workers, "returned nothing for 0.4 s; due: waiting:Waiting"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_plug_in_that_hangs_is_named(tmp_path, monkeypatch, jobs, speaker, words):
    (tmp_path / "waiting.py").write_text(WAITING)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "waiting", raising=False)
    said = []
    monkeypatch.setattr(speaker, "PATIENCE_S", 0.2)
    monkeypatch.setattr(speaker, "say", lambda text: (said.append(text), (tmp_path / "go").touch()))
    assert len(sweep({"allocator": "waiting:Waiting"}, draws=2, jobs=jobs, **SMALL)) == 2
    assert said[0].endswith(words)


def test_a_dask_cluster_says_when_it_has_lost_its_workers_or_its_scheduler(processes, tmp_path):
    (tmp_path / "waiting.py").write_text(WAITING)
    write_scenario(tmp_path, **SMALL, draws=2, sweep={"allocator": ["waiting:Waiting"]})
    address = free_address()
    host, port = address.split(":")
    dask, local = [sys.executable, "-m", "dask"], ["--host", host, "--no-dashboard"]
    local += ["--dashboard-address", f"{host}:0"]
    env = {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    scheduler = processes.start(*dask, "scheduler", "--port", port, *local, env=env)
    worker = processes.start(*dask, "worker", address, "--no-nanny", *local, env=env)
    worker.says("Registered to")
    study = processes.start("relaycell", "study", "cell.toml", "--dask", address)
    until((tmp_path / "begun").exists, "a run to begin")
    worker.signal(signal.SIGKILL)
    study.says("has lost its last worker")
    scheduler.signal(signal.SIGKILL)
    assert "error: the Dask cluster failed" in study.ends(1).stderr
    for process in (worker, scheduler):
        process.reap()
