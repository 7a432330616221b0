"""Carries a study out: finds what is left to run, runs it, and writes the tables and figures."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext

from cellcore.config.errors import CellError, InputError
from cellcore.scenario.cell import TooLargeForOptimum
from relaycell.inputs.notes import hushed
from relaycell.results.atomic import write_atomically
from relaycell.studies.design import Row, Study, label_text
from relaycell.studies.journal import Journal
from relaycell.studies.measures import MEASURES
from relaycell.studies.points import mark
from relaycell.studies.runs import VERSION, Batch, Record, Task, run_key
from relaycell.studies.sheets import latex, markdown
from relaycell.studies.tables import csv_bytes, draw_rows, summary_rows
from relaycell.studies.workers import Workers

MAX_RUNS = 1_000_000
RUNS_PER_BATCH = 24  # few enough to lose little when interrupted


def check_study(study: Study, draws: int) -> None:
    """Refuse now what would make every draw of a point fail. Notes on a file are given once."""
    if isinstance(draws, bool) or not isinstance(draws, int) or draws < 1:
        raise InputError(f"draws = {draws!r:.60}: it must be a whole number, at least 1")
    if draws * len(study.points) > MAX_RUNS:
        raise InputError(
            f"{study.name} would take {draws * len(study.points):,} runs; the limit is {MAX_RUNS:,}"
        )
    for point in study.points:
        if point.scenario.timed and not MEASURES[study.measure].timed:
            raise InputError(f"the study {study.name} is of snapshots; leave duration_s out")
        run_key(point, study.measure)
        with nullcontext() if any(point.files) and point is study.points[0] else hushed():
            try:
                scenario = point.cell(draws - 1).scenario
            except TooLargeForOptimum:  # its runs fail at once, and the other points still count
                scenario = point.scenario
        if scenario.endless:
            length = "duration_s" if scenario.timed else "epochs"
            raise InputError(f"{length} = 0 runs until stopped, which a study cannot do")
        if MEASURES[study.measure].timed and not scenario.timed:
            raise InputError("a study has air time at every point or at none: give each duration_s")


def conduct(
    study: Study,
    draws: int,
    workers: Workers,
    journal: Journal | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    later: Sequence[Study] = (),
) -> list[Row]:
    """The rows of NAME.csv. Runs that the journal holds are not repeated, unless they failed.

    A cell that a `later` study would run again is measured for that one too.
    """
    keys = [run_key(point, study.measure) for point in study.points]
    records = {} if journal is None else journal.records
    batches = _batches(study, later, draws, records)
    own = set(keys)
    total = draws * len(own)
    done = total - sum(len(batch.tasks) for batch in batches)
    progress(done, total)
    try:
        if journal is not None:
            journal.begin(study)
        with closing(workers.run(batches)) as finished:
            for new in finished:
                records.update({(record["run"], record["draw"]): record for record in new})
                if journal is not None:
                    journal.add(new)
                done += sum(record["run"] in own for record in new)
                progress(done, total)
        rows = draw_rows(study, ([records[key, draw] for key in keys] for draw in range(draws)))
        if journal is not None:
            for ending, content in zip(study.outputs, _files(study, rows), strict=True):
                write_atomically(journal.folder / f"{study.name}{ending}", content)
    except OSError as error:
        reason = error.strerror or error
        kept = f"; its finished runs are kept in {journal.folder}" if journal else ""
        raise CellError(f"the study {study.name} stopped: {reason}{kept}") from None
    return rows


def _batches(
    study: Study, later: Sequence[Study], draws: int, records: Mapping[tuple[str, int], Record]
) -> list[Batch]:
    """What is left to run."""
    wanted: defaultdict[str, dict[str, str]] = defaultdict(dict)  # by this study's key
    for one in (study, *later):
        for point in one.points:
            key = run_key(point, study.measure)
            wanted[key][run_key(point, one.measure)] = one.measure
    points = {run_key(point, study.measure): point for point in study.points}
    size = 1 if MEASURES[study.measure].slow else RUNS_PER_BATCH
    batches = []
    for draw in range(draws):
        tasks = []
        for key, point in points.items():
            left = {
                k: m for k, m in wanted[key].items() if "rows" not in records.get((k, draw), {})
            }
            if key in left:
                tasks.append(Task(point, left))
        for first in range(0, len(tasks), size):
            batches.append(Batch(VERSION, draw, tasks[first : first + size]))
    return batches


def failure_report(study: Study, rows: list[Row]) -> str:
    """One line on the runs that failed, or none."""
    failed = [row for row in rows if row["failure"]]
    if not failed:
        return ""
    first, runs = failed[0], (rows[-1]["draw"] + 1) * len(study.points)
    labels = label_text({name: first[name] for name in ("seed", *study.points[0].labels)})
    return (
        f"{study.name}: {len(failed)} of {runs} runs failed, and the means leave them out. "
        f"The first ({labels}) {first['failure']}"
    )


def _files(study: Study, rows: list[Row]) -> list[bytes]:
    from relaycell.studies.figures import figure_files  # matplotlib is slow to import

    summary = summary_rows(study, rows)
    note = f"Means of {rows[-1]['draw'] + 1} draws, with 95 % confidence intervals."
    if failed := sum(bool(row["failure"]) for row in rows):
        note += f" {failed} failed runs are left out."
    if study.panels[0].kind == "bars" and any(map(mark, summary)):
        note += " † broke a limit in some draws."
    files = [csv_bytes(rows), csv_bytes(summary), *figure_files(study.panels, summary, note)]
    if study.sheet:
        sheet = study.sheet(summary)
        files += [form(sheet, note).encode() for form in (markdown, latex)]
    return files
