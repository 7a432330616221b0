"""The user's own code in a scenario, and the files that count as part of it."""

from pathlib import Path
from typing import NamedTuple

from cellcore.allocation.registry import CENTRAL, load_allocator
from cellcore.config.settings import Scenario
from cellcore.mac.registry import load_scheduler
from relaycell.inputs.classes import files_in, source_of
from relaycell.studies.cell_files import file_digest


class PlugInFiles(NamedTuple):
    """A class of the user's that takes part in a run."""

    name: str
    source: Path | None  # a class from a notebook has no file
    code: bytes  # what that file holds
    inputs: list[str]  # the files that its options name

    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each of its files, by its whole path."""
        paths = [Path(name).expanduser() for name in (self.source, *self.inputs) if name]
        return {str(path.absolute()): file_digest(path) for path in paths if path.is_file()}


def plug_ins(scenario: Scenario) -> list[PlugInFiles]:
    """Loads them, so that one that cannot be loaded is refused."""
    roles: list[tuple[str, type, object]] = []
    if (name := scenario.allocator) not in CENTRAL:
        roles.append((name, load_allocator(name, [name]), scenario.allocator_options))
    if scheduler := scenario.scheduler:
        kind = load_scheduler(scheduler, [scheduler])
        roles.append((scheduler, kind, scenario.scheduler_options))
    return [
        PlugInFiles(name, *source_of(kind), sorted(set(files_in(options))))
        for name, kind, options in roles
        if not kind.__module__.startswith("cellcore.")
    ]
