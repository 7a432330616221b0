"""Carries a study out: finds what is left to run, runs it, and writes the tables and figures."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, nullcontext
from pathlib import Path

from cellcore.config.errors import CellError, InputError
from cellcore.config.options import OPTION_TABLES
from cellcore.scenario.cell import TooLargeForOptimum
from relaycell.inputs.notes import hushed, tell, warn
from relaycell.results.atomic import write_atomically
from relaycell.studies.design import PROVENANCE, SWEEP_FILE, UE_TABLE, Row, Study, label_text
from relaycell.studies.journal import Journal
from relaycell.studies.layout import check_columns
from relaycell.studies.measures import MEASURES
from relaycell.studies.per_ue import ue_table
from relaycell.studies.points import mark
from relaycell.studies.provenance import provenance_of, sweep_toml
from relaycell.studies.resuming import drop_stale
from relaycell.studies.runs import VERSION, Batch, Record, RunTask, run_key
from relaycell.studies.sheets import latex, markdown
from relaycell.studies.tables import csv_bytes, draw_rows, summary_rows
from relaycell.studies.workers import Workers

MAX_RUNS = 1_000_000
RUNS_PER_BATCH = 24  # few enough to lose little when interrupted
_INTERVALS = ", with 95 % confidence intervals"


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
    """The rows of NAME.csv. Runs in the journal are kept, unless they failed or are stale.

    A cell that a `later` study would run again is measured for that one too.
    """
    keys = [run_key(point, study.measure) for point in study.points]
    records = {} if journal is None else journal.records
    own = set(keys)
    try:
        if journal is not None:
            drop_stale(study, draws, workers, journal)
            made = provenance_of(study, draws).model_dump_json(indent=1)
        batches = _batches(study, later, draws, records)
        total = draws * len(own)
        done = total - sum(len(batch.tasks) for batch in batches)
        progress(done, total)
        if journal is not None:
            journal.begin(study)
        with closing(workers.run(batches)) as finished:
            for new in finished:
                records.update({(record["run"], record["draw"]): record for record in new})
                if journal is not None:
                    journal.add(new)
                done += sum(record["run"] in own for record in new)
                progress(done, total)
        used = [[records[key, draw] for key in keys] for draw in range(draws)]
        _remark(study, [record for of_draw in used for record in of_draw])
        rows = draw_rows(study, used)
        if journal is not None:
            sources = {PROVENANCE: made.encode(), SWEEP_FILE: sweep_toml(study, draws)}
            write_outputs(study, rows, journal, sources)
    except OSError as error:
        reason = error.strerror or error
        kept = f"; its finished runs are kept in {journal.folder}" if journal else ""
        raise CellError(f"the study {study.name} stopped: {reason}{kept}") from None
    return rows


def _remark(study: Study, used: list[Record]) -> None:
    """On what the tables cannot show: columns that are left out, and options without effect."""
    records = [record for record in used if "rows" in record]
    columns = Counter(name for record in records for name in record["rows"][0])
    lacking = sorted(name for name, count in columns.items() if count < len(records))
    if old := sum("figures" not in one or len(one["rows"][0]) < len(columns) for one in records):
        tell(
            f"{study.name}: {old} runs are from an earlier version, and lack "
            f"{', '.join(lacking) or 'any column that came later'}; --again gives what is left out"
        )
    for table in OPTION_TABLES if len(records) == len(used) else ():  # a failed run tells nothing
        given = {name for point in study.points for name in getattr(point.scenario, table)}
        read = {name for one in records for name in one.get("options_read", {}).get(table, ())}
        for name in sorted(given - read):
            warn(f"no run of {study.name} read {table}.{name}; is it misspelt?")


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
    batches, needed = [], "ues" if study.per_ue else "rows"
    for draw in range(draws):
        tasks = []
        for key, point in points.items():
            left = {
                k: m for k, m in wanted[key].items() if needed not in records.get((k, draw), {})
            }
            if key in left:
                tasks.append(RunTask(point, left, study.per_ue))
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


def write_outputs(
    study: Study, rows: list[Row], journal: Journal, sources: Mapping[str, bytes]
) -> list[Path]:
    """The tables and the figure, and `sources`, each by its ending. Returns what was written."""
    from relaycell.studies.figures import figure_files  # matplotlib is slow to import

    if study.sweep:
        check_columns(study.panels, rows, failure_report(study, rows))
    summary = summary_rows(study, rows)
    note = f"Means of {rows[-1]['draw'] + 1} draws{_INTERVALS}."
    if failed := sum(bool(row["failure"]) for row in rows):
        note += f" {failed} failed runs are left out."
    if study.panels[0].kind == "bars" and any(map(mark, summary)):
        note += " † broke a limit in some draws."
    ues = list(ue_table(rows, study.points[0].labels)) if study.per_ue else []
    files = {".csv": csv_bytes(rows), "-summary.csv": csv_bytes(summary), UE_TABLE: csv_bytes(ues)}
    files[".png"], files[".pdf"] = figure_files(study, summary, ues, note)
    if study.sheet:
        sheet = study.sheet(summary)
        if not sheet.has_intervals:
            note = note.replace(_INTERVALS, "")
        files |= {".md": markdown(sheet, note).encode(), ".tex": latex(sheet, note).encode()}
    files |= sources
    paths = {end: journal.folder / f"{study.name}{end}" for end in journal.outputs(study)}
    for ending in paths.keys() & files.keys():
        write_atomically(paths[ending], files[ending])
    return [path for ending, path in paths.items() if ending in files]
