"""Scenarios as TOML files."""

import re
import tomllib
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomli_w

from cellcore.config.errors import InputError
from cellcore.config.options import OPTION_TABLES
from cellcore.config.rules import TRAFFIC_KINDS
from cellcore.config.settings import Scenario, make_scenario
from relaycell.inputs.text import read_text

MAX_TOML_BYTES = 2**20
# What word processors and web pages put in place of spaces, quotes and minus signs.
_TYPOGRAPHY = str.maketrans("\xa0\u202f\u3000“”„‘’−–", '   """\'\'--', "\u200b")
_HINTS = {
    r"=\s*-?\d+,\d": "write decimals with a point, as in 0.25",
    r"=\s*-?\.\d": "write a digit before the point, as in 0.25",
    r"=\s*[A-Za-z]": 'put text in quotes, as in "stable-matching"',
    r"^\s*(%|//|;)": "comments start with #",
    r"^[^=]*$": "write each setting as key = value, and start a comment with #",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, with keys in lower case, except for the names of options."""
    return _parsed(path, read_text(path, MAX_TOML_BYTES).content)


def read_scenario(path: Path) -> Scenario:
    text = read_text(path, MAX_TOML_BYTES).content
    settings = _parsed(path, text)
    for key, value in settings.items():
        if isinstance(value, dict) and key not in (*OPTION_TABLES, "traffic"):
            raise InputError(f"{path}: a scenario has no sections; remove the line [{key:.60}]")
    try:
        return make_scenario({key: _choice(key, value) for key, value in settings.items()})
    except InputError as error:
        raise InputError(f"{path}{_line_of(str(error), text)}: {error}") from None


def scenario_toml(scenario: Scenario) -> str:
    """Every setting spelled out, so that the file means the same if a default changes."""
    text = "".join(_lines(k, v) for k, v in scenario.spelled_out().items() if v is not None)
    if scenario.cues_per_relay or scenario.d2d_pairs_per_relay:
        return text
    return (
        "# This run's UEs came from a file, so the scenario places none of its own.\n"
        "# To repeat the run, add --channels with the channels.npz in this folder.\n" + text
    )


def _lines(key: str, value: Any) -> str:
    """A table is written with dotted keys, as a section would take in any line added below it."""
    if isinstance(value, dict):
        return "".join(f"{key}.{_lines(name, entry)}" for name, entry in value.items())
    return tomli_w.dumps({key: value})


def _parsed(path: Path, text: str) -> dict[str, Any]:
    try:
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            tables = tomllib.loads(text.translate(_TYPOGRAPHY) + "\n")
        return _lower_keys(path, tables)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}{_syntax_fault(str(error), text)}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: a value is too long or too deep") from None


def _syntax_fault(message: str, text: str) -> str:
    place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message)
    if place is None:
        return f": not valid TOML: {message}"
    line = (text + "\n").split("\n")[int(place[2]) - 1].strip()
    hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), place[1])
    if "overwrite" in place[1]:
        hint = "this key is set twice"
    return f", line {place[2]}: {line!r:.70} is not valid TOML: {hint}"


def _lower_keys(path: Path, table: dict[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for given, value in table.items():
        key = given.strip().lower().replace("-", "_")
        if (setting := key.partition(".")[0]) in OPTION_TABLES:
            key = setting + given.strip()[len(setting) :]
        if key in lowered:
            raise InputError(f"{path}: {key!r:.60} is set twice")
        nested = isinstance(value, dict) and setting not in OPTION_TABLES
        lowered[key] = _lower_keys(path, value) if nested else value
    return lowered


def _choice(key: str, value: Any) -> Any:
    """A setting with fixed choices takes them in any letter case."""
    field = Scenario.model_fields.get(key)
    if key in ("traffic", "scheduler") and isinstance(value, str):
        plain = value.strip().lower()
        return plain if plain in (*TRAFFIC_KINDS, "none") else value
    if field and isinstance(value, str) and get_origin(field.annotation) is Literal:
        plain = value.strip().lower()
        return plain if plain in get_args(field.annotation) else value
    return value


def _line_of(message: str, text: str) -> str:
    """Where the file sets the key that a message begins with."""
    key = re.match(r"(?:unknown setting ')?(\w+)", message)
    found = key and re.search(rf"^[ \t\"']*{key[1]}[ \t\"']*=", text, re.IGNORECASE | re.MULTILINE)
    return f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
