"""Kernels: that what is kept on disk is never stale, and that runs go on without it."""

import dis
import math
import re
from importlib import import_module
from types import ModuleType

import numpy as np
import pytest
from processes import ROOT

from cellcore.config.kernels import load_kernels

HOMES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "cellcore").rglob("*.py"))
    if "\n@kernel\n" in path.read_text()
]
DOUBLE = """
from cellcore.config.kernels import kernel, load_kernels

@kernel
def times(number: float) -> float:
    return 2 * number

load_kernels(lambda: print("compiling"))
print(times(1.5))
"""


def test_all_kernels_are_ready_before_a_cell_forks(processes):
    program = "from relaycell.commands.kernels import *; load_all_kernels(); import sys"
    loaded = processes.start("python", "-c", f"{program}; print(*sys.modules)").ends(0).stdout
    assert "cellcore.mac.deadline" in HOMES and set(HOMES) <= set(loaded.split())


@pytest.mark.parametrize("home", HOMES)
def test_a_kernel_uses_nothing_that_another_file_could_change(home):
    module = import_module(home)
    load_kernels()
    lines = ROOT.joinpath(module.__file__).read_text().splitlines()
    kernels = [each.py_func for each in vars(module).values() if hasattr(each, "py_func")]
    assert len(kernels) == lines.count("@kernel")
    steps = [step for function in kernels for step in dis.get_instructions(function)]
    for name in {step.argval for step in steps if step.opname == "LOAD_GLOBAL"} & {*vars(module)}:
        if isinstance(value := getattr(module, name), ModuleType):
            assert value in (math, np)
        else:
            assert any(line.startswith((f"{name} = ", f"def {name}(")) for line in lines), name


def test_machine_code_is_kept_until_its_file_changes_and_is_never_needed(processes, tmp_path):
    def printed(folder="kept"):
        # Numba would otherwise try other folders.
        env = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator", "NUMBA_CACHE_DIR": folder}
        return processes.start("python", "double.py", env=env).ends(0).stdout.split()

    (tmp_path / "double.py").write_text(DOUBLE)
    assert [printed(), printed()] == [["compiling", "3.0"], ["3.0"]]
    (tmp_path / "double.py").write_text(DOUBLE.replace("2 *", "3 *"))
    assert printed() == ["compiling", "4.5"]
    for path in tmp_path.glob("kept/*/*"):
        path.write_bytes(path.read_bytes()[:20])
    assert printed() == printed("double.py/no-folder") == ["compiling", "4.5"]


def test_kernels_run_as_python_for_a_debugger(cli):
    words = "run", "--duration", 0.1, "--scheduler", "deadline", "--in-process", "--no-report"
    plain, compiled = (cli(*words, env={"NUMBA_DISABLE_JIT": off}).stdout for off in "10")
    assert re.search("air time: carried .* kbit/s", plain)[0] in compiled


def test_a_run_without_a_scheduler_does_not_load_numba(processes, tmp_path):
    program = "import relaycell, sys; relaycell.simulate(duration_s=0.1); print(*sys.modules)"
    loaded = processes.start("python", "-c", program).ends(0).stdout.split()
    assert "cellcore.phy.subframes" in loaded and "numba" not in loaded


def test_without_numba_a_scheduler_gets_one_line(cli, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('it is too old')")
    words = "run", "--duration", 1, "--scheduler", "deadline"
    (line,) = cli(*words, code=1, env={"PYTHONPATH": str(tmp_path)}).stderr.splitlines()
    assert line.endswith("error: a scheduler needs Numba, which cannot be loaded: it is too old")


ODD_CELLS = """
import relaycell
cells = [
    {"scheduler": "deadline", "d2d_mode": "best", "link_model": "lte", "harq": True},
    {"scheduler": "deadline", "relays": 1, "rbs": 1, "feedback_delay_ms": 1},
    {"scheduler": "round-robin", "cues_per_relay": 1, "d2d_pairs_per_relay": 0},
    {"scheduler": "max-rate", "feedback_delay_ms": 100, "report_error_db": 2},
    {"scheduler": "proportional-fair", "allocator": "greedy", "rbs": 275, "cues_per_relay": 12},
]
for cell in cells:
    relaycell.simulate(duration_s=0.25, speed_kmh=400, handover_ms=0, load=3, **cell)
"""


def test_no_kernel_reads_or_writes_past_an_array(processes):
    env = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": "checked", "NUMBA_OPT": "0"}
    processes.start("python", "-c", ODD_CELLS, env=env).ends(0, timeout=150)
