"""The tables of options that a scenario holds for its allocator and its scheduler."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from cellcore.config.errors import InputError

OPTION_TABLES = ("allocator_options", "scheduler_options")
MAX_OPTIONS = 100
MAX_CHARACTERS = 50_000  # of a table, so that a stored scenario can be read again
_MAX_DEPTH = 3  # of lists in lists


class Options(Mapping[str, Any]):
    """A read-only table of options, which notes the names that its plug-in asks for."""

    def __init__(self, table: Mapping[str, Any] | None = None) -> None:
        self._table = table or {}
        self._asked: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        if name in self._table or (_is_name(name) and len(self._asked) < MAX_OPTIONS):
            self._asked.add(name)
        return deepcopy(self._table[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return repr(self._table)

    @property
    def asked(self) -> list[str]:
        """The names asked for so far, whether or not the table has them."""
        return sorted(self._asked)


def checked_options(setting: str, table: object) -> dict[str, Any]:
    """A copy made of plain values. Raises InputError if it cannot be stored and sent."""
    if not isinstance(table, Mapping):
        raise InputError(f"{setting} = {table!r:.60}: give a table, as in {{beta = 0.5}}")
    for name in table:
        if not _is_name(name):
            raise InputError(f"{setting}: the name {name!r:.70} must be text of 1 to 60 characters")
    plain = {str(name): _plain(f"{setting}.{name}", value, 0) for name, value in table.items()}
    if len(plain) > MAX_OPTIONS or len(json.dumps(plain)) > MAX_CHARACTERS:
        raise InputError(
            f"{setting} holds at most {MAX_OPTIONS} options and {MAX_CHARACTERS:,} characters; "
            "put large data in a file, and give its name"
        )
    return plain


def _is_name(name: object) -> bool:
    return isinstance(name, str) and name.isprintable() and 0 < len(name) <= 60


def _plain(name: str, given: Any, depth: int) -> Any:
    value = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, list | tuple) and depth < _MAX_DEPTH:
        return [_plain(name, item, depth + 1) for item in value]
    if type(value) is int and abs(value) >= 2**63:
        raise InputError(f"{name}: a whole number must fit in 64 bits")
    if type(value) is float and not math.isfinite(value):
        raise InputError(f"{name} = {value}: a number must be finite")
    if type(value) is str and any("\ud800" <= letter <= "\udfff" for letter in value):
        raise InputError(f"{name} = {value!r:.60}: it is not valid Unicode")
    if type(value) not in (bool, int, float, str):
        raise InputError(
            f"{name} = {value!r:.60}: an option is a number, a string, true or false, or a list "
            f"of those, at most {_MAX_DEPTH} deep"
        )
    return value
