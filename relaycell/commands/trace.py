"""`relaycell trace`."""

import re
from typing import Annotated

import typer

from cellcore.config.errors import InputError
from cellcore.host.streams import print_all
from relaycell.commands.report import FolderArgument

Values = list[str] | None


def trace(
    folder: FolderArgument,
    node: Annotated[
        Values, typer.Option(metavar="NAME", help="Only to or from this node, such as ue-7.")
    ] = None,
    round: Annotated[
        Values, typer.Option(metavar="N", help="Only this round, or a range such as 2-4.")
    ] = None,
    type: Annotated[
        Values, typer.Option(metavar="NAME", help="Only this type, such as sr or x2-update.")
    ] = None,
    epoch: Annotated[Values, typer.Option(metavar="N", help="Only this epoch, or a range.")] = None,
) -> None:
    """Print the messages of a run that was made with --trace.

    Each filter can be repeated, or take a list such as sr,sg.
    """
    from relaycell.report.sequence import sequence

    wanted: dict[str, list[str] | list[range]] = {
        "node": _words(node),
        "type": _words(type),
        "round": _ranges("round", round),
        "epoch": _ranges("epoch", epoch),
    }
    print_all(sequence(folder, wanted))


def _words(given: Values) -> list[str]:
    return [word.strip().lower() for text in given or () for word in text.split(",")]


def _ranges(option: str, given: Values) -> list[range]:
    ranges = []
    for word in _words(given):
        found = re.fullmatch(r"(\d{1,10})(?:-(\d{1,10}))?", word)
        if not found or not (span := range(int(found[1]), int(found[2] or found[1]) + 1)):
            raise InputError(f"--{option} {word:.40}: give a number, or a range such as 2-4")
        ranges.append(span)
    return ranges
