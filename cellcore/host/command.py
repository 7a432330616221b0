"""What the commands share: network options, one-line errors and exit codes."""

import errno
import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from cellcore.config.errors import RelaycellError
from cellcore.host.entry import INTERRUPTED, quit_at_once
from cellcore.host.signals import stop_signals
from cellcore.host.streams import guard_streams, output_fault
from cellcore.host.streams import say as say
from cellcore.host.system import ADVICE_ON_FILES

EnbOption = Annotated[
    str, typer.Option("--enb", metavar="HOST:PORT", envvar="RELAYCELL_ENB", help="The eNB.")
]
ListenOption = Annotated[
    str,
    typer.Option(
        "--listen",
        metavar="HOST[:PORT]",
        help="Where to listen. Beyond loopback it needs --key or --no-auth.",
    ),
]
AdvertiseOption = Annotated[
    str | None,
    typer.Option(
        "--advertise",
        metavar="HOST[:PORT]",
        help="The address that other nodes are given, if it is not the one listened on.",
    ),
]
KeyOption = Annotated[
    Path | None,
    typer.Option("--key", metavar="FILE", help="The cell key, from `relaycell keygen`."),
]
NoAuthOption = Annotated[
    bool, typer.Option("--no-auth", help="Listen beyond loopback without a key.")
]
ForwardOption = Annotated[
    list[str] | None,
    typer.Option(
        "--forward",
        metavar="UE:PORT:HOST:PORT[/udp]",
        help="Carry what is sent to this local port as that UE's traffic, to HOST:PORT.",
    ),
]
TunOption = Annotated[
    list[int] | None,
    typer.Option(
        "--tun", metavar="UE", help="Make a network namespace for each end of that UE's flow."
    ),
]
WaitOption = Annotated[
    float,
    typer.Option("--wait", metavar="SECONDS", help="How long to wait at the start for the eNB."),
]


def new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def exit_code_of(name: str, action: Callable[[], Any]) -> int:
    """Run a command's body, and turn an error that is meant for the user into one line."""
    try:
        code = action()
        if fault := output_fault():
            say(f"{name}: warning: {fault}")
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except Exception as error:
        if _interrupts:  # a module that was loading has made an error of its own out of it
            return INTERRUPTED
        text, code = _explained(error)
        say(f"{name}: error: {text}")
    return code if isinstance(code, int) else 0


def _explained(error: Exception) -> tuple[str, int]:
    if isinstance(error, RelaycellError):
        return " ".join(str(error).splitlines()), error.exit_code
    if hasattr(error, "format_message"):  # typer's; their base class is public only from 0.27.2
        return " ".join(error.format_message().split()), 2
    if getattr(error, "errno", None) == errno.EMFILE:  # from the system, or from ZeroMQ
        return f"too many open files; {ADVICE_ON_FILES}", 1
    raise error


_interrupts: list[int] = []


def _interrupt(number: int, _: object) -> None:
    _interrupts.append(number)
    raise KeyboardInterrupt


def _unraisable(fault: "sys.UnraisableHookArgs") -> None:
    """A Ctrl-C that lands in a finaliser would be printed, and then forgotten."""
    if issubclass(fault.exc_type, KeyboardInterrupt):
        quit_at_once()
    sys.__unraisablehook__(fault)


def run_app(name: str, app: typer.Typer) -> NoReturn:
    def action() -> Any:
        if signal.getsignal(signal.SIGINT) in (signal.default_int_handler, quit_at_once):
            signal.signal(signal.SIGINT, _interrupt)
        try:
            return app(prog_name=name, standalone_mode=False)
        finally:
            sys.stdout.flush()
            for number in stop_signals():  # it is ending anyway, with its own exit code
                signal.signal(number, signal.SIG_IGN)

    guard_streams()
    sys.unraisablehook = _unraisable
    code = exit_code_of(name, action)
    if any(thread.daemon for thread in threading.enumerate()):
        os._exit(code)  # a solver that is still at work may crash an orderly exit
    sys.exit(code)


def run_function(name: str, function: Callable[..., Any]) -> NoReturn:
    app = new_app()
    app.command()(function)
    run_app(name, app)
