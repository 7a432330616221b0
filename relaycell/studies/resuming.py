"""Decides whether a plug-in's stored runs still hold, by repeating one of them.

Hashes cannot tell: a plug-in may import other modules, and read any file.
"""

from collections.abc import Sequence
from contextlib import closing

from cellcore.config.errors import CellError
from relaycell.inputs.notes import tell
from relaycell.studies.design import Point, Row, Study
from relaycell.studies.journal import Journal
from relaycell.studies.plug_ins import plug_ins
from relaycell.studies.runs import VERSION, Batch, Record, RunTask, run_key
from relaycell.studies.workers import Workers

_CLOCKED = "compute_s"  # the one column that no run repeats


def forget_all(studies: Sequence[Study], journal: Journal) -> None:
    """For `--again`. A plug-in's runs go in the folder's other studies too."""
    for study in studies:
        names = {own.name for point in study.points for own in plug_ins(point.scenario)}
        keys = {run_key(point, study.measure) for point in study.points}
        journal.note(study, stale=sorted(names | keys))


def drop_stale(study: Study, draws: int, workers: Workers, journal: Journal) -> None:
    """The oldest run is the one repeated, as later ones may be of the plug-in as it is now."""
    points = {run_key(point, study.measure): point for point in study.points}
    names = {key: [own.name for own in plug_ins(point.scenario)] for key, point in points.items()}
    journal.drop_stale(names)
    oldest: dict[str, tuple[str, int]] = {}
    for key, draw in journal.inherited():
        if draw < draws and "rows" in journal.records[key, draw]:
            for name in names.get(key, ()):
                oldest.setdefault(name, (key, draw))
    batches = [
        Batch(VERSION, draw, [RunTask(points[key], {key: study.measure})])
        for key, draw in dict.fromkeys(oldest.values())
    ]
    stale = set()
    with closing(workers.run(batches)) as finished:
        for (now,) in finished:
            key, draw = now["run"], now["draw"]
            run = f"{study.name}: the stored run of {_named(names[key], points[key], draw)}"
            if "failure" in now:
                raise CellError(
                    f"{run} cannot be repeated, as it {now['failure']}; the folder is as it was, "
                    "and --again would replace its runs"
                )
            if column := _difference(journal.records[key, draw], now):
                tell(f"{run} now gives another {column}, so all its runs are done again")
                stale.update(names[key])
    if stale:
        journal.note(study, stale=sorted(stale))
        journal.drop_stale(names)


def _named(names: list[str], point: Point, draw: int) -> str:
    return f"{' with '.join(names)} on seed {point.scenario.seed + draw}"


def _difference(stored: Record, now: Record) -> str:
    """The first column that differs. One that an earlier version did not store cannot."""
    pairs: list[tuple[Row, Row]] = list(zip(stored["rows"], now["rows"], strict=True))
    if "figures" in stored:
        pairs.append((dict.fromkeys(now["figures"]) | stored["figures"], now["figures"]))
    differing = (name for old, new in pairs for name in old if old[name] != new.get(name))
    return next((name for name in differing if name != _CLOCKED), "")
