"""Follows an output folder. Each answer takes a bounded time, however long the run is."""

import time
from bisect import bisect_right
from pathlib import Path
from typing import Any

from cellcore.config.errors import InputError
from cellcore.scoring.result import Event
from relaycell.phrases import description
from relaycell.watch.frame import frame
from relaycell.watch.history import MOST_POINTS, Sample, coarse_to_fine, history
from relaycell.watch.log import EpochLog

_EFFORT_S = 0.1  # for each of sampling and finding events; the next answer goes on from there
_QUIET_S = 5.0
_MOST_SAMPLES = 3 * MOST_POINTS
_MOST_EVENTS = 200


class Follower:
    """When a new run takes the folder, it follows that one."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._run: _Followed | None = None

    def close(self) -> None:
        if self._run is not None:
            self._run.log.close()
            self._run = None

    def state(self, epoch: int | None, ue: int | None, near: bool) -> dict[str, Any]:
        """The page at this epoch, or else at the latest. `near` charts only the epochs round it."""
        if self._run is not None and self._run.log.is_replaced():
            self.close()
        try:
            stat = (self._folder / "epochs.jsonl").stat()
        except OSError:
            stat = None
        try:
            # A run writes its other files before its first epoch.
            if stat and stat.st_size:
                self._run = self._run or _Followed(EpochLog(self._folder))
                if epochs := self._run.log.refresh():
                    status = self._status(time.time() - stat.st_mtime)
                    return self._run.state(epochs, epoch, ue, near) | status
        except InputError as error:
            return {"notice": str(error)}
        return {"notice": f"Waiting for the first epoch in {self._folder}"}

    def _status(self, quiet_s: float) -> dict[str, Any]:
        if not (self._folder / ".unfinished").exists():
            return {"status": "ended"}
        return {"status": "running" if quiet_s < _QUIET_S else "quiet", "quiet_s": int(quiet_s)}


class _Followed:
    def __init__(self, log: EpochLog) -> None:
        self.log = log
        self._name = str(time.time_ns())
        self._samples: dict[int, Sample] = {}  # the last used come last
        self._events: list[tuple[int, float, Event]] = []  # with its epoch's number and `at`
        self._searched = 0

    def state(
        self, epochs: range, number: int | None, ue: int | None, near: bool
    ) -> dict[str, Any]:
        log = self.log
        number = epochs[-1] if number is None else min(max(number, epochs[0]), epochs[-1])
        epoch = log.epoch(number)
        ue = ue if ue and ue <= len(epoch.ues) else None
        charted = epochs
        if near:
            stop = min(max(number + MOST_POINTS // 4, epochs.start + MOST_POINTS // 2), epochs.stop)
            charted = range(max(stop - MOST_POINTS // 2, epochs.start), stop)
        wanted = coarse_to_fine(charted)
        samples = self._sampled(wanted)
        self._find_events()
        past = bisect_right(self._events, number, key=lambda found: found[0])
        first = max(min(past - _MOST_EVENTS // 2, len(self._events) - _MOST_EVENTS), 0)

        def before(number: int) -> Sample | None:
            return self._sample(number - 1) if number - 1 in epochs else None

        return {
            "run": self._name,
            "folder": str(log.path.parent),
            "description": description(log.scenario, epoch),
            "timed": log.scenario.timed,
            "schematic": log.positions is None,
            "rbs": log.scenario.rbs,
            "first": epochs[0],
            "last": epochs[-1],
            "ue": ue,
            "frame": frame(epoch, before(number), log.positions),
            "history": history(samples, before(charted[0]), ue),
            "sampled": len(wanted) < len(charted),
            "events": [
                {"epoch": its, "at": at, "node": e.node, "event": e.event, "detail": e.detail}
                for its, at, e in self._events[first : first + _MOST_EVENTS]
            ],
            "reading": len(samples) < len(wanted) or self._searched < log.size,
        }

    def _sampled(self, wanted: list[int]) -> list[Sample]:
        until = time.monotonic() + _EFFORT_S
        samples = [
            self._sample(number)
            for place, number in enumerate(wanted)
            if place < 2 or number in self._samples or time.monotonic() < until
        ]
        return sorted(samples, key=lambda sample: sample.epoch)

    def _sample(self, number: int) -> Sample:
        sample = self._samples.pop(number, None) or Sample.of(self.log.epoch(number))
        self._samples[number] = sample
        if len(self._samples) > _MOST_SAMPLES:
            del self._samples[next(iter(self._samples))]
        return sample

    def _find_events(self) -> None:
        """In every epoch, as a sample would miss them."""
        until = time.monotonic() + _EFFORT_S
        for offset, epoch in self.log.eventful(self._searched):
            self._searched = offset
            if epoch is not None:
                at = Sample.of(epoch).at
                self._events += [(epoch.epoch, at, event) for event in epoch.events]
            if time.monotonic() > until:
                break
