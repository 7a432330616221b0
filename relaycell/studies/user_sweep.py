"""A user's own study: every combination of some values of some settings."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from cellcore.channel.path_loss import ignored_settings
from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from relaycell.inputs.loading import load_scenario
from relaycell.inputs.notes import warn
from relaycell.inputs.toml_file import read_toml
from relaycell.studies.cell_files import NO_FILES, CellFiles, cell_files
from relaycell.studies.design import DRAWS, Panel, Point, Row, Study
from relaycell.studies.journal import Journal
from relaycell.studies.runner import check_study, conduct, failure_report
from relaycell.studies.timed import timed_panels
from relaycell.studies.workers import Workers

MAX_POINTS = 10_000
_PLACEMENT = {"cues_per_relay", "d2d_pairs_per_relay", "cue_radius_m", "d2d_radius_m"}


def sweep(
    values: Mapping[str, Iterable[Any]],
    scenario: str | PathLike[str] | None = None,
    *,
    draws: int = DRAWS,
    jobs: int = 1,
    dask: str | None = None,
    out: str | PathLike[str] | None = None,
    ues: str | PathLike[str] | None = None,
    mobility: str | PathLike[str] | None = None,
    **settings: Any,
) -> list[Row]:
    """Run every combination of `values` on the same draws, and return a dict for each run.

    `values` maps settings to lists. Keyword arguments replace the scenario file's settings. With
    `out`, the sweep writes its tables and figures to that folder, and resumes from it. `ues` and
    `mobility` are files, as for `simulate`.
    """
    if not isinstance(values, Mapping):
        raise InputError('sweep takes settings with their values, as in {"rbs": [6, 13]}')
    base = load_scenario(None if scenario is None else Path(scenario), settings)
    files = cell_files(ues, mobility)
    study, workers = sweep_study("sweep", base, values, files=files), Workers(jobs, dask)
    check_study(study, draws)
    if out is None:
        rows = conduct(study, draws, workers)
    else:
        with closing(Journal(Path(out))) as journal:
            journal.check(study)
            rows = conduct(study, draws, workers, journal)
    if report := failure_report(study, rows):
        warnings.warn(report, RuntimeWarning, stacklevel=2)
    return rows


def read_sweep(
    path: Path,
    base: Scenario,
    typed: Mapping[str, Any],
    extra: Sequence[str],
    files: CellFiles = NO_FILES,
) -> tuple[Study, Any]:
    """The study in a file, and its draws. The file is a scenario with a table [sweep]."""
    settings = read_toml(path)
    values, draws = settings.pop("sweep", None), settings.pop("draws", DRAWS)
    try:
        if not isinstance(values, dict):
            raise InputError("a sweep needs a line [sweep], and below it lines like rbs = [6, 13]")
        if table := next((key for key, value in settings.items() if isinstance(value, dict)), ""):
            raise InputError(f"[sweep] is the only section; remove the line [{table:.60}]")
        if "draws" in values:
            raise InputError("draws belongs above the line [sweep]")
        if swept := typed.keys() & values.keys() - {"seed"}:
            raise InputError(f"{min(swept)} is swept, so no option can set it")
        base = base.changed(**_tidied(settings)).changed(**typed)
        return sweep_study(path.stem, base, _tidied(values), extra, files), draws
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def sweep_study(
    name: str,
    base: Scenario,
    values: Mapping[str, Any],
    extra: Sequence[str] = (),
    files: CellFiles = NO_FILES,
) -> Study:
    lists = {key: _listed(key, given) for key, given in values.items()}
    if not lists:
        raise InputError("the sweep varies no setting")
    if "seed" in lists:
        raise InputError("seed cannot be swept: draw i uses the scenario's seed + i")
    if any(files) and (idle := lists.keys() & _PLACEMENT):
        raise InputError(f"{min(idle)} cannot be swept: the file gives the UEs")
    lists["allocator"] = _listed("allocator", [*lists.pop("allocator", [base.allocator]), *extra])
    if (count := math.prod(map(len, lists.values()))) > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points; the limit is {MAX_POINTS:,}")
    combinations = (dict(zip(lists, one, strict=True)) for one in product(*lists.values()))
    points = [Point(labels, base.changed(**labels), files) for labels in combinations]

    if ignored := sorted({key for point in points for key in ignored_settings(point.scenario)}):
        warn(f'propagation = "3gpp" has laws of its own, and ignores {", ".join(ignored)}')

    x, *series = [key for key in lists if len(lists[key]) > 1] or ["allocator"]
    if files.mobility or any(point.scenario.timed for point in points):
        return Study(name, base, points, timed_panels(x, tuple(series)), "carried")
    panels = [
        Panel(x, {column: ""}, label, tuple(series), scale)
        for column, label, scale in (
            ("delivered_bps", "Delivered rate per UE (kbit/s)", 1e-3),
            ("d2d_delivered_bps", "Delivered rate per pair (kbit/s)", 1e-3),
            ("served_share", "UEs served (%)", 100),
        )
    ]
    return Study(name, base, points, panels)


def _listed(key: str, given: Any) -> list[Any]:
    """Plain values, each once. A single value stands for a list of one."""
    many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    listed: list[Any] = []
    for value in given if many else [given]:
        plain = value.tolist() if hasattr(value, "tolist") else value
        if plain not in listed:
            listed.append(plain)
        if len(listed) > MAX_POINTS:
            raise InputError(f"{key!r:.60} has more values than the limit of {MAX_POINTS:,}")
    if not listed:
        raise InputError(f"{key!r:.60} has no values")
    return listed


def _tidied(value: Any) -> Any:
    """As in a scenario file, a fixed choice may have any letter case. A plug-in's name may not."""
    if isinstance(value, dict):
        return {key: item if key == "allocator" else _tidied(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tidied(item) for item in value]
    return value.strip().lower() if isinstance(value, str) else value
