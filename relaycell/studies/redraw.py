"""`relaycell study FOLDER`: tables and figures from the stored runs, with no run and no plug-in."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from cellcore.config.errors import InputError, cannot_write
from cellcore.config.settings import Scenario, make_scenario
from relaycell.inputs.notes import warn
from relaycell.studies.catalogue import NAMED
from relaycell.studies.cell_files import cell_files, file_digest
from relaycell.studies.design import PROVENANCE, SWEEP_FILE, Row, Study, label_text
from relaycell.studies.journal import NAME, Journal
from relaycell.studies.provenance import Provenance, point_name, read_provenance
from relaycell.studies.runner import write_outputs
from relaycell.studies.tables import draw_rows
from relaycell.studies.user_sweep import read_sweep


def redraw(folder: Path) -> Iterator[tuple[Study, list[Row], list[Path]]]:
    """Each study in the folder, with its rows and the files that were written."""
    paths = sorted(folder.glob(f"*{PROVENANCE}"))
    if not paths or not (folder / NAME).is_file():
        raise InputError(
            f"{folder} holds no finished study that can be drawn again; one from an earlier "
            "version can, once its own command has resumed it"
        )
    with closing(Journal(folder)) as journal:
        for path in paths:
            made = read_provenance(path)
            study = _study(folder, path.name.removesuffix(PROVENANCE), made)
            rows = _rows(study, made, journal)
            try:
                journal.note(study)
                written = write_outputs(study, rows, journal, {})
            except OSError as error:
                raise cannot_write(f"to the folder {folder}", error) from None
            yield study, rows, written


def _study(folder: Path, name: str, made: Provenance) -> Study:
    if made.is_sweep:
        path, files = folder / f"{name}{SWEEP_FILE}", cell_files(**made.files)
        study, draws = read_sweep(path, Scenario(), {}, [], files, made.measure == "carried")
        if not isinstance(draws, int) or draws < 1:
            raise InputError(f"{path}: draws must be a whole number, at least 1")
        return replace(study, name=name, draws=draws)
    if name not in NAMED:
        raise InputError(f"{folder} holds the study {name!r:.60}, which this relaycell lacks")
    study = NAMED[name](make_scenario(made.scenario), made.added_allocators)
    return replace(study, draws=made.draws)


def _rows(study: Study, made: Provenance, journal: Journal) -> list[Row]:
    for name, hashes in made.plug_ins.items():
        for path, digest in hashes.items():
            if Path(path).is_file() and file_digest(Path(path)) != digest:
                warn(f"{study.name} shows {name} as it was before {path} changed")
    journal.drop_stale({key: names for key, *names in made.runs.values()})
    keys = [made.runs.get(point_name(point), [""])[0] for point in study.points]
    for draw in range(study.draws):
        for key, point in zip(keys, study.points, strict=True):
            record = journal.records.get((key, draw), {})
            if not record or (study.per_ue and "rows" in record and "ues" not in record):
                what = "each UE's values in" if record else "a run that still holds for"
                raise InputError(
                    f"{journal.folder} lacks {what} draw {draw} of {study.name} at "
                    f"{label_text(point.labels)}; run the study itself"
                )
    records = ([journal.records[key, draw] for key in keys] for draw in range(study.draws))
    return draw_rows(study, records)
