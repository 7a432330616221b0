"""epochs.jsonl, read by seeking: an hour of air time can take gigabytes."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from cellcore.config.errors import InputError
from cellcore.scoring.result import Epoch
from relaycell.results.saved import EpochReader, parsed, read_setting

_BLOCK = 2**16
_NUMBER = re.compile(rb'"epoch": ?(\d{1,18})[,}]')
_EVENT = b'"event":'  # within a string, its quotes would be escaped


class EpochLog:
    """Sees the lines that were whole at the last `refresh`, also after the file has been moved."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "epochs.jsonl"
        self.scenario, self.positions = read_setting(folder)
        self._reader = EpochReader(folder, self.scenario, self.positions)
        try:
            self._fd = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
        self.size = 0  # in bytes

    def close(self) -> None:
        os.close(self._fd)

    def is_replaced(self) -> bool:
        try:
            now = self.path.stat()
        except OSError:
            return True
        return not os.path.samestat(now, os.fstat(self._fd)) or now.st_size < self.size

    def refresh(self) -> range:
        """The numbers of the epochs that are there now."""
        self.size = self._after_last(b"\n", os.fstat(self._fd).st_size)
        if not self.size:
            return range(0)
        return range(self._number(0), self._number(self._start(self.size - 1)) + 1)

    def epoch(self, number: int) -> Epoch:
        low, high = 0, self.size
        while low < high:
            middle = (low + high) // 2
            start = self._start(middle)
            found = self._number(start)
            if found == number:
                return self._epoch(start)
            low, high = (self._end(middle) + 1, high) if found < number else (low, start)
        raise InputError(f"{self.path}: epoch {number} is missing")

    def eventful(self, offset: int = 0) -> Iterator[tuple[int, Epoch | None]]:
        """The epochs with events from this byte on, each with the byte at which to go on.

        A stretch without any gives None, so that the caller can pause.
        """
        while offset < self.size:
            stop = min(offset + 16 * _BLOCK, self.size)
            block = os.pread(self._fd, min(stop + len(_EVENT), self.size) - offset, offset)
            if (at := block.find(_EVENT)) < 0:
                offset = stop
                yield offset, None
            else:
                start, offset = self._start(offset + at), self._end(offset + at) + 1
                yield offset, self._epoch(start)

    def _epoch(self, start: int) -> Epoch:
        where = f"{self.path}, at byte {start:,}"
        value = parsed(os.pread(self._fd, self._end(start) - start, start), where)
        return self._reader.epoch(value, where)

    def _number(self, start: int) -> int:
        found = _NUMBER.search(os.pread(self._fd, 256, start))
        return int(found[1]) if found else self._epoch(start).epoch

    def _start(self, offset: int) -> int:
        """Of the epoch that holds this byte. A blank line counts to the epoch before it."""
        return max(self._after_last(b"\n{", offset + 1) - 1, 0)

    def _end(self, offset: int) -> int:
        """The next line break."""
        while block := os.pread(self._fd, _BLOCK, offset):
            if (at := block.find(b"\n")) >= 0:
                return offset + at
            offset += len(block)
        return offset

    def _after_last(self, sign: bytes, end: int) -> int:
        """Just past the last such sign before this byte, or else 0."""
        for stop in range(end, 0, len(sign) - 1 - _BLOCK):
            start = max(stop - _BLOCK, 0)
            if (at := os.pread(self._fd, stop - start, start).rfind(sign)) >= 0:
                return start + at + len(sign)
        return 0
