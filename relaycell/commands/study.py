"""`relaycell study`."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellcore.config.errors import InputError
from cellcore.host.command import say
from cellcore.host.signals import stop_signals
from relaycell.commands import options

if TYPE_CHECKING:
    from relaycell.studies.cell_files import CellFiles
    from relaycell.studies.design import Row, Study

_LOG_EVERY_S = 30
_MOST_LINES = 50  # of a table that is printed


def study(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="convergence, efficiency, distance, gain, surface, signalling, robustness, all "
            "(those seven), compare, speed, latency, load, voice, claims, modes, "
            "a sweep of your own as FILE.toml, "
            "or a study's folder, to draw it again.",
        ),
    ],
    scenario: options.ScenarioFile = None,
    draws: Annotated[
        int | None,
        typer.Option(metavar="N", help="Random cells at each point; in most studies 200."),
    ] = None,
    allocator: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Add this allocator to the study's own. Repeatable."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="The first draw's seed.")] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="J", help="Local processes; by default one per core.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The output folder. A study in it is resumed.")
    ] = Path("studies"),
    ues: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a sweep: a table of your own UEs.")
    ] = None,
    mobility: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a sweep: the tracks of moving UEs.")
    ] = None,
    channels: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a sweep: your own channel gains.")
    ] = None,
    again: Annotated[
        bool, typer.Option("--again", help="Do every run again, and trust no stored one.")
    ] = False,
) -> int:
    """Repeat one of the paper's experiments, compare allocators, or sweep settings of your own."""
    from relaycell.studies.catalogue import NAMED
    from relaycell.studies.cell_files import cell_files
    from relaycell.studies.journal import Journal
    from relaycell.studies.redraw import redraw
    from relaycell.studies.resuming import forget_all
    from relaycell.studies.runner import check_study, conduct
    from relaycell.studies.workers import Workers, local_cores

    named = name in (*NAMED, "all") or (name == "sweep" and scenario is not None)
    if not named and name and Path(name).is_dir():
        given = scenario, draws, allocator, seed, ues, mobility, channels, again or None
        if any(option is not None for option in given) or out != Path("studies"):
            raise InputError(f"{name} is a folder, which is drawn again as it is: give no options")
        return max(_report(*drawn) for drawn in redraw(Path(name)))
    typed = {} if seed is None else {"seed": seed}
    studies = _chosen(name, scenario, typed, allocator or [], cell_files(ues, mobility, channels))
    draws = studies[0].draws if draws is None else draws
    workers = Workers((local_cores() if dask is None else 1) if jobs is None else jobs, dask)
    for one in studies:
        check_study(one, draws)
    code = 0
    with closing(Journal(out)) as journal:
        for one in studies:
            journal.check(one)
        if again:
            forget_all(studies, journal)
        for number in stop_signals() - {signal.SIGINT}:
            signal.signal(number, signal.default_int_handler)
        for done, one in enumerate(studies, 1):
            for note in one.notes:
                say(f"{one.name}: {note}")
            try:
                with _progress(one.name) as progress:
                    rows = conduct(one, draws, workers, journal, progress, studies[done:])
            except KeyboardInterrupt:
                command = "the same command" + " without --again" * again
                say(f"Stopped. The finished runs are kept in {out}, and {command} resumes.")
                return 130
            paths = [out / f"{one.name}{ending}" for ending in journal.outputs(one)]
            code = max(code, _report(one, rows, paths))
    return code


def _report(study: "Study", rows: list["Row"], written: list[Path]) -> int:
    """Says what came of a study, and returns the exit code."""
    from relaycell.studies.runner import failure_report

    for path in written:
        if path.suffix == ".md" and (not study.sweep or len(study.points) <= _MOST_LINES):
            print(path.read_text("utf-8"))
    print("Wrote", ", ".join(map(str, written)), flush=True)
    if report := failure_report(study, rows):
        say(f"relaycell: error: {report}")
    return int(bool(report))


def _chosen(
    name: str, scenario: Path | None, typed: dict[str, Any], extra: list[str], files: "CellFiles"
) -> list["Study"]:
    """The studies that a name stands for."""
    from relaycell.inputs.loading import load_scenario
    from relaycell.studies.catalogue import NAMED, STUDIES
    from relaycell.studies.user_sweep import read_sweep

    if name == "sweep" and scenario is not None:
        name, scenario = str(scenario), None
    base = load_scenario(scenario, typed)
    if name in NAMED or name == "all":
        if any(files):
            raise InputError(
                "--ues and --mobility are for a sweep, as is --channels; "
                "a built-in study draws its UEs"
            )
        names = STUDIES if name == "all" else [name]
        added = (base.allocator, *extra)
        return [replace(NAMED[one](base, added), added=added) for one in names]
    if name.lower().endswith(".toml") or Path(name).is_file():
        own, draws = read_sweep(Path(name), base, typed, extra, files)
        return [replace(own, draws=draws)]
    raise InputError(
        f"unknown study {name!r:.60}; choose from {', '.join(NAMED)}, all, or give a sweep as "
        "FILE.toml, or a study's folder"
    )


@contextmanager
def _progress(name: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then in a log. It has no thread, as workers fork."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("runs"),
        progress.TimeRemainingColumn(),
        console=console,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    logged_at = -float("inf")

    def show(done: int, total: int) -> None:
        nonlocal logged_at
        if not bar.task_ids:
            if done:
                say(f"{name}: resuming with {done} of {total} runs from the folder")
            bar.add_task(name, total=total, completed=done)
            if console.is_terminal:
                bar.start()
        bar.update(bar.task_ids[0], completed=done, refresh=console.is_terminal)
        due = done == total or time.monotonic() - logged_at >= _LOG_EVERY_S
        if due and not console.is_terminal:
            logged_at = time.monotonic()
            say(f"{name}: {done}/{total} runs ({done / total:.0%})")

    try:
        yield show
    finally:
        if console.is_terminal:
            bar.stop()
