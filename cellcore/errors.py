"""The two ways in which a run goes wrong, and their exit codes."""


class RelaycellError(Exception):
    """Base of the errors whose one-line message is meant for the user."""

    exit_code = 1


class InputError(RelaycellError, ValueError):
    """A file, setting or option is wrong."""

    exit_code = 2


class CellError(RelaycellError, RuntimeError):
    """The input was fine, but the cell could not finish."""
