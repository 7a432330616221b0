"""From a file's clock and coordinates to air time, and metres from the eNB."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cellcore.channel.track import Track
from cellcore.config.arrays import Floats
from cellcore.config.errors import InputError
from cellcore.config.settings import MAX_DURATION_S, Scenario
from relaycell.inputs import site
from relaycell.inputs.mobility.recording import Recording
from relaycell.inputs.notes import tell, warn
from relaycell.inputs.tables.table import MAX_COORDINATE_M

_OUT_OF_REACH_M = 5000
_FASTEST_KMH = 500
_LONGEST_BRIDGED_MS = 5000
_FASTEST_DEGREES_PER_S = 0.001  # 400 km/h; as metres, slower than anything walks


def place(recording: Recording, scenario: Scenario, label: str) -> dict[str, Track]:
    """By name, and each cut at its first sample past the end of the run."""
    if not recording.tracks:
        raise InputError("there are no tracks in it")
    start_s = recording.start_s
    end_s = start_s + recording.wanted_s
    samples = {}
    every = {name: recording.samples(name) for name in recording.tracks}
    for name, rows in every.items():
        if rows[0, 0] < end_s or recording.keeps_late:
            samples[name] = rows[: np.searchsorted(rows[:, 0], end_s) + 1]
    if not samples:
        first_s = min(rows[0, 0] for rows in every.values()) - start_s
        raise InputError(f"the run would end before the first track begins, after {first_s:g} s")
    if recording.unsorted:
        warn(f"{label}: time runs backwards in {recording.unsorted!r:.40}, so its rows were sorted")
    if start_s:
        tell(f"{label}: air time 0 is its time {start_s:.15g} s")
    points = np.concatenate([recording.corners, *(rows[:, 1:] for rows in samples.values())])
    order = _degrees(recording, list(samples.values()), points, scenario, label)
    to_metres = _frame(recording, order, points, scenario, label)
    tracks = {}
    for name, rows in samples.items():
        time_s, xy_m = within_reach(rows[:, 0] - start_s, to_metres(rows[:, 1:]), per_s=1)
        tracks[name] = Track(np.round(1000 * time_s, 3), xy_m)
    _mark_gaps(tracks, recording.periods_s, label)
    _check(tracks, scenario, label, points)
    return tracks


def _mark_gaps(tracks: dict[str, Track], periods_s: dict[str, float], label: str) -> None:
    """A UE that misses samples is absent, unless that is as short as a teleport."""
    said = {}
    for name in (name for name in periods_s if name in tracks):
        steps_ms = np.diff(tracks[name].time_ms)
        missed = steps_ms > 1500 * periods_s[name]
        long = missed & (steps_ms > _LONGEST_BRIDGED_MS)
        tracks[name] = replace(tracks[name], gaps=tuple(np.flatnonzero(long).tolist()))
        if long.any():
            said[tell] = f"{name!r:.40} leaves and returns, and a UE is absent meanwhile"
        if (missed & ~long).any():
            said[warn] = (
                f"{name!r:.40} vanishes and comes back within {_LONGEST_BRIDGED_MS / 1000:g} s, as "
                "when SUMO teleports; a UE crosses such a gap in a straight line"
            )
    for say, text in said.items():
        say(f"{label}: {text}")


def within_reach(times: Floats, xy_m: Floats, per_s: float) -> tuple[Floats, Floats]:
    """A track, cut well after the longest run. Later times would cost all tracks precision."""
    horizon = 2 * MAX_DURATION_S * per_s
    if times[-1] <= horizon:
        return times, xy_m
    kept = np.append(times[times < horizon], horizon)
    return kept, np.column_stack([np.interp(kept, times, axis) for axis in xy_m.T])


def _degrees(
    recording: Recording, samples: list[Floats], points: Floats, scenario: Scenario, label: str
) -> list[int] | None:
    """Which columns are longitude and latitude; None for metres. The corners lead `points`."""
    if recording.unit == "degrees":
        return [0, 1]
    plainly = site.look_like_degrees(points)
    if scenario.enb_position_m or not (
        plainly or site.mostly_degrees(points[2:]) or _crawl(samples, points)
    ):
        return None
    if order := site.order_near(points[2:], site.site_of(scenario)):
        return order
    doubt = (
        "the positions look like degrees; if they are, call the columns longitude and latitude, or "
        "set enb_latitude_deg and enb_longitude_deg, and if they are metres, set enb_position_m"
    )
    if plainly and recording.unit == "unstated":
        raise InputError(doubt)
    warn(f"{label}: {doubt}; they were taken for metres")
    return None


def _crawl(samples: list[Floats], points: Floats) -> bool:
    """Whether most steps are as slow as those of degrees, however far they lead."""
    if np.abs(points).max() > 180:
        return False
    steps = np.abs(np.concatenate([np.diff(rows, axis=0) for rows in samples]))
    speeds = steps[:, 1:].max(axis=1) / steps[:, 0]
    speeds = speeds[speeds > 1e-9]
    return bool(len(speeds) > 2 and np.median(speeds) < _FASTEST_DEGREES_PER_S)


def _frame(
    recording: Recording, order: list[int] | None, points: Floats, scenario: Scenario, label: str
) -> Callable[[Floats], Floats]:
    enb = site.site_of(scenario)
    if order:
        if (np.abs(points[2 * (enb is not None) :, order]) > (180, 90)).any():
            raise InputError("a longitude is beyond ±180° or a latitude beyond ±90°")
        if enb is None and scenario.enb_position_m:
            raise InputError(
                "its positions are degrees, so enb_position_m cannot place the eNB; "
                "set enb_latitude_deg and enb_longitude_deg"
            )
        centre = site.middle(points).round(6) if enb is None else enb
        where = "in the middle of the tracks, " * (enb is None)
        tell(
            f"{label}: degrees became metres; the eNB stands {where}at {site.site_settings(centre)}"
        )
        return lambda given: site.from_degrees(given[:, order], centre)
    if scenario.enb_position_m:
        position, where = np.array(scenario.enb_position_m), ""
    elif recording.origin == "corner":
        position, where = site.middle(points).round(), "in the middle of the tracks, "
    else:
        return np.ascontiguousarray
    unused = " (these are metres, so its latitude and longitude play no part)" * bool(
        where and enb is not None
    )
    tell(f"{label}: the eNB stands {where}at {site.position_setting(position)}{unused}")
    return lambda given: given - position


def _check(tracks: dict[str, Track], scenario: Scenario, label: str, points: Floats) -> None:
    def advice() -> str:
        return (
            "enb_position_m, or enb_latitude_deg and enb_longitude_deg, say where it stands, "
            "and the middle of the tracks is ({:.9g}, {:.9g})".format(*site.middle(points))
        )

    for name, track in tracks.items():
        if (farthest_m := np.abs(track.xy_m).max()) > MAX_COORDINATE_M:
            raise InputError(
                f"{name!r:.40} gets {farthest_m / 1000:,.0f} km from the eNB, and the limit is "
                f"{MAX_COORDINATE_M / 1000:.0f} km; {advice()}"
            )
        if not scenario.timed and track.time_ms[-1] > 1000 * MAX_DURATION_S:
            raise InputError(
                f"the track of {name!r:.40} lasts longer than the {MAX_DURATION_S:,.0f} s that a "
                "run can; give --duration"
            )
    nearest_m = min(np.linalg.norm(track.xy_m, axis=1).min() for track in tracks.values())
    if nearest_m > _OUT_OF_REACH_M:
        warn(f"{label}: no sample is within {nearest_m / 1000:.0f} km of the eNB; {advice()}")
    for name, track in tracks.items():
        metres = np.linalg.norm(np.diff(track.xy_m, axis=0), axis=1).sum()
        if metres and (kmh := 3600 * metres / np.ptp(track.time_ms)) > _FASTEST_KMH:
            warn(f"{label}: {name!r:.40} averages {kmh:,.0f} km/h; are the file's units right?")
            break
