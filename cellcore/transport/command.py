"""What the commands share: network options, one-line errors and exit codes."""

import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from cellcore.errors import RelaycellError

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
WaitOption = Annotated[
    float,
    typer.Option("--wait", metavar="SECONDS", help="How long to wait at the start for the eNB."),
]


def say(text: str) -> None:
    """One line on standard error, in one write so that processes do not mix their lines.
    A cell goes on when nobody reads it any more."""
    try:
        os.write(2, f"{text}\n".encode(sys.stderr.encoding, "backslashreplace"))
    except OSError:
        return


def discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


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
        sys.stdout.flush()
    except RelaycellError as error:
        say(f"{name}: error: {' '.join(str(error).splitlines())}")
        return error.exit_code
    except typer.TyperException as error:
        say(f"{name}: error: {' '.join(error.format_message().split())}")
        return 2
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        discard_output()
        return 0
    return code if isinstance(code, int) else 0


def run_app(name: str, app: typer.Typer) -> NoReturn:
    code = exit_code_of(name, lambda: app(prog_name=name, standalone_mode=False))
    if any(thread.daemon for thread in threading.enumerate()):
        os._exit(code)  # a solver that is still at work may crash an orderly exit
    sys.exit(code)


def run_function(name: str, function: Callable[..., Any]) -> NoReturn:
    app = new_app()
    app.command()(function)
    run_app(name, app)
