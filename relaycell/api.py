"""Running a cell from Python, and opening a run that has been made."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from cellcore.channel.cell import Cell
from cellcore.channel.gains import positions_of
from cellcore.config.errors import InputError
from cellcore.scoring.result import Epoch
from relaycell.inputs.classes import classes_named
from relaycell.inputs.loading import load_cell
from relaycell.inputs.notes import warn
from relaycell.result import Result
from relaycell.results.cautions import UnreadOptions
from relaycell.results.epoch_store import epoch_store
from relaycell.results.saved import read_epochs, read_setting
from relaycell.running.in_process import results_of

File = str | PathLike[str]
Columns = Any  # a mapping of columns, or a DataFrame of a library that we do not import


def simulate(
    scenario: File | None = None,
    *,
    channels: File | Mapping[str, Any] | None = None,
    ues: File | Columns | None = None,
    mobility: File | Columns | None = None,
    **settings: Any,
) -> Result:
    """Run a cell in this process. Keyword arguments replace the scenario file's settings.

    A plug-in may be given as its class.
    """
    if not (channels is None or isinstance(channels, str | PathLike | Mapping)):
        raise InputError(
            f"channels must be a path or a mapping of arrays, not {type(channels).__name__}"
        )
    with classes_named(settings) as named:
        cell = load_cell(
            None if scenario is None else _path("scenario", scenario),
            *map(_path_or_data, (channels, ues, mobility)),
            settings=named,
        )
        if cell.scenario.endless:
            setting = "duration_s" if cell.scenario.timed else "epochs"
            raise InputError(f"{setting} = 0 runs until stopped, which only `relaycell run` can do")
        return Result(
            cell.scenario, positions_of(cell.channel), epoch_store(cell.scenario, _epochs_of(cell))
        )


def load(folder: File) -> Result:
    """The run in an output folder, with the epochs that have finished so far."""
    path = _path("folder", folder)
    scenario, positions = read_setting(path)
    return Result(
        scenario, positions, epoch_store(scenario, read_epochs(path, scenario, positions))
    )


def _epochs_of(cell: Cell) -> Iterator[Epoch]:
    unread = UnreadOptions(cell.scenario)
    for epoch in results_of(cell):
        unread.add(epoch)
        yield epoch
    for text in unread.texts():
        warn(text)


def _path_or_data(given: Any) -> Any:
    return Path(given).expanduser() if isinstance(given, str | PathLike) else given


def _path(name: str, given: object) -> Path:
    if not isinstance(given, str | PathLike):
        raise InputError(f"{name} must be a path, not {type(given).__name__}")
    return Path(given).expanduser()
