"""Standard output and error. A command goes on when they are closed, full or gone."""

import errno
import io
import os
import select
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from cellcore.config.errors import CellError

_READER_LEFT = (errno.EPIPE, errno.EIO)  # of a pipe, and of a terminal


class _BestEffort(io.RawIOBase):
    """Drops all from its first failure on."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.name = raw.name
        self.failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            while self.failure is None:
                if (count := self._raw.write(data)) is not None:
                    return int(count)
                select.select([], [self._raw], [])  # another process has made it non-blocking
        except OSError as error:
            self.failure = error
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return int(self._raw.fileno())

    def isatty(self) -> bool:
        return bool(self._raw.isatty())


_guards: dict[str, _BestEffort] = {}


def guard_streams() -> None:
    """From here on, no `print` fails. Call it before any file is opened: that would get the
    number of a closed stream, and with it the text meant for the terminal."""
    for fd in range(3):
        try:
            os.fstat(fd)
        except OSError:
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)  # the lowest free number
    for fd, name in ((1, "stdout"), (2, "stderr")):
        old = getattr(sys, name)
        if old is None:
            old = open(fd, "w", encoding="utf-8", closefd=False)  # noqa: SIM115
            setattr(sys, f"__{name}__", old)
        elif old is not getattr(sys, f"__{name}__"):
            continue
        _guards[name] = guard = _BestEffort(getattr(old.buffer, "raw", old.buffer))
        takes_all = old.encoding == "utf-8" and old.errors != "strict"
        new = io.TextIOWrapper(
            io.BufferedWriter(guard),
            old.encoding,
            old.errors if takes_all else "backslashreplace",
            line_buffering=old.line_buffering or old.write_through,
        )
        setattr(sys, name, new)


def say(text: str) -> None:
    """One line on standard error, in one write so that processes do not mix their lines."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            sys.stderr.write(f"{text}\n")
            sys.stderr.flush()


def print_all(lines: Iterable[str]) -> None:
    """For a command whose output is its result: it fails if that is lost, and stops early if
    the reader has left."""
    guard = _guards.get("stdout")
    for line in lines:
        print(line)
        if guard is not None and guard.failure is not None:
            break
    if fault := output_fault():
        raise CellError(fault)


def output_fault() -> str | None:
    """Flush standard output, and say why it was lost, unless nobody wanted it any more."""
    sys.stdout.flush()
    guard = _guards.get("stdout")
    if guard is None or guard.failure is None or guard.failure.errno in _READER_LEFT:
        return None
    return f"cannot write to standard output: {guard.failure.strerror}"
