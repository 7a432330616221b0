"""The two ways in which a run goes wrong, and their exit codes."""

import errno

_FAULTS_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


class RelaycellError(Exception):
    """Base of the errors whose one-line message is meant for the user."""

    exit_code = 1


class InputError(RelaycellError, ValueError):
    """A file, setting or option is wrong."""

    exit_code = 2


class CellError(RelaycellError, RuntimeError):
    """The input was fine, but the cell could not finish."""


def cannot_write(what: object, error: OSError) -> RelaycellError:
    """A full disk is no fault of the input, where a path that may not be written is."""
    kind = CellError if error.errno in _FAULTS_OF_THE_DISK else InputError
    return kind(f"cannot write {what}: {error.strerror}")
