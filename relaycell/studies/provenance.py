"""NAME-study.json and NAME-sweep.toml: what a study was made from, and is drawn again from."""

import hashlib
import json
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from cellcore.config.errors import InputError
from relaycell.studies.axes import UNSET
from relaycell.studies.design import Point, Row, Study
from relaycell.studies.plug_ins import plug_ins
from relaycell.studies.runs import VERSION, chosen_settings, run_key

_HEAD = """\
# The sweep as it was run. Change its panels, labels or baseline, and `relaycell study FOLDER`
# draws it again. Running the study itself writes this file anew.
"""


class Provenance(BaseModel):
    """The content of NAME-study.json."""

    format: int = 1
    version: str
    draws: int
    measure: str
    scenario: dict[str, Any]
    added_allocators: list[str]  # of a built-in study
    is_sweep: bool
    files: dict[str, str]  # the paths of `ues`, `mobility` and `channels`
    file_hashes: dict[str, str]
    plug_ins: dict[str, dict[str, str]]  # the SHA-256 of each file, by plug-in and path
    runs: dict[str, list[str]]  # by a point's name: its run key, and then its plug-ins


def point_name(point: Point) -> str:
    """Unlike a run key, it needs none of the user's files."""
    settings = json.dumps(chosen_settings(point.scenario), sort_keys=True)
    return hashlib.sha256(settings.encode()).hexdigest()[:16]


def provenance_of(study: Study, draws: int) -> Provenance:
    hashes: dict[str, dict[str, str]] = {}
    runs = {}
    for point in study.points:
        own = plug_ins(point.scenario)
        runs[point_name(point)] = [run_key(point, study.measure), *(one.name for one in own)]
        for one in own:
            hashes.setdefault(one.name, {}).update(one.hashes())
    files = study.points[0].files
    return Provenance(
        version=VERSION,
        draws=draws,
        measure=study.measure,
        scenario=study.base.model_dump(exclude_unset=True),
        added_allocators=list(study.added),
        is_sweep=study.sweep is not None,
        files={role: str(path) for role, path in files._asdict().items() if path},
        file_hashes=files.digests(),
        plug_ins=hashes,
        runs=runs,
    )


def read_provenance(path: Path) -> Provenance:
    try:
        return Provenance.model_validate_json(path.read_bytes())
    except (OSError, ValidationError):
        raise InputError(f"{path} is missing or damaged; run its study once more") from None


def sweep_toml(study: Study, draws: int) -> bytes:
    """With the scenario and the options of the command worked in."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return UNSET if value is None else value

    settings: Row = study.base.model_dump(exclude_unset=True, exclude_none=True)
    files = study.points[0].files._asdict().items()
    given = "".join(f"# It was run with --{role} {str(path)!r}\n" for role, path in files if path)
    table = plain({"draws": draws} | settings | (study.sweep or {}))
    return (_HEAD + given + tomli_w.dumps(table)).encode()
