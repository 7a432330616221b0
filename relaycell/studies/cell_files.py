"""A user's own UEs in a sweep. They are the same in every draw, while the channel is drawn anew."""

import hashlib
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from cellcore.channel.cell import Cell
from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from relaycell.inputs.loading import read_cell


class CellFiles(NamedTuple):
    ues: Path | None = None
    mobility: Path | None = None

    def cell(self, scenario: Scenario) -> Cell:
        return read_cell(scenario, None, self.ues, self.mobility)

    def digests(self) -> dict[str, str]:
        """Of their content, so that a file may move, and an edited one is noticed."""
        found = {}
        for role, path in self._asdict().items():
            if path is not None:
                try:
                    status = path.stat()
                    found[f"the {role} file"] = _digest(path, status.st_mtime_ns, status.st_size)
                except OSError as error:
                    raise InputError(f"cannot read {path}: {error.strerror}") from None
        return found


NO_FILES = CellFiles()


def cell_files(ues: object, mobility: object) -> CellFiles:
    """With whole paths, as a worker may run in another folder."""

    def path(role: str, given: object) -> Path | None:
        if given is None:
            return None
        if not isinstance(given, str | PathLike):
            raise InputError(f"{role} must be a path in a sweep, not {type(given).__name__}")
        return Path(given).expanduser().absolute()

    return CellFiles(path("ues", ues), path("mobility", mobility))


@lru_cache(maxsize=8)
def _digest(path: Path, *version: int) -> str:
    if not path.is_file():
        raise InputError(f"{path} is not a plain file, and a sweep reads it for every run")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
