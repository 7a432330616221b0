"""The tracks of pairs' receivers, which are named after their pair: `car.rx` for `car`."""

from collections.abc import Collection
from dataclasses import replace

from cellcore.channel.gains import Channel
from cellcore.channel.placement import Placement
from cellcore.channel.track import Track, Tracks
from cellcore.config.errors import InputError
from relaycell.inputs.mobility.match_tracks import Named, meet

SUFFIX = ".rx"


def meet_both_ends(
    named: Named, ues: Placement | Channel, persons: Collection[str], label: str
) -> Tracks:
    """A pair with only its receiver's track has a transmitter that stands still for as long."""
    count, taken = len(ues.is_d2d), {name.casefold() for name in ues.names or ()}
    far = {name for name in named if name.endswith(SUFFIX) and name.casefold() not in taken}
    near = {name: track for name, track in named.items() if name not in far}
    tracks = list(meet(near, ues.names, count, persons, label))
    receivers = {name.removesuffix(SUFFIX): named[name] for name in sorted(far)}
    for ue, receiver in enumerate(meet(receivers, ues.names, count, (), label)):
        if receiver is None:
            continue
        if not ues.is_d2d[ue]:
            name = next(name for name, track in receivers.items() if track is receiver)
            raise InputError(
                f"{name + SUFFIX!r:.40} is a receiver's track, but {name!r:.40} is a CUE, "
                "whose receiver is the eNB"
            )
        own = tracks[ue]
        if own is None:
            # Gains without positions are refused when the UEs are moved to their tracks.
            xy_m = receiver.xy_m[:1] if ues.tx_xy_m is None else ues.tx_xy_m[ue : ue + 1]
            own = Track(receiver.time_ms, xy_m.repeat(len(receiver.time_ms), axis=0), receiver.gaps)
        tracks[ue] = replace(own, receiver=Track(receiver.time_ms, receiver.xy_m))
    return tuple(tracks)
