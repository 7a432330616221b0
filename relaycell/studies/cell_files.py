"""A user's own UEs, tracks or gains in a sweep. They are the same in every draw."""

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
    channels: Path | None = None

    def cell(self, scenario: Scenario) -> Cell:
        return read_cell(scenario, self.channels, self.ues, self.mobility)

    def digests(self) -> dict[str, str]:
        """Of their content, so that a file may move, and an edited one is noticed."""
        paths = self._asdict().items()
        return {f"the {role} file": file_digest(path)[:16] for role, path in paths if path}


NO_FILES = CellFiles()


def cell_files(ues: object = None, mobility: object = None, channels: object = None) -> CellFiles:
    """With whole paths, as a worker may run in another folder."""

    def path(role: str, given: object) -> Path | None:
        if given is None:
            return None
        if not isinstance(given, str | PathLike):
            raise InputError(f"{role} must be a path in a sweep, not {type(given).__name__}")
        return Path(given).expanduser().absolute()

    return CellFiles(path("ues", ues), path("mobility", mobility), path("channels", channels))


def file_digest(path: Path) -> str:
    """SHA-256. A file is read again only when it has changed."""
    try:
        status = path.stat()
        return _digest(path, status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@lru_cache(maxsize=256)
def _digest(path: Path, *version: int) -> str:
    if not path.is_file():
        raise InputError(f"{path} is not a plain file, and a sweep reads it for every run")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
