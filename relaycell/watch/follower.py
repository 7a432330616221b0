"""Follows an output folder. Each answer takes a bounded time, however long the run is."""

import time
from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cellcore.config.errors import InputError
from cellcore.scoring.result import Event
from relaycell.phrases import description, has_modes, node_names, short_of_end
from relaycell.results.saved import has_ended
from relaycell.watch.frame import frame
from relaycell.watch.history import MOST_POINTS, Sample, coarse_to_fine, history
from relaycell.watch.log import EpochLog

_EFFORT_S = 0.1  # for each of sampling and finding events; the next answer goes on from there
_QUIET_S = 5.0
_MOST_SAMPLES = 4 * MOST_POINTS
_MOST_EVENTS = 200
_HANDOVER_EPOCHS = 8  # listed on each side of the epoch that is shown


def _changes(then: Sample, now: Sample, ue: int) -> Iterator[dict[str, Any]]:
    assert then.flows and now.flows
    if now.flows.handovers[ue] > then.flows.handovers[ue]:
        yield {"from": int(then.relay[ue]), "to": int(now.relay[ue])}
    if now.flows.switches[ue] > then.flows.switches[ue]:
        yield {"mode": "direct" if now.direct[ue] else "relayed"}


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
                ended = has_ended(self._folder)  # first, or its last epochs could be missed
                if epochs := self._run.log.refresh():
                    status = self._run.status(epochs[-1], ended, time.time() - stat.st_mtime)
                    return self._run.state(epochs, epoch, ue, near) | status
        except InputError as error:
            return {"notice": str(error)}
        return {"notice": f"Waiting for the first epoch in {self._folder}"}


class _Followed:
    def __init__(self, log: EpochLog) -> None:
        self.log = log
        self._name = str(time.time_ns())
        self._samples: dict[int, Sample] = {}  # the last used come last
        self._events: list[tuple[int, float, Event]] = []  # with its epoch's number and `at`
        self._searched = 0
        self._reached = 0, ""  # with the number of the epoch that it is of

    def status(self, last: int, ended: bool, quiet_s: float) -> dict[str, str]:
        if self._reached[0] != last:
            self._reached = last, short_of_end(self.log.scenario, self.log.epoch(last))
        reached = self._reached[1]
        after = reached and f" after {reached}"
        if ended:
            status = "stopped" if reached else "ended"
            return {"status": status, "status_text": status + after}
        if quiet_s < _QUIET_S:
            return {"status": "running", "status_text": "running" + (reached and f": {reached}")}
        text = f"killed or stalled{after}: no epoch for {quiet_s:,.0f} s"
        return {"status": "quiet", "status_text": text}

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
        handovers, names = self._handovers(epochs, number, ue), node_names(epoch)

        def before(number: int) -> Sample | None:
            return self._sample(number - 1) if number - 1 in epochs else None

        return {
            "run": self._name,
            "folder": str(log.path.parent),
            "description": description(log.scenario, epoch),
            "timed": log.scenario.timed,
            "scheduled": log.scenario.scheduler is not None,
            "schematic": log.positions is None,
            "rbs": log.scenario.rbs,
            "first": epochs[0],
            "last": epochs[-1],
            "ue": ue,
            "frame": frame(epoch, before(number), log.positions),
            "history": history(samples, before(charted[0]), ue, has_modes(epoch)),
            "sampled": len(wanted) < len(charted),
            "events": [
                {"epoch": its, "at": at, "node": names.get(e.node, e.node)}
                | {"event": e.event, "detail": e.detail}
                for its, at, e in self._events[first : first + _MOST_EVENTS]
            ],
            "handovers": handovers or [],
            "reading": len(samples) < len(wanted) or self._searched < log.size or handovers is None,
        }

    def _handovers(self, epochs: range, number: int, ue: int | None) -> list[dict[str, Any]] | None:
        """With switches of mode: those nearest to this epoch. None if it needs more time.

        Their counts only grow, so bisection finds them without reading every epoch.
        """
        until = time.monotonic() + _EFFORT_S

        def moved(low: int, high: int) -> list[int]:
            if time.monotonic() > until and not {low, high} <= self._samples.keys():
                raise TimeoutError
            then, now = self._sample(low).flows, self._sample(high).flows
            if not (then and now):
                return []
            ids = np.flatnonzero((now.handovers > then.handovers) | (now.switches > then.switches))
            return [int(id_) for id_ in ids + 1 if ue in (None, id_)]

        def search(low: int, high: int, way: int) -> Iterator[tuple[int, list[int]]]:
            if low < high and (ids := moved(low, high)):
                if high == low + 1:
                    yield high, ids
                    return
                zeros = ((high - 1) ^ low).bit_length() - 1  # a round number is likely at hand
                middle = (high - 1) >> zeros << zeros
                for half in [(low, middle), (middle, high)][::way]:
                    yield from search(*half, way)

        try:
            found = [
                *islice(search(epochs[0], number, -1), _HANDOVER_EPOCHS),
                *islice(search(number, epochs[-1], 1), _HANDOVER_EPOCHS),
            ]
        except TimeoutError:
            return None
        return [
            {"epoch": its, "at": then.at, "ue": id_} | change
            for its, ids in sorted(found)
            for then, now in [(self._sample(its - 1), self._sample(its))]
            for id_ in ids
            for change in _changes(then, now, id_ - 1)
        ]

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
