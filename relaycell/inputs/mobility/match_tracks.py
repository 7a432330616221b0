"""Tracks meet UEs by name, and UEs start where their tracks do."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.channel.placement import Placement
from cellcore.channel.track import Track, Tracks
from cellcore.config.arrays import Bools, Floats
from cellcore.config.errors import InputError
from relaycell.inputs.names import clean_name
from relaycell.inputs.notes import warn
from relaycell.inputs.tables.table import MAX_COORDINATE_M

Named = dict[str, Track]
_SAME_PLACE_M = 1.0


def cues_on(named: Named) -> tuple[Placement, Tracks]:
    """With no table of UEs, each track is a CUE, served at first by the strongest relay."""
    count = len(named)
    ues = Placement(
        is_d2d=np.zeros(count, dtype=bool),
        tx_xy_m=np.array([track.xy_m[0] for track in named.values()]),
        rx_xy_m=np.zeros((count, 2)),
        relay_of=np.zeros(count, dtype=np.int64),
        names=tuple(clean_name(name, ue) for ue, name in enumerate(named, 1)),
    )
    return ues, tuple(named.values())


def meet(
    named: Named, names: Sequence[str] | None, count: int, persons: Collection[str], label: str
) -> Tracks:
    """Names that differ only in letter case, or in ns-2's prefix, meet if no others do.

    `persons` need no UE, as long as some track has one.
    """
    names = names or [f"ue-{ue}" for ue in range(1, count + 1)]
    exact, loose = defaultdict(list), defaultdict(list)
    for ue, name in enumerate(names):
        exact[name].append(ue)
        loose[_loosely(name)].append(ue)
    owners: dict[int, str] = {}
    left_out: list[str] = []
    for given in named:
        name = clean_name(given, 0)
        found = exact.get(name) or loose.get(_loosely(name), [])
        if not found and given in persons and len(left_out) + 1 < len(named):
            left_out.append(name)
            continue
        if not found:
            near = difflib.get_close_matches(name, names, 1)
            hint = f"is it {near[0]!r:.40}?" if near else f"the first UE is {names[0]!r:.40}"
            raise InputError(f"the track of {name!r:.40} has no UE of that name; {hint}")
        if found[1:]:
            raise InputError(
                f"the track of {name!r:.40} fits UE {found[0] + 1} and UE {found[1] + 1}; "
                "give them different names"
            )
        if (rival := owners.setdefault(found[0], given)) != given:
            raise InputError(f"{rival!r:.40} and {given!r:.40} are two tracks for one UE")
    if left_out:
        warn(
            f"{label}: persons with no UE of their name were left out ({len(left_out):,}, "
            f"such as {left_out[0]!r:.40})"
        )
    return tuple(named[owners[ue]] if ue in owners else None for ue in range(count))


def _loosely(name: str) -> str:
    return re.sub(r"^\$?node[-_ ]?\(?(.+?)\)?$", r"\1", name.casefold())


def started(ues: Placement, tracks: Tracks) -> Placement:
    tx_xy_m, rx_xy_m = _moved(ues.is_d2d, ues.tx_xy_m, ues.rx_xy_m, tracks)
    for ue in np.flatnonzero(~(np.abs([tx_xy_m, rx_xy_m]).max(axis=(0, 2)) <= MAX_COORDINATE_M)):
        name = ues.names[ue] if ues.names else f"ue-{ue + 1}"
        if np.isnan(tx_xy_m[ue]).any():
            raise InputError(f"{name!r:.40} has no track here, and no position in the table of UEs")
        raise InputError(
            f"the table of UEs puts {name!r:.40} more than {MAX_COORDINATE_M:,.0f} m from the eNB; "
            "its coordinates count from the eNB, unless enb_position_m is set"
        )
    return replace(ues, tx_xy_m=tx_xy_m, rx_xy_m=rx_xy_m)


def started_channel(channel: Channel, tracks: Tracks, label: str) -> Channel:
    if channel.series is not None:
        return channel  # which `build_cell` refuses, with the reason
    if channel.tx_xy_m is None or channel.rx_xy_m is None:
        raise InputError(
            "to move its UEs, the channel file must say where they and the relays are: "
            "add relay_xy_m, tx_xy_m and rx_xy_m"
        )
    tx_xy_m, rx_xy_m = _moved(channel.is_d2d, channel.tx_xy_m, channel.rx_xy_m, tracks)
    metres = np.linalg.norm(tx_xy_m - channel.tx_xy_m, axis=1)
    if metres.max() > _SAME_PLACE_M:
        warn(
            f"{label}: the track of UE {metres.argmax() + 1} starts {metres.max():,.0f} m from its "
            "place in the channel file, whose gains are taken to hold where the tracks start"
        )
    return replace(channel, tx_xy_m=tx_xy_m, rx_xy_m=rx_xy_m)


def _moved(
    is_d2d: Bools, tx_xy_m: Floats, rx_xy_m: Floats, tracks: Tracks
) -> tuple[Floats, Floats]:
    """A pair's receiver keeps its offset, unless it has a track of its own."""
    starts = np.array(
        [tx if track is None else track.xy_m[0] for tx, track in zip(tx_xy_m, tracks, strict=True)]
    )
    far = np.where(is_d2d[:, None], rx_xy_m + (starts - tx_xy_m), rx_xy_m)
    for ue, track in enumerate(tracks):
        if track is not None and track.receiver is not None and is_d2d[ue]:
            far[ue] = track.receiver.xy_m[0]
    return starts, far
