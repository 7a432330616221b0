"""When a UE's packets are offered. A source has no state, so it can go on from any time."""

import math
import random
from collections.abc import Callable, Iterator
from statistics import NormalDist

from cellcore.config.keyed_random import uniform
from cellcore.traffic.queue import QueuedPacket

VOIP_FRAME_MS = 20
_VOIP_FLIP = 0.01  # in each frame, so that spurts and silences both last 2 s on average
_BLOCK_MS = 100
VIDEO_FRAME_MS = 1000 / 60
_VIDEO_SIZE = NormalDist(1, 0.105), 0.5  # of a frame against the mean, and by how much at most
_VIDEO_JITTER_MS = NormalDist(0, 2), 4.0
FILE_BITS = 4_000_000

# From (a key for the UE's random numbers, its packets per ms, a start, an end) to the times of the
# packets from the start up to the end.
Source = Callable[[str, float, float, float], Iterator[float]]


def constant(key: str, per_ms: float, from_ms: float, to_ms: float) -> Iterator[float]:
    """Evenly spaced, with a phase for each UE."""
    phase = uniform(key)
    first, end = (math.ceil(ms * per_ms - phase) for ms in (from_ms, to_ms))
    for number in range(first, end):
        time_ms = (number + phase) / per_ms
        yield time_ms if from_ms <= time_ms <= to_ms else min(max(time_ms, from_ms), to_ms)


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


def video(key: str, bits_per_ms: float, from_ms: float, to_ms: float) -> Iterator[QueuedPacket]:
    """Frames with their sizes, by the generic video model of 3GPP TR 38.838."""
    phase, reach_ms = uniform(key), _VIDEO_JITTER_MS[1]
    first, end = (
        math.ceil(ms / VIDEO_FRAME_MS - phase) for ms in (from_ms - reach_ms, to_ms + reach_ms)
    )
    for frame in range(first, end):
        time_ms = (frame + phase) * VIDEO_FRAME_MS + _truncated(*_VIDEO_JITTER_MS, key, frame, "at")
        if from_ms <= time_ms < to_ms:
            bits = bits_per_ms * VIDEO_FRAME_MS * _truncated(*_VIDEO_SIZE, key, frame, "size")
            yield time_ms, 8 * round(bits / 8)


def _truncated(normal: NormalDist, reach: float, *key: int | str) -> float:
    tail = normal.cdf(normal.mean - reach)
    return normal.inv_cdf(tail + (1 - 2 * tail) * uniform(*key))


def offered(
    kind: str, key: str, rate_bps: float, packet_bits: int, from_ms: float, to_ms: float
) -> list[QueuedPacket]:
    """One UE's packets from a start up to an end. A frame or a file comes as a burst of them."""
    if kind in SOURCES:
        times = SOURCES[kind](key, rate_bps / 1000 / packet_bits, from_ms, to_ms)
        return [(time_ms, packet_bits) for time_ms in times]
    if kind == "video":
        bursts = video(key, rate_bps / 1000, from_ms, to_ms)
    else:  # 3GPP's FTP model 3
        bursts = (
            (ms, FILE_BITS) for ms in poisson(key, rate_bps / 1000 / FILE_BITS, from_ms, to_ms)
        )
    packets = []
    for time_ms, bits in bursts:
        whole, rest = divmod(bits, packet_bits)
        packets += [(time_ms, packet_bits)] * whole + [(time_ms, rest)] * bool(rest)
    return packets
