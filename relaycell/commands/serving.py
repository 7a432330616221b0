"""Runs a cell and records it: as the eNB's process, or whole in this process."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cellcore.allocation.registry import CENTRAL
from cellcore.channel.cell import Cell
from cellcore.host.entry import quit_at_once
from cellcore.host.signals import ECHO_S, Wakeup, stop_signals
from cellcore.host.streams import say
from cellcore.protocol.events import Notice
from cellcore.transport.shell import Shell, Wiring
from enb.machine import Enb
from relaycell.central import central_results
from relaycell.commands.recorder import Recorder
from relaycell.results.folder import open_folder
from relaycell.running.in_process import paced, results_of, run_in_process
from relaycell.running.launcher import OnReady, interrupted_code


@dataclass(frozen=True)
class Outputs:
    out: Path | None
    trace: bool
    report: bool
    on_open: Callable[[Path], None] = lambda folder: None  # told the folder, once it is this run's
    real_time: bool = False

    @property
    def options(self) -> list[str]:
        flags = {
            "--trace": self.trace,
            "--no-report": not self.report,
            "--real-time": self.real_time,
        }
        return [flag for flag, given in flags.items() if given]


def serve_enb(
    outputs: Outputs,
    cell: Cell,
    wiring: Wiring,
    wakeup: Wakeup,
    on_ready: OnReady | None = None,
) -> int:
    """Started by hand, with no launcher to tell `on_ready`, it resumes a run that was cut short."""
    members = 1 + cell.channel.relays + cell.channel.ues
    with Shell(wiring, Enb.listens_on, wakeup, members) as shell:
        folder = open_folder(outputs.out, cell, may_resume=on_ready is None)
        outputs.on_open(folder.path)
        recorder = Recorder("enb", folder, cell.scenario, simulated_clock=False)
        if on_ready is not None:
            on_ready(shell.addresses[0], folder.path)
        enb = Enb(
            cell,
            shell.identity,
            outputs.trace,
            recorder.history(),
            folder.resumed,
            outputs.real_time,
        )
        end = shell.run(enb, partial(recorder.hear, enb.name))
    if end.code or recorder.failure is None:
        say(f"enb: {'error: ' if end.code else ''}{end.reason}")
    recorder.finish(outputs.report)
    if recorder.failure is not None and not end.code:
        raise recorder.failure
    return end.code


class _Stopped(BaseException):
    """Not an Exception, so that it is not taken for an allocator's fault."""


class _Stop:
    """Lets a signal end the cell's computing at once, but not the recording. A second Ctrl-C
    ends that too, and leaves the folder as a kill would."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self._at_once = False
        self._since = 0.0
        for number in stop_signals():
            signal.signal(number, self._on_signal)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        try:
            self._at_once = True
            if self.signal is not None:
                raise _Stopped
            yield
        except Exception:
            if self.signal is None:
                raise
            raise _Stopped from None  # a module that was loading made an error of it
        finally:
            self._at_once = False

    def _on_signal(self, number: int, _: object) -> None:
        if self.signal is None:
            self.signal, self._since = number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() > self._since + ECHO_S:
            quit_at_once()
        if self._at_once:
            self._at_once = False
            raise _Stopped


def serve_in_process(cell: Cell, outputs: Outputs) -> int:
    if cell.scenario.allocator in CENTRAL:
        central_results(cell, results_of)  # any refusal comes before the folder is touched
    stop = _Stop()
    folder = open_folder(outputs.out, cell)
    outputs.on_open(folder.path)
    recorder = Recorder("relaycell", folder, cell.scenario, simulated_clock=True)
    news = paced(run_in_process(cell, outputs.trace), cell.scenario.epoch_interval_s)
    try:
        while True:
            with stop.allowed():
                node, said = next(news, ("", None))
            if said is None:
                break
            if not (isinstance(said, Notice) and said.level == "detail"):
                recorder.hear(node, said)
    except _Stopped:
        say("relaycell: stopped")
    finally:
        recorder.finish(outputs.report)
    if recorder.failure is not None:
        raise recorder.failure
    return 0 if stop.signal is None else interrupted_code(stop.signal, cell.scenario.endless)
