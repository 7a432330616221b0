"""Scenarios as TOML files."""

import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from cellcore.errors import InputError
from cellcore.scenario.settings import Scenario, make_scenario
from cellcore.scenario.text import read_text

MAX_TOML_BYTES = 2**20


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_TOML_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def read_scenario(path: Path) -> Scenario:
    settings = read_toml(path)
    try:
        return make_scenario(settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def scenario_toml(scenario: Scenario) -> str:
    """Every setting spelled out, so that the file means the same if a default changes."""
    return tomli_w.dumps(scenario.model_dump(exclude_none=True))
