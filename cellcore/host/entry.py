"""The first moments of a command. Loading its modules takes long enough for a Ctrl-C to land in
it, so this module imports next to nothing."""

import os
import signal
from importlib import import_module

INTERRUPTED = 130  # the exit code


def enter(module: str) -> None:
    """Load a command's module, and run its `main`."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, quit_at_once)
    import_module(module).main()


def quit_at_once(*_: object) -> None:
    """For when there is nothing to save. An exception could be swallowed by an import."""
    os._exit(INTERRUPTED)
