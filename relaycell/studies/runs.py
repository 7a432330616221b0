"""The unit of work of a study: some scenarios, all on one draw."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from cellcore.config.errors import CellError, RelaycellError
from cellcore.config.settings import LAWS, Scenario
from cellcore.protocol.messages import sentence
from relaycell.inputs.notes import hushed
from relaycell.studies.cell_files import file_digest
from relaycell.studies.design import Point
from relaycell.studies.measures import MEASURES
from relaycell.studies.observing import observe
from relaycell.studies.per_ue import ue_columns
from relaycell.studies.plug_ins import plug_ins
from relaycell.studies.watchdog import watched

VERSION = version("relaycell")
# Raise this when a correction, or a new default of a setting, changes the numbers of a run.
RESULTS_REVISION = 1
# "run" and "draw", then "failure", or "rows" with perhaps "figures", "options_read" and "ues"
Record = dict[str, Any]


class RunTask(NamedTuple):
    """One cell to run, and what to take from it."""

    point: Point
    measures: Mapping[str, str]  # by run key
    per_ue: bool = False


class Batch(NamedTuple):
    version: str
    draw: int
    tasks: Sequence[RunTask]

    @property
    def allocators(self) -> list[str]:
        return list(dict.fromkeys(task.point.scenario.allocator for task in self.tasks))

    def failed(self, reason: str) -> list[Record]:
        keys = (key for task in self.tasks for key in task.measures)
        return [{"run": key, "draw": self.draw, "failure": reason} for key in keys]


def run_key(point: Point, measure: str) -> str:
    """Names all that a run's numbers depend on, but the draw. Studies share runs by this key.

    It covers the user's files, so that an edited plug-in is run again.
    """
    settings = json.dumps(chosen_settings(point.scenario) | point.files.digests(), sort_keys=True)
    digest = hashlib.sha256(f"{RESULTS_REVISION} {measure} {settings}".encode())
    if point.files.mobility:  # before this mark, a short track could offer nothing
        digest.update(b"every track")
    for own in plug_ins(point.scenario):
        digest.update(own.code)
        for name in own.inputs:
            digest.update(file_digest(Path(name).expanduser()).encode())
    return digest.hexdigest()[:16]


def chosen_settings(scenario: Scenario) -> dict[str, Any]:
    """Those that differ from their defaults. 3GPP propagation has deviations of its own, so there
    a deviation counts whenever it is set."""
    chosen = scenario.model_dump(exclude_defaults=True)
    if scenario.propagation == "3gpp":
        deviations = {f"{law}_shadowing_db" for law in LAWS} & scenario.model_fields_set
        chosen |= scenario.model_dump(include=deviations)
    return chosen


def run_batch(batch: Batch) -> list[Record]:
    """One record for each key. A run that fails gives its reason in place of rows."""
    if batch.version != VERSION:
        raise CellError(f"a worker has relaycell {VERSION}, and the study has {batch.version}")
    records = []
    for task in batch.tasks:
        try:
            records += _run(task, batch.draw)
        except Exception as error:
            kind = "failed" if isinstance(error, RelaycellError) else type(error).__name__
            records += batch._replace(tasks=[task]).failed(sentence(f"{kind}: {error}"))
    return records


def _run(task: RunTask, draw: int) -> list[Record]:
    point, own = task.point, plug_ins(task.point.scenario)
    if any(run_key(point, measure) != key for key, measure in task.measures.items()):
        files = [name for one in own for name in (one.name, *one.inputs)]
        files += map(str, filter(None, point.files))
        named = " or ".join(files) or point.scenario.allocator
        raise CellError(f"{named} is not the file that the study started with")
    clocked = any(MEASURES[measure].clocked for measure in task.measures.values())
    with hushed():  # or the same notes would come with every draw
        cell = point.cell(draw)
        with watched(cell.scenario, [one.source for one in own]):
            run = observe(cell, clocked)
    of_plug_in = any(one.name == point.scenario.allocator for one in own)
    more: Record = {"figures": run.figures if of_plug_in else {}}
    if run.options_read:
        more["options_read"] = run.options_read
    if task.per_ue:
        more["ues"] = ue_columns(run)
    return [
        {"run": key, "draw": draw, "rows": MEASURES[measure].take(run), **more}
        for key, measure in task.measures.items()
    ]
