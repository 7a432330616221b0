"""Stalls of a node's main thread. Unlike under SIGSTOP, ZeroMQ's threads go on taking frames in."""

import os
import signal
from contextlib import contextmanager

import psutil
from cells import until

_HOOK = """
import os, signal, time

def stall(*_):
    flag = os.path.join(os.path.dirname(__file__), str(os.getpid()))
    open(flag, "x").close()
    while os.path.exists(flag):
        time.sleep(0.01)

signal.signal(signal.SIGUSR1, stall)
"""


class Stalls:
    """Can stall any Python process that is started after this."""

    def __init__(self, folder, monkeypatch):
        self._folder = folder / "stalls"
        self._folder.mkdir()
        (self._folder / "sitecustomize.py").write_text(_HOOK)
        monkeypatch.setenv("PYTHONPATH", str(self._folder), prepend=os.pathsep)

    @contextmanager
    def of(self, pid):
        flag = self._folder / str(pid)
        os.kill(pid, signal.SIGUSR1)
        until(flag.exists, "the stall")
        try:
            yield
        finally:
            flag.unlink()


def until_dialled(pid, times):
    """Wait until a process has held so many connections, those of now included."""
    seen = set()

    def enough():
        seen.update(c.raddr for c in psutil.Process(pid).net_connections() if c.raddr)
        return len(seen) >= times

    until(enough, "nodes to dial again")
