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
    from relaycell.studies.design import Study

_LOG_EVERY_S = 30


def study(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME",
            help="convergence, efficiency, distance, gain, surface, signalling, robustness, all "
            "(those seven), compare, speed, latency, claims, or a sweep of your own as FILE.toml.",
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
) -> int:
    """Repeat one of the paper's experiments, compare allocators, or sweep settings of your own."""
    from relaycell.studies.cell_files import cell_files
    from relaycell.studies.journal import Journal
    from relaycell.studies.runner import check_study, conduct, failure_report
    from relaycell.studies.workers import Workers, local_cores

    typed = {} if seed is None else {"seed": seed}
    studies = _chosen(name, scenario, typed, allocator or [], cell_files(ues, mobility))
    draws = studies[0].draws if draws is None else draws
    workers = Workers((local_cores() if dask is None else 1) if jobs is None else jobs, dask)
    for one in studies:
        check_study(one, draws)
    code = 0
    with closing(Journal(out)) as journal:
        for one in studies:
            journal.check(one)
        for number in stop_signals() - {signal.SIGINT}:
            signal.signal(number, signal.default_int_handler)
        for done, one in enumerate(studies, 1):
            for note in one.notes:
                say(f"{one.name}: {note}")
            try:
                with _progress(one.name) as progress:
                    rows = conduct(one, draws, workers, journal, progress, studies[done:])
            except KeyboardInterrupt:
                say(f"Stopped. The finished runs are kept in {out}, and the same command resumes.")
                return 130
            if one.sheet:
                print((out / f"{one.name}.md").read_text("utf-8"))
            if "d2d_served_share" in rows[0] and "p5_bps" not in rows[0]:
                say(f"{one.name}: no jain_index or p5_bps, as older runs in {out} have none")
            files = (str(out / f"{one.name}{end}") for end in one.outputs)
            print("Wrote", ", ".join(files), flush=True)
            if report := failure_report(one, rows):
                say(f"relaycell: error: {report}")
                code = 1
    return code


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
            raise InputError("--ues and --mobility are for a sweep; a built-in study draws its UEs")
        names = STUDIES if name == "all" else [name]
        return [NAMED[one](base, [base.allocator, *extra]) for one in names]
    if name.lower().endswith(".toml") or Path(name).is_file():
        own, draws = read_sweep(Path(name), base, typed, extra, files)
        return [replace(own, draws=draws)]
    raise InputError(
        f"unknown study {name!r:.60}; choose from {', '.join(NAMED)}, all, or give a sweep as "
        "FILE.toml"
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
