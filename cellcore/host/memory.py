"""Refuses more processes than this machine can hold."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cellcore.config.errors import InputError
from cellcore.host.system import require_posix

MIB = 2**20
PROCESS_BYTES = 10 * MIB  # a forked node with its sockets and threads, and some to spare


def require_memory(processes: int, more_bytes: int, advice: str, root: Path = Path("/")) -> None:
    require_posix()
    needed, free = processes * PROCESS_BYTES + more_bytes, min(_free_bytes(root), default=None)
    if free is not None and needed > free:
        raise InputError(
            f"{processes:,} processes need about {needed // MIB:,} MiB of memory, and "
            f"{free // MIB:,} MiB are free; {advice}"
        )


def _free_bytes(root: Path) -> Iterator[int]:
    """By the machine's count, and by that of each control group that this process is in."""
    try:
        yield 1024 * _field(root / "proc/meminfo", "MemAvailable:")
    except (OSError, ValueError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    groups = ""
    with suppress(OSError):
        groups = (root / "proc/self/cgroup").read_text()
    for controller, path in re.findall(r"^\d+:(memory|):/(.*)$", groups, re.MULTILINE):
        limit, used, cache = (
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
            if controller
            else ("memory.max", "memory.current", "inactive_file")
        )
        for part in (Path(path), *Path(path).parents):
            group = root / "sys/fs/cgroup" / controller / part
            with suppress(OSError, ValueError):  # no such group here, or no limit
                free = int((group / limit).read_text()) - int((group / used).read_text())
                yield max(free + _field(group / "memory.stat", cache), 0)


def _field(path: Path, name: str) -> int:
    words = path.read_text().split()
    return int(words[words.index(name) + 1])
