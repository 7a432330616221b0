"""The `relaycell` command. It imports only the subcommand that is asked for."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from cellcore.host.command import new_app, run_app, say
from relaycell.inputs import notes

COMMANDS = (
    "run",
    "study",
    "check",
    "init",
    "report",
    "export",
    "watch",
    "trace",
    "compose",
    "keygen",
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"relaycell {version('relaycell')}")
        raise typer.Exit


def relaycell(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """An LTE-A cell of real processes, for studying relay-aided D2D resource allocation."""


def main() -> None:
    # The work is spread over processes, and threads do not survive a fork.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if len(sys.argv) == 1:
        sys.argv.append("--help")
    if sys.argv[1] == "run":
        notes.hold()  # until the run has begun: a refusal is then its only line
    else:
        notes.listen(lambda text: say(f"relaycell: {text}"))
    app = new_app()
    app.callback()(relaycell)
    for name in [sys.argv[1]] if sys.argv[1] in COMMANDS else COMMANDS:
        app.command(name)(getattr(import_module(f"relaycell.commands.{name}"), name))
    run_app("relaycell", app)
