"""runs.jsonl: every finished run of the studies in one folder, so that a study can resume.

A line is either a study's settings or one run's record. Lines are only ever appended.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellcore.config.errors import InputError, cannot_write
from relaycell.studies.design import Study
from relaycell.studies.runs import RESULTS_REVISION, Record, chosen_settings

FORMAT = 1
NAME = "runs.jsonl"
_LINE_STARTS = (b'{"run":', b'{"format":')


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.records: dict[tuple[str, int], Record] = {}
        self._settings: dict[str, dict[str, Any]] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = (folder / NAME).open("a+b")
        except OSError as error:
            raise cannot_write(f"to the folder {folder}", error) from None
        try:
            self._lock()
            self._read()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with suppress(OSError):  # it tries again what `add` could not write, and has reported
            self._file.close()

    def check(self, study: Study) -> None:
        """Refuse a study whose files would replace those of other settings, or a user's own."""
        now, before = _settings(study), self._settings.get(study.name)
        if before is None:
            for ending in study.outputs:
                if (path := self.folder / f"{study.name}{ending}").exists():
                    raise InputError(f"{path} exists and is not this study's; use another --out")
        elif before != now:
            key = next(key for key in now | before if now.get(key) != before.get(key))
            raise InputError(
                f"{self.folder} holds the study {study.name} with other settings: {key} was "
                f"{before.get(key, 'the default')}, and is {now.get(key, 'the default')} now; "
                "use another --out"
            )

    def begin(self, study: Study) -> None:
        if study.name not in self._settings:
            self.add([{"format": FORMAT, "study": study.name, "settings": _settings(study)}])

    def add(self, entries: Iterable[Record]) -> None:
        for entry in entries:
            self._file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
            self._take(entry)
        self._file.flush()

    def _lock(self) -> None:
        try:
            import fcntl

            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another study is running in {self.folder}") from None
        except (OSError, ImportError):
            return  # Windows and some network file systems have no such locks

    def _read(self) -> None:
        self._file.seek(0)
        for number, line in enumerate(self._file, 1):
            ours = any(line.startswith(start[: len(line)]) for start in _LINE_STARTS)
            if ours and not line.endswith(b"\n"):  # cut off by a crash or a full disk
                self._file.truncate(self._file.tell() - len(line))
                return
            try:
                entry = json.loads(line)
                newer = entry.get("format", FORMAT) > FORMAT
                if not newer:
                    self._take(entry)
            except (ValueError, LookupError, TypeError, AttributeError):
                raise InputError(
                    f"{self.folder / NAME}, line {number}: not a study's record; "
                    "delete that line, or use another --out"
                ) from None
            if newer:
                raise InputError(f"{self.folder / NAME} was written by a newer relaycell")

    def _take(self, entry: Record) -> None:
        if "study" in entry:
            self._settings[entry["study"]] = dict(entry["settings"])
        elif entry.get("failure") or entry["rows"]:
            self.records[entry["run"], entry["draw"]] = entry


def _settings(study: Study) -> dict[str, Any]:
    """More draws or more allocators extend a study, so neither is among its settings."""
    settings = chosen_settings(study.base) | study.points[0].files.digests()
    settings.pop("allocator", None)
    for key in study.points[0].labels.keys() - {"allocator"}:
        values = {json.dumps(point.labels[key]): point.labels[key] for point in study.points}
        settings[key] = list(values.values())
    return {"the revision of results": RESULTS_REVISION} | dict(sorted(settings.items()))
