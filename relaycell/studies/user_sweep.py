"""A user's own study: every combination of some values of some settings."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from cellcore.channel.path_loss import ignored_settings
from cellcore.config.errors import InputError
from cellcore.config.options import OPTION_TABLES
from cellcore.config.settings import LAWS, Scenario
from relaycell.inputs.classes import classes_named
from relaycell.inputs.loading import load_scenario
from relaycell.inputs.notes import hushed, warn
from relaycell.inputs.toml_file import read_toml
from relaycell.studies.axes import axes_of, points_on, written
from relaycell.studies.cell_files import NO_FILES, CellFiles, cell_files
from relaycell.studies.design import DRAWS, Row, Study
from relaycell.studies.journal import Journal
from relaycell.studies.layout import panels_of, sweep_sheet, wording_of
from relaycell.studies.resuming import forget_all
from relaycell.studies.runner import check_study, conduct, failure_report
from relaycell.studies.workers import Workers

_CHOICES = ("together", "baseline", "per_ue", "panels", "labels")  # of a sweep, beside its values
_PLACEMENT = {"cues_per_relay", "d2d_pairs_per_relay", "cue_radius_m", "d2d_radius_m"}
_GAINS = {"relays", "rbs", "d2d_distance_m", "propagation"} | {
    f"{law}_{part}_db" for law in LAWS for part in ("loss", "slope", "shadowing")
}
_KEEP_THEIR_CASE = ("allocator", "scheduler", *OPTION_TABLES)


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
    channels: str | PathLike[str] | None = None,
    together: Sequence[str] | Sequence[Sequence[str]] | None = None,
    baseline: Any = None,
    per_ue: bool = False,
    panels: Sequence[Mapping[str, Any]] | None = None,
    labels: Mapping[str, str] | None = None,
    again: bool = False,
    **settings: Any,
) -> list[Row]:
    """Run every combination of `values` on the same draws, and return a dict for each run.

    `values` maps settings to lists. Keyword arguments replace the scenario file's settings. With
    `out`, the sweep writes its tables and figures to that folder, and resumes from it unless
    `again` is set. `ues`, `mobility` and `channels` are files, as for `simulate`. The other
    arguments are the keys of a sweep file, which docs/studies.md describes.
    """
    if not isinstance(values, Mapping):
        raise InputError('sweep takes settings with their values, as in {"rbs": [6, 13]}')
    with (
        classes_named(settings) as settings,
        classes_named(values) as values,
        classes_named({"allocator": baseline}) as named,
    ):
        baseline = named["allocator"]
        base = load_scenario(None if scenario is None else Path(scenario), settings)
        files = cell_files(ues, mobility, channels)
        choices = dict(zip(_CHOICES, (together, baseline, per_ue, panels, labels), strict=True))
        study = sweep_study("sweep", base, values, (), files, choices)
        workers = Workers(jobs, dask)
        check_study(study, draws)
        if out is None:
            rows = conduct(study, draws, workers)
        else:
            with closing(Journal(Path(out))) as journal:
                journal.check(study)
                if again:
                    forget_all([study], journal)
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
    timed: bool | None = None,
) -> tuple[Study, Any]:
    """The study in a file, and its draws. The file is a scenario with a table [sweep]."""
    settings = read_toml(path)
    values, draws = settings.pop("sweep", None), settings.pop("draws", DRAWS)
    choices = {key: settings.pop(key, None) for key in _CHOICES}
    try:
        if not isinstance(values, dict):
            raise InputError("a sweep needs a line [sweep], and below it lines like rbs = [6, 13]")
        for key, value in settings.items():
            if isinstance(value, dict) and key not in ("traffic", *OPTION_TABLES):
                raise InputError(f"a sweep has no such section; remove the line [{key:.60}]")
        if misplaced := values.keys() & {"draws", *_CHOICES}:
            raise InputError(f"{min(misplaced)} belongs above the line [sweep]")
        if swept := typed.keys() & values.keys() - {"seed"}:
            raise InputError(f"{min(swept)} is swept, so no option can set it")
        base = base.changed(**_tidied(settings)).changed(**typed)
        return sweep_study(path.stem, base, _tidied(values), extra, files, choices, timed), draws
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def sweep_study(
    name: str,
    base: Scenario,
    values: Mapping[str, Any],
    extra: Sequence[str] = (),
    files: CellFiles = NO_FILES,
    choices: Mapping[str, Any] = {},
    timed: bool | None = None,
) -> Study:
    """With `timed` given, none of the files is read."""
    axes = axes_of(values, choices.get("together"), extra)
    swept = {key for axis in axes for key in axis[0]}
    if any(files) and (idle := swept & _PLACEMENT):
        raise InputError(f"{min(idle)} cannot be swept: the file gives the UEs")
    if files.channels and (idle := swept & _GAINS):
        raise InputError(f"{min(idle)} cannot be swept: the channel file gives the gains")
    if not isinstance(choices.get("per_ue") or False, bool):
        raise InputError("per_ue must be true or false")
    points = points_on(axes, base, files, choices.get("baseline"))

    if ignored := sorted({key for point in points for key in ignored_settings(point.scenario)}):
        warn(f'propagation = "3gpp" has laws of its own, and ignores {", ".join(ignored)}')
    if timed is None:
        timed = bool(files.mobility) or any(point.scenario.timed for point in points)
        if files.channels:
            with hushed():
                timed = timed or points[0].cell(0).scenario.timed
            warn("every draw has the channel file's gains, so the intervals cover no other cell")

    wording, first = wording_of(choices.get("labels")), points[0].baseline or {}
    fixed = [k for k in first if len({repr((p.baseline or {})[k]) for p in points}) == 1]
    baseline = ", ".join(
        ("" if key in ("allocator", "scheduler") else f"{wording.setting(key)} = ")
        + wording.value(key, first[key])
        for key in fixed
        if any(point.labels[key] != first[key] for point in points)
    )
    panels = panels_of(choices.get("panels"), axes, points, timed, wording)
    of_ues = any(table.get("cdf") or table.get("ues") for table in choices.get("panels") or ())
    chosen = {key: value for key, value in choices.items() if value is not None}
    return Study(
        name,
        base,
        points,
        panels,
        "carried" if timed else "outcome",
        sheet=partial(sweep_sheet, panels, axes, baseline, wording),
        per_ue=bool(choices.get("per_ue") or of_ues),
        wording=wording,
        sweep=chosen | {"sweep": written(axes) or {"allocator": [None]}},
        baseline=baseline,
    )


def _tidied(value: Any) -> Any:
    """As in a scenario file, a fixed choice may have any letter case. A plug-in's name may not."""
    if isinstance(value, dict):
        return {
            key: item if key.partition(".")[0] in _KEEP_THEIR_CASE else _tidied(item)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_tidied(item) for item in value]
    return value.strip().lower() if isinstance(value, str) else value
