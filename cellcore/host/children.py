"""Forked child processes that never outlive their parent."""

import gc
import os
import select
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterable

from cellcore.config.errors import CellError
from cellcore.host.command import exit_code_of
from cellcore.host.signals import ECHO_S, Wakeup, held_back, signal_name, stop_signals
from cellcore.host.system import require_posix

_MOST_NAMES = 8


class Children:
    """The forked processes of a cell.

    Forking shares the imported code, where a new interpreter for each would take a hundred times as
    long. A child must watch `lifeline`, which closes when the parent has gone.
    """

    def __init__(self) -> None:
        require_posix()
        self.running: dict[str, int] = {}  # pids by name
        self.frozen: set[str] = set()
        self.codes: dict[str, int] = {}  # negative for a signal
        self.lifeline, self._parent_end = os.pipe()
        self._stop_signals = stop_signals()
        self._wakeup = Wakeup(self._stop_signals | {signal.SIGCHLD})
        self._names: dict[int, str] = {}
        self._stopping_since: float | None = None
        self._first_requests = 0
        gc.freeze()  # or the collector would touch, and so copy, every page in every child

    @property
    def stop_requests(self) -> list[int]:
        return [number for number in self._wakeup.received if number != signal.SIGCHLD]

    @property
    def hurried(self) -> bool:
        """Whether Ctrl-C came when the stop was already under way. Other signals often come in
        pairs, as SIGHUP does when a terminal closes, and so say nothing of the user's patience."""
        return signal.SIGINT in self.stop_requests[self._first_requests :]

    def deaths(self, names: Iterable[str]) -> str:
        """Which of these were killed, and by what. Empty if none was."""
        by_signal: dict[int, list[str]] = {}
        for name in names:
            if self.codes.get(name, 0) < 0:
                by_signal.setdefault(-self.codes[name], []).append(name)
        return "; ".join(
            f"{_listed(dead)} {'were' if dead[1:] else 'was'} killed by {signal_name(number)}"
            for number, dead in by_signal.items()
        )

    def fork(self, name: str, body: Callable[[Wakeup], int]) -> None:
        sys.stdout.flush()
        with held_back(self._stop_signals):
            try:
                pid = os.fork()
            except OSError as error:
                raise CellError(
                    f"cannot start {name}: {error.strerror}; see `ulimit -u` and the free memory"
                ) from None
            if pid == 0:
                self._be_child(name, body)
            self.running[name], self._names[pid] = pid, name

    def _be_child(self, name: str, body: Callable[[Wakeup], int]) -> None:
        code = 1
        try:
            os.close(self._parent_end)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            # The terminal sends these to all. The parent decides in which order they end.
            for number in (signal.SIGINT, signal.SIGHUP):
                signal.signal(number, signal.SIG_IGN)
            wakeup = Wakeup({signal.SIGTERM})
            code = exit_code_of(name, lambda: body(wakeup))
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)

    def wait(self, seconds: float | None = None, also: int | None = None) -> bool:
        """Wait for a signal or a change in a child. Returns whether the fd `also` is readable."""
        watched = [self._wakeup.fd] + ([] if also is None else [also])
        ready = select.select(watched, [], [], None if seconds is None else max(seconds, 0))[0]
        self._wakeup.clear()
        self._note_requests()
        while self.running:
            pid, status = os.waitpid(-1, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
            if pid == 0:
                break
            name = self._names.get(pid, "")
            self.frozen.discard(name)
            if name and os.WIFSTOPPED(status):
                self.frozen.add(name)
            elif name and not os.WIFCONTINUED(status):
                self.codes[name] = os.waitstatus_to_exitcode(status)
                del self.running[name]
        return also in ready

    def wait_for(self, done: Callable[[], bool], seconds: float) -> None:
        """A second Ctrl-C cuts it short."""
        end = time.monotonic() + seconds
        self._note_requests()
        while not done() and time.monotonic() < end and not self.hurried:
            self.wait(end - time.monotonic())

    def _note_requests(self) -> None:
        if requests := self.stop_requests:
            self._stopping_since = self._stopping_since or time.monotonic()
            if time.monotonic() < self._stopping_since + ECHO_S:
                self._first_requests = len(requests)

    def signal(self, names: Iterable[str], *numbers: int) -> None:
        for name in self.running.keys() & set(names):
            for number in numbers:
                os.kill(self.running[name], number)

    def kill_all(self) -> None:
        self.signal(self.running, signal.SIGKILL)
        while self.running:
            self.wait()


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[:_MOST_NAMES], f"{len(names) - _MOST_NAMES} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
