"""When a UE's packets are offered. A source has no state, so it can go on from any time."""

import math
import random
from collections.abc import Callable, Iterator

from cellcore.config.keyed_random import uniform

VOIP_FRAME_MS = 20
_VOIP_FLIP = 0.01  # in each frame, so that spurts and silences both last 2 s on average
_BLOCK_MS = 100

# From (a key for the UE's random numbers, its packets per ms, a start, an end) to the times of the
# packets from the start up to the end.
Source = Callable[[str, float, float, float], Iterator[float]]


def constant(key: str, per_ms: float, from_ms: float, to_ms: float) -> Iterator[float]:
    """Evenly spaced, with a phase for each UE."""
    phase = uniform(key)
    first, end = (math.ceil(ms * per_ms - phase) for ms in (from_ms, to_ms))
    for number in range(first, end):
        yield min(max((number + phase) / per_ms, from_ms), to_ms)


def poisson(key: str, per_ms: float, from_ms: float, to_ms: float) -> Iterator[float]:
    """The process has no memory, so each block of time can have random numbers of its own."""
    for block in range(int(from_ms // _BLOCK_MS), math.ceil(to_ms / _BLOCK_MS) if per_ms else 0):
        gap = random.Random(f"{key} {block}").expovariate
        time_ms, end_ms = float(block * _BLOCK_MS), min((block + 1) * _BLOCK_MS, to_ms)
        while (time_ms := time_ms + gap(per_ms)) < end_ms:
            if time_ms >= from_ms:
                yield time_ms


def voip(key: str, per_ms: float, from_ms: float, to_ms: float) -> Iterator[float]:
    """A packet in each frame of a talk spurt, whatever the UE's requirement.

    The two-state chain is drawn as one that now and then tosses a coin for its state. So the state
    of any frame is that of the last toss before it.
    """
    phase = uniform(key)
    first, end = (math.ceil(ms / VOIP_FRAME_MS - phase) for ms in (from_ms, to_ms))
    toss = first
    while uniform(key, toss) >= 2 * _VOIP_FLIP:
        toss -= 1
    talking = uniform(key, toss) < _VOIP_FLIP
    for frame in range(first, end):
        if (draw := uniform(key, frame)) < 2 * _VOIP_FLIP:
            talking = draw < _VOIP_FLIP
        if talking:
            yield min(max((frame + phase) * VOIP_FRAME_MS, from_ms), to_ms)


# A saturated UE has no source: it fills its queue whenever there is room.
SOURCES: dict[str, Source] = {"constant": constant, "poisson": poisson, "voip": voip}
