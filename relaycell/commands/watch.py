"""`relaycell watch`, and the page beside `relaycell run --watch`."""

import os
import select
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from cellcore.config.errors import InputError
from cellcore.host.addresses import LOOPBACK
from cellcore.host.command import say
from cellcore.host.signals import Wakeup, held_back, stop_signals
from relaycell.commands.report import FolderArgument
from relaycell.phrases import short_of_end
from relaycell.results.saved import read_setting
from relaycell.watch.log import EpochLog
from relaycell.watch.server import USUAL_PORT, Server, listen

_NICENESS = 10  # the cell comes first


def watch(
    folder: FolderArgument,
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=65535,
            help=f"The page's port on 127.0.0.1; by default {USUAL_PORT}, or any if that is taken.",
        ),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
    in_container: Annotated[
        bool,
        typer.Option(
            "--in-container", help="Listen on every address, and wait for a run to begin."
        ),
    ] = False,
) -> None:
    """Follow a running cell in the browser, or replay a finished one, until Ctrl-C."""
    _require_posix()
    if not in_container:  # there it starts with the eNB, which has written nothing yet
        read_setting(folder)
        if not (folder / "epochs.jsonl").exists():
            raise InputError(f"{folder} has no epochs.jsonl, which the page is made from")
    wakeup = Wakeup(stop_signals())
    # A published port leads to the container's own address, and not to its loopback.
    _show(listen(port, "0.0.0.0" if in_container else LOOPBACK), folder, browser=not no_browser)
    _wait_for_stop(wakeup)


@contextmanager
def page_beside(port: int | None) -> Iterator[Callable[[Path], None]]:
    """A page in another process, for the run in this block, which must name its folder.

    At a terminal, the page stays after a run that has reached its end.
    """
    _require_posix()
    with listen(port) as server:  # closed here before the nodes are forked
        ours, theirs = socket.socketpair()
        sys.stdout.flush()
        with theirs, held_back(stop_signals()):
            if (pid := os.fork()) == 0:
                ours.close()
                _be_page(server, theirs)

    def tell(line: bytes) -> None:
        with suppress(OSError):  # the run goes on without its page
            ours.sendall(line + b"\0")

    try:
        yield lambda folder: tell(bytes(folder))
        if sys.stderr.isatty():
            wakeup = Wakeup(stop_signals())
            tell(b"")
            with suppress(OSError):
                if ours.recv(1):
                    say(f"relaycell: the page stays at {server.url} until Ctrl-C")
                    _wait_for_stop(wakeup)
    finally:
        with ours, suppress(OSError):
            ours.shutdown(socket.SHUT_RDWR)
        with suppress(ChildProcessError):
            os.waitpid(pid, 0)


def _require_posix() -> None:
    if not hasattr(os, "fork"):
        raise InputError("the page needs Linux or macOS, or WSL on Windows")


def _be_page(server: Server, parent: socket.socket) -> NoReturn:
    """It is told the folder, and then that the run is over; it answers if it is to stay.

    It ends when the socket closes, and so also when the run is killed.
    """
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
        signal.pthread_sigmask(signal.SIG_UNBLOCK, stop_signals())
        name = b""
        while (byte := parent.recv(1)).strip(b"\0"):
            name += byte
        if name:
            folder = Path(os.fsdecode(name))
            _show(server, folder, browser=True)
            if parent.recv(1) and _reached_its_end(folder):
                parent.sendall(b"y")
                parent.recv(1)
            server.see_off()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


def _reached_its_end(folder: Path) -> bool:
    with suppress(InputError), closing(EpochLog(folder)) as log:
        if (epochs := log.refresh()) and not log.scenario.endless:
            return not short_of_end(log.scenario, log.epoch(epochs[-1]))
    return False


def _show(server: Server, folder: Path, browser: bool) -> None:
    say(f"relaycell: watch {folder} at {server.url}")
    # Without a desktop, `webbrowser` would start a text browser in the terminal.
    desktop = sys.platform == "darwin" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
    if browser and desktop and sys.stderr.isatty():
        # A process of its own, as it can block, and Ctrl-C here must not close the user's browser.
        subprocess.Popen(
            [sys.executable, "-I", "-m", "webbrowser", "-t", server.url],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    os.nice(_NICENESS)
    server.follow(folder)


def _wait_for_stop(wakeup: Wakeup) -> None:
    while not wakeup.received:
        select.select([wakeup.fd], [], [])
        wakeup.clear()
