"""Turns signals into something that a poll can wait for."""

import os
import signal
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from cellcore.host.system import require_posix

ECHO_S = 0.2  # one Ctrl-C can arrive twice: from the terminal, and from a wrapper that passes it on


def stop_signals() -> set[signal.Signals]:
    """Those that ask a process to end. Under nohup, a hang-up does not."""
    signals = {signal.SIGTERM, signal.SIGINT}
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.add(signal.SIGHUP)
    return signals


def signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"


class Wakeup:
    """`fd` becomes readable on a signal, or on `ring`. It lasts as long as the process, so that
    a late signal cannot cut the writing of results short."""

    def __init__(self, signals: Collection[signal.Signals]) -> None:
        require_posix()
        self.received: list[int] = []
        self.fd, self._bell = os.pipe()
        os.set_blocking(self.fd, False)
        os.set_blocking(self._bell, False)
        signal.set_wakeup_fd(self._bell, warn_on_full_buffer=False)
        for number in signals:
            signal.signal(number, lambda received, _: self.received.append(received))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, signals)

    def ring(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._bell, b"\0")

    def clear(self) -> None:
        with suppress(BlockingIOError):
            os.read(self.fd, 65536)


@contextmanager
def held_back(signals: Collection[signal.Signals]) -> Iterator[None]:
    """These signals arrive only after the block."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
