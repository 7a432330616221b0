"""Channels as .npz, .mat and HDF5 files, or as arrays in memory. docs/gains.md describes them."""

from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from cellcore.channel.association import strongest_relay
from cellcore.channel.gains import Channel, Positions
from cellcore.config.arrays import Floats
from cellcore.config.errors import InputError
from cellcore.config.per_ue import UE_SETTINGS
from relaycell.inputs import ue_settings
from relaycell.inputs.arrays.opening import Source, open_arrays
from relaycell.inputs.arrays.stored import Array
from relaycell.inputs.gains.axes import layouts
from relaycell.inputs.gains.finding import channel_arrays
from relaycell.inputs.gains.schema import AXES, POSITIONS, Remarks, refuse
from relaycell.inputs.gains.series import checked_series, with_series
from relaycell.inputs.gains.units import as_floats, power_gains
from relaycell.inputs.names import clean_name
from relaycell.inputs.notes import tell, warn

MAX_RATE_KBPS = 1e7
MAX_POSITION_M = 1e6
# It is given the numbers of UEs, relays and RBs, and whether the gains are a series.
SizeCheck = Callable[[int, int, int, bool], None]


def read_channel(
    source: Source, check_size: SizeCheck | None = None, strict: bool = False
) -> Channel:
    """Says in one line what it converted, and warns of what may not be meant.

    `strict` refuses a fault in the UEs' own settings.
    """
    remarks = Remarks()
    with _blaming(source):
        channel = _channel(_read(source, AXES, remarks, check_size), remarks, strict)
    if remarks.done:
        tell(f"{_label(source)}: {'; '.join(remarks.done)}")
    for doubt in remarks.doubts:
        warn(f"{_label(source)}: {doubt}")
    return channel


def read_positions(path: Path) -> Positions | None:
    """Only the positions in a channel file, whose gains can take gigabytes."""
    with _blaming(path):
        values = _read(path, ("is_d2d", *POSITIONS), Remarks())
        given = _positions({name: _real(name, array) for name, array in values.items()})
    return Positions(**given) if given else None


def write_channel(channel: Channel, file: IO[bytes]) -> None:
    arrays = {field.name: getattr(channel, field.name) for field in fields(channel)}
    if series := arrays.pop("series"):
        arrays |= {field.name: getattr(series, field.name) for field in fields(series)}
    np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


def _label(source: Source) -> str:
    return "channels" if isinstance(source, Mapping) else str(source)


@contextmanager
def _blaming(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f"{_label(source)}: {error}",)
        raise


def _read(
    source: Source, wanted: Container[str], remarks: Remarks, check_size: SizeCheck | None = None
) -> dict[str, Array]:
    """With their axes in the order of AXES. Every shape is checked before any gain is read."""
    with open_arrays(source) as variables:
        stored = checked_series(channel_arrays(variables, remarks), remarks)
        found = layouts(stored, remarks)
        if check_size is not None:
            hop = found["ue_to_relay"]
            ues, relays, rbs = (hop.shape[hop.order.index(axis)] for axis in range(3))
            check_size(ues, relays, rbs, "step_ms" in stored)
        return {
            name: layout.arranged(stored[name].read())
            for name, layout in found.items()
            if name in wanted
        }


def _channel(arrays: dict[str, Array], remarks: Remarks, strict: bool) -> Channel:
    names = arrays.pop("names", None)
    settings = {name: arrays.pop(name) for name in UE_SETTINGS if name in arrays}
    gains = {name: arrays.pop(name) for name in list(arrays) if "_to_" in name}
    values: dict[str, Any] = {name: _real(name, array) for name, array in arrays.items()}
    values = with_series(values | power_gains(gains, remarks), remarks)

    is_d2d = values["is_d2d"]
    refuse("is_d2d", is_d2d, ~np.isin(is_d2d, (0, 1)), "it must be 1 (a pair) or 0 (a CUE)")
    values["is_d2d"] = is_d2d.astype(bool)
    if (rates := values.get("rate_kbps")) is not None:
        wrong = (rates < 0) | (rates > MAX_RATE_KBPS)
        refuse("rate_kbps", rates, wrong, f"it must be 0 to {MAX_RATE_KBPS:,.0f}, or NaN")
    if names is not None:
        texts = [n.decode(errors="replace") if isinstance(n, bytes) else n for n in names.tolist()]
        values["names"] = tuple(clean_name(text, ue) for ue, text in enumerate(texts, 1))
    for name, array in settings.items():
        try:
            values[name] = ue_settings.from_array(name, array)
        except InputError as error:
            if strict:
                raise
            remarks.doubts.append(f"{error}; so that whole array is ignored")
    values |= _positions(values)
    relay_of = values.pop("relay_of", None)
    channel = Channel(relay_of=np.ones(len(is_d2d), np.int64), **values)
    _doubt_square(channel, remarks)
    return _associated(channel, relay_of, remarks)


def _real(name: str, array: Array) -> Floats:
    if array.dtype.kind == "c" and array.imag.any():
        raise InputError(f"{name} is complex, and must be real")
    return as_floats(array.real)


def _associated(channel: Channel, relay_of: Floats | None, remarks: Remarks) -> Channel:
    ids = list(range(1, channel.relays + 1))
    if relay_of is None:
        remarks.done.append("with no relay_of, gave each UE its strongest relay")
        return replace(channel, relay_of=strongest_relay(channel, ids))
    from_zero = "; ids count from 1, so add 1" if relay_of.min() == 0 else ""
    reason = f"the cell's relays are 1 to {channel.relays}{from_zero}"
    refuse("relay_of", relay_of, ~np.isin(relay_of, ids), reason)
    return replace(channel, relay_of=relay_of.astype(np.int64))


def _doubt_square(channel: Channel, remarks: Remarks) -> None:
    """Where the shapes cannot tell sender from receiver, the CUEs can: all have one receiver."""
    cues = np.flatnonzero(~channel.is_d2d)
    if channel.ues != channel.relays or len(cues) < 2:
        return
    as_read, turned = channel.relay_to_rx[:, cues], channel.relay_to_rx[cues]
    if (turned == turned[:1]).all() and not (as_read == as_read[:, :1]).all():
        remarks.doubts.append(
            "relay_to_rx was read as relays × UEs × RBs, but the CUEs' gains to the eNB agree "
            "along its first axis, so its axes may be swapped"
        )


def _positions(values: dict[str, Any]) -> dict[str, Floats]:
    """All three arrays or none. A CUE's receiver is the eNB, whatever the file says."""
    given = {name: values[name] for name in POSITIONS if name in values}
    if not given:
        return {}
    if "rx_xy_m" in given or not values["is_d2d"].any():
        pairs = values["is_d2d"][:, None]
        given["rx_xy_m"] = np.where(pairs, given.get("rx_xy_m", np.zeros(2)), 0.0)
    for name in POSITIONS:
        if name not in given:
            raise InputError(f"{name} is missing; give all of {', '.join(POSITIONS)}, or none")
        far = ~(np.abs(given[name]) <= MAX_POSITION_M)
        refuse(name, given[name], far, f"it must be within {MAX_POSITION_M:,.0f} m of the eNB")
    return given
