"""The manual's proportional-fair allocator, with its memory, gives the same wherever it runs."""

import json
import re
import runpy
import shutil
import signal
import sys

import pytest
from cells import SMALL, write_scenario
from processes import ROOT, free_address

import relaycell

EXAMPLE = ROOT / "examples/proportional_fair.py"
CELL = SMALL | {"duration_s": 0.5, "traffic": "saturated"}
VALUES = {"allocator_options.beta": [0.1, 0.9]}
# The class is in `__main__`. Without `fork`, workers are spawned, as on macOS.
NOTEBOOK = f"""{EXAMPLE.read_text()}
if __name__ == "__main__":
    import json, os, sys, relaycell
    del os.fork
    for where in json.loads(sys.argv[1]):
        rows = relaycell.sweep({VALUES}, allocator=ProportionalFair, draws=2, **where, **{CELL})
        print(json.dumps(rows))
"""


def numbers(rows):
    return [{key: value for key, value in row.items() if key != "allocator"} for row in rows]


@pytest.fixture(scope="module")
def fair():
    return runpy.run_path(str(EXAMPLE))["ProportionalFair"]


@pytest.fixture(scope="module")
def expected(fair):
    rows = numbers(relaycell.sweep(VALUES, allocator=fair, draws=2, **CELL))
    assert len({row["carried_bps"] for row in rows}) == 4
    return rows


def test_the_manual_shows_it_whole_in_under_30_lines():
    page = (ROOT / "docs/allocators.md").read_text(encoding="utf-8")
    code = re.findall(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert EXAMPLE.read_text().endswith(f'"""\n\n{code}') and code.count("\n") < 30


def test_forked_workers_and_a_class_as_an_axis_and_baseline(fair, expected):
    assert numbers(relaycell.sweep(VALUES, allocator=fair, draws=2, jobs=2, **CELL)) == expected
    values = {"allocator": [fair, "greedy"]}
    rows = relaycell.sweep(values, baseline=fair, draws=1, jobs=2, **CELL)
    assert [row["allocator"].rpartition(":")[2] for row in rows] == [fair.__name__, "greedy"]


def test_spawned_workers_and_dask(processes, tmp_path, expected):
    address = free_address()
    host, port = address.split(":")
    dask, local = [sys.executable, "-m", "dask"], ["--host", host, "--no-dashboard"]
    local += ["--dashboard-address", f"{host}:0"]
    env = {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
    cluster = [
        processes.start(*dask, "worker", address, "--no-nanny", "--nthreads=2", *local, env=env),
        processes.start(*dask, "scheduler", "--port", port, *local, env=env),
    ]
    notebook = processes.start(sys.executable, "-c", NOTEBOOK, '[{"jobs": 2}]').ends(0, 100)
    cluster[0].says("Registered to")
    (tmp_path / "script.py").write_text(NOTEBOOK)
    script = processes.start(sys.executable, "script.py", json.dumps([{"dask": address}]))
    script.ends(0, 100)
    for process in cluster:
        process.signal(signal.SIGKILL)
        process.reap()
    assert numbers(json.loads(notebook.stdout)) == expected
    assert numbers(json.loads(script.stdout)) == expected


def test_processes(cli, tmp_path, fair, expected):
    shutil.copy(EXAMPLE, tmp_path)
    scenario = write_scenario(tmp_path, **CELL, allocator="proportional_fair:ProportionalFair")
    done = cli("run", scenario, "--option", "beta=0.9", "--option", "Gamma=1", "--no-report")
    assert "warning: the allocator never read the option 'Gamma'\n" in done.stderr
    run = relaycell.load(tmp_path / "out")
    assert run.settings["allocator_options"] == {"beta": 0.9, "Gamma": 1}
    with pytest.warns(UserWarning, match="never read the option 'Gamma'$"):
        alone = relaycell.simulate(tmp_path / "out/scenario.toml", allocator=fair)
    assert [e.to_dict()["ues"] for e in run.epochs] == [e.to_dict()["ues"] for e in alone.epochs]
    carried_bps = sum(flow["carried_bits"] for flow in run.to_dict()["flows"]) / 4 / 0.5
    assert carried_bps == pytest.approx(expected[1]["carried_bps"])
