"""A run keeps its files, and names the true cause, however its surroundings fail."""

import os
import pty
import re
import signal
import subprocess
import tomllib

import pytest
from cells import ENDLESS, SMALL, Launched, Output, until, write_scenario
from processes import BIN, PATIENCE_S, ROOT

SCRIPTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
DEV_FULL = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


def shell(processes, script, code=0):
    return processes.start("bash", "-c", script).ends(code)


def test_a_run_with_no_standard_streams_writes_all_its_files(processes, tmp_path):
    write_scenario(tmp_path, **SMALL, epochs=2)
    shell(processes, "relaycell run cell.toml <&- >&- 2>&-")
    Output(tmp_path / "out").check_sound()
    assert (tmp_path / "out/report.html").exists()


@DEV_FULL
def test_a_table_that_cannot_be_printed_costs_a_warning(processes, tmp_path):
    write_scenario(tmp_path, **SMALL)
    run = shell(processes, "relaycell run cell.toml --no-report >/dev/full")
    assert run.stderr.count("warning: cannot write to standard output: No space left") == 1
    Output(tmp_path / "out").check_sound()


@pytest.mark.parametrize(
    ("redirection", "code", "said"),
    [
        ("| true", 0, ""),
        pytest.param(
            ">/dev/full", 1, "x: error: cannot write to standard output: No space", marks=DEV_FULL
        ),
    ],
)
def test_output_that_is_the_result_ends_with_its_reader(processes, redirection, code, said):
    endless = (
        "import itertools; from cellcore.host import command, streams; "
        "command.run_function('x', lambda: streams.print_all(itertools.repeat('line')))"
    )
    run = shell(processes, f'set -o pipefail; python -c "{endless}" {redirection}', code)
    assert run.stderr.startswith(said) and len(run.stderr.splitlines()) == code


def test_the_suite_passes_on_no_signal_that_it_was_told_to_ignore(processes):
    look = "import signal as s; print(s.SIG_IGN in map(s.getsignal, (s.SIGHUP, s.SIGINT)))"
    suite = "import conftest, subprocess, sys; subprocess.run(['python', '-c', sys.argv[1]])"
    script = f"trap '' HUP INT; PYTHONPATH=helpers python -c \"{suite}\" '{look}'"
    assert processes.start("bash", "-c", script, cwd=ROOT / "tests").ends(0).stdout == "False\n"


def hang_up(run):
    os.killpg(run.pid, signal.SIGHUP)


@pytest.mark.parametrize("runner", [[], ["--in-process"]])
def test_a_terminal_that_closes_leaves_the_report(tmp_path, runner):
    """Closing sends SIGHUP, often more than once, and makes every later write fail."""
    scenario, (window, terminal) = write_scenario(tmp_path, **SMALL | ENDLESS), pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    words = ["setsid", "--ctty", BIN / "relaycell", "run", scenario, *runner]
    out, report = Output(tmp_path / "out"), tmp_path / "out/report.html"
    with subprocess.Popen(words, cwd=tmp_path, **streams) as run:
        try:
            os.close(terminal)
            out.next_epoch()
            os.close(window)
            until(lambda: run.poll() is not None or hang_up(run) or report.exists(), "the report")
            assert run.wait(PATIENCE_S) == 0
        finally:
            run.kill()
    out.check_sound()
    assert report.exists() and out.events() == []


def test_relays_that_crash_are_named_with_the_signal(processes):
    cell = Launched(processes, give_up_s=1)
    cell.out.signal("ue-1", signal.SIGKILL)
    cell.launcher.says("relaycell: warning: ue-1 was killed by SIGKILL")
    for name in ("relay-1", "relay-2"):
        cell.out.signal(name, signal.SIGUSR1)  # like SIGSEGV, but with no core file
    last = cell.launcher.ends(1).stderr.splitlines()[-1]
    assert last == "relaycell: error: relay-1 and relay-2 were killed by SIGUSR1"
    assert not re.findall("error: .*bus", cell.launcher.stderr)


def test_a_disk_that_is_full_at_the_start_gets_one_line_and_no_files(processes, tmp_path):
    run = shell(processes, "ulimit -f 4; relaycell run", 1)
    assert run.stderr == "enb: error: cannot write to out: File too large\n"
    assert not list((tmp_path / "out").iterdir())


@DEV_FULL
def test_a_run_fails_if_its_very_last_epoch_does_not_fit(processes, tmp_path):
    write_scenario(tmp_path, **SMALL)
    (tmp_path / "sitecustomize.py").write_text(
        "import pathlib\npathlib.Path.touch = lambda path, *_, **__: path.symlink_to('/dev/full')\n"
    )
    run = shell(processes, "PYTHONPATH=. relaycell run cell.toml --no-report", 1)
    assert re.findall("error: .*", run.stderr) == [
        "error: cannot write to out: No space left on device"
    ]


@pytest.mark.parametrize("command", ["keygen", "init"])
def test_a_full_disk_leaves_no_empty_file_in_the_way(processes, tmp_path, command):
    (line,) = shell(processes, f"ulimit -f 0; relaycell {command}", 1).stderr.splitlines()
    assert "File too large" in line
    assert not list(tmp_path.iterdir())


def test_the_number_of_open_files_that_is_asked_for_is_enough(processes, tmp_path):
    write_scenario(tmp_path, **SMALL, epochs=3)
    script = "ulimit -n {}; relaycell run cell.toml --no-report"
    (line,) = shell(processes, script.format(20), 2).stderr.splitlines()
    assert "the hard limit is 20" in line and "`ulimit -n`" in line
    assert not (tmp_path / "out").exists()
    run = shell(processes, script.format(re.search(r"needs (\d+) open files", line)[1]))
    assert "warning" not in run.stderr
    # Nodes that do not keep the cell waiting share one line.
    assert re.findall(r".*attach.*", run.stderr)[-1] == "enb: 7 of 7 nodes attached"
    assert "attached to" not in run.stderr


CTRL_C_IN_AN_IMPORT = """
import os, signal, sys
class Finder:
    def find_spec(name, *_):
        if name == {module!r}:
            try:
                os.kill(os.getpid(), signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError from None  # as compiled modules do
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder)
from {0} import {1}
{1}()
"""


@pytest.mark.parametrize(
    ("script", "module", "words"),
    [
        *((name, "typer", []) for name in SCRIPTS),
        ("relaycell", "importlib.metadata", ["--version"]),
    ],
)
def test_ctrl_c_while_modules_load_ends_quietly(processes, script, module, words):
    code = CTRL_C_IN_AN_IMPORT.format(*SCRIPTS[script].split(":"), module=module)
    assert processes.start("python", "-c", code, *words).ends(130).stderr == ""


def test_text_that_the_locale_lacks_is_escaped(processes):
    program = "from cellcore.host.streams import *; guard_streams(); print(chr(0x3BE))"
    env = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert processes.start("python", "-c", program, env=env).ends(0).stdout == "\\u03be\n"
