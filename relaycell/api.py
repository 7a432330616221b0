"""Running a cell from Python, and opening a run that has been made."""

from os import PathLike
from pathlib import Path
from typing import Any

from cellcore.errors import InputError
from cellcore.scenario.channel_file import positions_of
from relaycell.in_process import results_of
from relaycell.inputs import load_cell
from relaycell.report.saved import read_epochs, read_setting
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
    return Result(cell.scenario, positions_of(cell.channel), list(results_of(cell)))


def load(folder: File) -> Result:
    """The run in an output folder, with the epochs that have finished so far."""
    scenario, positions = read_setting(Path(folder))
    epochs = [stored for stored, _ in read_epochs(Path(folder), scenario, positions)]
    return Result(scenario, positions, epochs)
