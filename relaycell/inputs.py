"""From a user's files and options to the cell that will run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellcore.allocation.registry import check_name
from cellcore.errors import InputError
from cellcore.scenario.cell import Cell, build_cell
from cellcore.scenario.settings import Scenario
from cellcore.scenario.toml_file import read_scenario


def load_scenario(path: Path | None, settings: Mapping[str, Any]) -> Scenario:
    """The file's scenario, or the default one, with these settings in place of its own."""
    scenario = (Scenario() if path is None else read_scenario(path)).changed(**settings)
    check_name(scenario.allocator)
    return scenario


def load_cell(
    scenario: Path | None = None,
    channels: Path | None = None,
    ues: Path | None = None,
    *,
    settings: Mapping[str, Any],
) -> Cell:
    cell = build_cell(load_scenario(scenario, settings), channels, ues)
    # A channel file outranks a scenario file, but an option must never be ignored in silence.
    for key in ("relays", "rbs"):
        if key in settings and settings[key] != (count := getattr(cell.scenario, key)):
            raise InputError(f"{key} = {settings[key]} was asked for, but {channels} has {count}")
    return cell
