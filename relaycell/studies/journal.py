"""runs.jsonl: every finished run of the studies in one folder, so that a study can resume.

A line is either a study's settings or one run's record. Lines are only ever appended, so a study's
line may also list, as stale, the plug-ins and run keys whose earlier records no longer hold.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellcore.config.errors import InputError, cannot_write
from relaycell.inputs.notes import warn
from relaycell.studies.design import Study
from relaycell.studies.runs import RESULTS_REVISION, Record, chosen_settings

FORMAT = 1
NAME = "runs.jsonl"
_LINE_STARTS = (b'{"run":', b'{"format":')
_ALWAYS_WRITTEN = (".csv", "-summary.csv", ".png", ".pdf")
_SCHEMES = {"allocator", "scheduler"}


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.records: dict[tuple[str, int], Record] = {}
        self._studies: dict[str, Record] = {}
        self._lines = 0
        self._line_of: dict[tuple[str, int], int] = {}
        self._stale_before: dict[str, int] = {}  # a line, by plug-in or run key
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file = (folder / NAME).open("a+b")
        except OSError as error:
            raise cannot_write(f"to the folder {folder}", error) from None
        try:
            self._lock()
            self._read()
            self._inherited = self._lines
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with suppress(OSError):  # it tries again what `add` could not write, and has reported
            self._file.close()

    def check(self, study: Study) -> None:
        """Refuse a study whose files would replace those of other settings, or a user's own."""
        for ending in sorted(set(study.outputs) - set(self.outputs(study)), reverse=True):
            path = self.folder / f"{study.name}{ending}"
            if ending in _ALWAYS_WRITTEN or (ending in (".md", ".tex") and not study.sweep):
                raise InputError(f"{path} exists and is not this study's; use another --out")
            warn(f"{path} exists and is not this study's, so it is left as it is")
        now = _settings(study)
        before = self._studies.get(study.name, {}).get("settings", now)
        for key in now | before:
            old, new = before.get(key), now.get(key)
            earlier = old if key in study.points[0].labels and isinstance(old, list) else []
            if old != new and not any(value in now.get(key, ()) for value in earlier):
                raise InputError(
                    f"{self.folder} holds the study {study.name} with other settings: {key} was "
                    f"{before.get(key, 'the default')}, and is {now.get(key, 'the default')} now; "
                    "use another --out"
                )

    def outputs(self, study: Study) -> list[str]:
        """The endings of those of its files that it may write: its own, and new ones."""
        own: Sequence[str] = ()
        if known := self._studies.get(study.name):
            sheets = (".md", ".tex") if study.sheet and not study.sweep else ()
            own = known.get("outputs", (*_ALWAYS_WRITTEN, *sheets))  # those of earlier versions
        folder, name = self.folder, study.name
        return [end for end in study.outputs if end in own or not (folder / (name + end)).exists()]

    def begin(self, study: Study) -> None:
        self.note(study, settings=_settings(study))

    def note(self, study: Study, **news: Any) -> None:
        """Add a line on a study, if there is anything new to say."""
        known = self._studies.get(study.name, {})
        entry = {
            "format": FORMAT,
            "study": study.name,
            "settings": known["settings"] if known else _settings(study),
            "outputs": sorted({*known.get("outputs", ()), *self.outputs(study)}),
        }
        if "stale" in news or (entry | news) != known:
            self.add([entry | news])

    def inherited(self) -> list[tuple[str, int]]:
        """The runs that were here when the folder was opened, oldest first."""
        runs = (run for run in self.records if self._line_of[run] <= self._inherited)
        return sorted(runs, key=self._line_of.__getitem__)

    def drop_stale(self, plug_ins: Mapping[str, Sequence[str]]) -> None:
        """Forget those runs of these keys, with these plug-ins, that were declared stale."""
        for key, draw in list(self.records) if self._stale_before else ():
            marks = (self._stale_before.get(name, 0) for name in (key, *plug_ins.get(key, ())))
            if self._line_of[key, draw] < max(marks):
                del self.records[key, draw]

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
        self._lines += 1
        if "study" in entry:
            known = {key: value for key, value in entry.items() if key != "stale"}
            self._studies[entry["study"]] = known | {"settings": dict(entry["settings"])}
            self._stale_before |= dict.fromkeys(entry.get("stale", ()), self._lines)
        elif entry.get("failure") or entry["rows"]:
            self.records[entry["run"], entry["draw"]] = entry
            self._line_of[entry["run"], entry["draw"]] = self._lines


def _settings(study: Study) -> dict[str, Any]:
    """More draws, allocators or schedulers extend a study, so none is among its settings."""
    settings = chosen_settings(study.base) | study.points[0].files.digests()
    settings.pop("allocator", None)
    if "scheduler" in study.points[0].labels:
        settings.pop("scheduler", None)
    for key in study.points[0].labels.keys() - _SCHEMES:
        values = {json.dumps(point.labels[key]): point.labels[key] for point in study.points}
        settings[key] = list(values.values())
    return {"the revision of results": RESULTS_REVISION} | dict(sorted(settings.items()))
