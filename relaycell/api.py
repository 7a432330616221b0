"""Running a cell from Python."""

from os import PathLike
from pathlib import Path
from typing import Any

from cellcore.errors import InputError
from relaycell.in_process import results_of
from relaycell.inputs import load_cell
from relaycell.result import Result

File = str | PathLike[str]


def simulate(
    scenario: File | None = None,
    *,
    channels: File | None = None,
    ues: File | None = None,
    **settings: Any,
) -> Result:
    """Run a cell in this process. Keyword arguments replace the scenario file's settings."""
    paths = [None if file is None else Path(file) for file in (scenario, channels, ues)]
    cell = load_cell(*paths, settings=settings)
    if cell.scenario.epochs == 0:
        raise InputError("epochs = 0 runs until stopped, which only `relaycell run` can do")
    return Result(cell, list(results_of(cell)))
