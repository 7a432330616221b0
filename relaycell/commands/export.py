"""`relaycell export`."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from cellcore.config.errors import InputError, cannot_write
from relaycell.phrases import counted
from relaycell.results.atomic import write_atomically

if TYPE_CHECKING:
    from relaycell.results.export.tables import Export

_FILES_OF_A_RUN = {"channels.npz": "gains", "tracks.npz": "tracks"}  # with an export's ending
_MARKS = ("epochs.jsonl", "result.json")  # of a run's folder


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run.")],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The new file: .xlsx, .mat or .npz.")
    ],
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
) -> None:
    """Write all epochs of a run as one file, for a spreadsheet, MATLAB or NumPy."""
    from relaycell.results.export.tables import export_of
    from relaycell.results.saved import read_epochs, read_setting

    write = _writer(file)
    scenario, positions = read_setting(folder)
    try:
        _check_free(file, folder, force)
        tables, content = (
            export_of(scenario, read_epochs(folder, scenario, positions)),
            io.BytesIO(),
        )
        write(tables, content)
        write_atomically(file, content.getvalue())
    except OSError as error:
        raise cannot_write(file, error) from None
    print(f"Wrote {file} with {counted(tables.epochs, 'epoch')}: {', '.join(tables.tables)}")


def _writer(file: Path) -> "Callable[[Export, IO[bytes]], None]":
    from relaycell.results.export.arrays import write_mat, write_npz
    from relaycell.results.export.workbook import write_workbook

    writers = {".xlsx": write_workbook, ".mat": write_mat, ".npz": write_npz}
    if file.suffix.lower() not in writers:
        raise InputError(f"{file}: the ending chooses the format, and must be .xlsx, .mat or .npz")
    return writers[file.suffix.lower()]


def _check_free(file: Path, folder: Path, force: bool) -> None:
    """A run's files are safe in every run's folder, through links, and in any letter case."""
    target = Path(os.path.realpath(file))
    for name, content in _FILES_OF_A_RUN.items():
        named = [path for path in (file, target) if path.name.casefold() == name]
        of_any_run = any((path.parent / mark).exists() for path in named for mark in _MARKS)
        if of_any_run or target == Path(os.path.realpath(folder / name)):
            raise InputError(f"{file} is where a run keeps its own {content}; give another name")
    if file.exists() and not force:
        raise InputError(f"{file} exists already; give another name, or --force to replace it")
