import os
import signal
import subprocess
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

pytest.register_assert_rewrite(
    "processes", "cells", "timed", "storms", "applications", "containers"
)

from processes import Processes  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Under nohup or `&`, commands would inherit an ignored signal. They do not inherit a handler.
for name in ("SIGHUP", "SIGINT"):
    if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


def pytest_addoption(parser):
    parser.addoption("--containers", action="store_true", help="Run the tests that need Docker.")


def pytest_sessionstart(session):
    """Or each worker would compile the kernels, within some test's time limit."""
    if not hasattr(session.config, "workerinput"):
        subprocess.run([sys.executable, "-m", "relaycell.commands.kernels"], check=True)


@pytest.fixture
def processes(tmp_path):
    """Starts commands in tmp_path. A test fails if it leaves any process behind."""
    group = Processes(tmp_path)
    yield group
    left = group.close()
    assert not left, f"left running: {left}"


@pytest.fixture
def cli(processes):
    """Runs `relaycell` to its end in tmp_path, and checks its exit code."""

    def run(*words, code=0, env=None):
        return processes.start("relaycell", *words, env=env).ends(code, timeout=110)

    return run
