"""Reads an output folder, also while its run goes on or after it was cut off."""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from cellcore.channel.gains import Positions
from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from cellcore.scoring.result import FORMAT, Epoch, mark_pairs_direct
from relaycell.inputs.channel_file import read_positions
from relaycell.inputs.toml_file import read_scenario
from relaycell.results.brief import ABSENT, Absence, AbsentUes
from relaycell.results.run import Run
from relaycell.results.skim import skim

UNFINISHED = ".unfinished"  # holds the time at which the run began

Model = TypeVar("Model", bound=BaseModel)


def read_run(folder: Path) -> Run:
    scenario, positions = read_setting(folder)
    return Run.of(scenario, positions, _skimmed(folder, scenario, positions))


def has_ended(folder: Path) -> bool:
    """False while the run goes on, and for good if its eNB was killed."""
    return not (folder / UNFINISHED).exists()


def check_folder(folder: Path) -> None:
    if not folder.is_dir():
        what = "this is a file" if folder.exists() else "there is no such folder"
        raise InputError(f"{folder}: {what}; give the output folder of a run")


def read_setting(folder: Path) -> tuple[Scenario, Positions | None]:
    check_folder(folder)
    if not (folder / "scenario.toml").exists():
        raise InputError(f"{folder}: not the output folder of a run, as it has no scenario.toml")
    channels = folder / "channels.npz"  # the largest file, which people leave out of a copy
    positions = read_positions(channels) if channels.exists() else None
    return read_scenario(folder / "scenario.toml"), positions


def read_epochs(folder: Path, scenario: Scenario, positions: Positions | None) -> Iterator[Epoch]:
    """Each finished epoch of this folder's cell. There is at least one."""
    found = False
    for epoch in stored_epochs(folder, EpochReader(folder, scenario, positions)):
        found = True
        yield epoch
    if not found:
        raise InputError(f"{folder}: there is no result, as no epoch has finished")


def _skimmed(folder: Path, scenario: Scenario, positions: Positions | None) -> Iterator[Epoch]:
    """The first and the last epoch are read in full, as is any whose fault must be named."""
    first = next(read_epochs(folder, scenario, positions))
    yield first
    if (path := folder / "epochs.jsonl").exists():
        lines, reader = _lines(path), EpochReader(folder, scenario, positions)
        next(lines, None)
        for (where, line), (following, _) in pairwise(chain(lines, [("", b"")])):
            if following and (quick := skim(line)) and _shape(reader.whole(quick)) == _shape(first):
                yield quick
            else:
                yield reader.epoch(parsed(line, where), where)


def _shape(epoch: Epoch) -> tuple[int, int, bool]:
    return len(epoch.ues), len(epoch.flows or ()), epoch.end_ms is None


class EpochReader:
    """Makes whole, checked epochs from the lines of one folder, in any order."""

    def __init__(self, folder: Path, scenario: Scenario, positions: Positions | None) -> None:
        self.absent = AbsentUes()
        self._path, self._scenario, self._positions = folder / ABSENT, scenario, positions
        self._size = self._known = 0  # of that file, in bytes and lines

    def whole(self, epoch: Epoch) -> Epoch:
        """A run writes an epoch's absences first, so they are there once the epoch is."""
        if self._scenario.record == "brief" and self._path.exists():
            size, self._size = self._size, self._path.stat().st_size
            grown = _lines(self._path) if self._size > size else ()
            for where, line in islice(grown, self._known, None):
                self.absent.add(checked(Absence, parsed(line, where), where))
                self._known += 1
        return self.absent.put_back(epoch)

    def epoch(self, value: Any, where: str) -> Epoch:
        epoch = self.whole(checked_epoch(value, where))
        if not _belongs(epoch, self._scenario, self._positions):
            brief = f", or {ABSENT} lacks its absent UEs" * (self._scenario.record == "brief")
            raise InputError(f"{where}: not a result of this folder's scenario and channel{brief}")
        return epoch


def stored_epochs(folder: Path, reader: EpochReader) -> Iterator[Epoch]:
    """Each epoch in epochs.jsonl. There may be none."""
    for where, value in _results(folder):
        yield reader.epoch(value, where)


def checked_epoch(value: Any, where: str) -> Epoch:
    if isinstance(value, dict) and value.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{where}: this is format {value['format']!r:.20}, and this relaycell reads "
            f"format {FORMAT}; install a later version"
        )
    epoch = checked(Epoch, value, where)
    if epoch.allocator == "direct":  # earlier releases stored no modes
        mark_pairs_direct(epoch.ues)
    return epoch


def json_lines(path: Path) -> Iterator[tuple[str, Any]]:
    """Each line's place and value. A last line that is still being written is left out."""
    for where, line in _lines(path):
        yield where, parsed(line, where)


def _lines(path: Path) -> Iterator[tuple[str, bytes]]:
    try:
        with path.open("rb", buffering=2**20) as file:
            for number, line in enumerate(file, 1):
                where = f"{path}, line {number}"
                if not line.endswith(b"\n"):
                    with suppress(InputError):
                        parsed(line, where)
                        yield where, line
                    return
                if not line.isspace():
                    yield where, line
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def parsed(line: bytes, where: str) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        raise InputError(f"{where}: not valid JSON") from None


def checked(model: type[Model], value: Any, where: str) -> Model:
    try:
        return model.model_validate(value)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"])) or "all of it"
        raise InputError(f"{where}: damaged at {key:.60} ({fault['msg']})") from None


def _results(folder: Path) -> Iterator[tuple[str, Any]]:
    every, last = folder / "epochs.jsonl", folder / "result.json"
    if every.exists():
        yield from json_lines(every)
    elif last.exists():
        try:
            yield str(last), json.loads(last.read_bytes())
        except (OSError, ValueError, RecursionError):
            raise InputError(f"{last}: cannot be read as JSON") from None


def _belongs(epoch: Epoch, scenario: Scenario, positions: Positions | None) -> bool:
    counts = (scenario.relays, len(epoch.ues))
    return (
        len(epoch.ues) > 0
        and (positions is None or (len(positions.relay_xy_m), len(positions.tx_xy_m)) == counts)
        and [relay.id for relay in epoch.relays] == list(range(1, scenario.relays + 1))
        and (epoch.flows is not None) == (epoch.end_ms is not None) == scenario.timed
        and (epoch.flows is None or len(epoch.flows) == len(epoch.ues))
        and all(len(ue.delay_bins) == len(ue.delay_counts) for ue in epoch.ues)
        and all(
            ue.id == number and ue.relay <= scenario.relays and max([0, *ue.rbs]) <= scenario.rbs
            for number, ue in enumerate(epoch.ues, 1)
        )
    )
