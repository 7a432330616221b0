"""From a user's files and options to the cell that will run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellcore.allocation.registry import check_name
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
    return build_cell(load_scenario(scenario, settings), channels, ues)
