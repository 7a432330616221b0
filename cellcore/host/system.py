"""What nodes need of the operating system: POSIX, and enough open files."""

import errno
import os
import select
from importlib.util import find_spec

from cellcore.config.errors import InputError

_MOST_FILES = 10_000
ADVICE_ON_FILES = "raise the limit on open files with `ulimit -n`"


def require_posix() -> None:
    if not (hasattr(os, "fork") and hasattr(select, "poll") and find_spec("resource")):
        raise InputError(
            "nodes cannot run as processes on this system: that needs Linux or macOS, or WSL on "
            "Windows; `relaycell run --in-process` gives the same result here"
        )


def require_files(who: str, more: int) -> None:
    """Allow as many open files as the system will, and refuse if there is no room for so many
    more. ZeroMQ would abort, or leave peers waiting without a word."""
    import resource

    limit, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_FILES)
    if 0 <= limit < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        limit = wanted
    needed = _open_files() + more
    if 0 <= limit < needed:
        raise InputError(
            f"{who} needs {needed:,} open files, and the hard limit is {limit:,}; {ADVICE_ON_FILES}"
        )


def out_of_files() -> bool:
    try:
        os.close(os.dup(0))
    except OSError as error:
        return error.errno == errno.EMFILE
    return False


def _open_files() -> int:
    try:
        return len(os.listdir("/dev/fd")) - 1  # the listing takes one itself
    except OSError:
        return 3
