"""The few keys that a report needs of every epoch, read many times as fast as the whole model."""

from functools import reduce
from operator import or_
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import msgspec

from cellcore.scoring.result import FORMAT, Audit, Epoch, Flow, Record, Ue

# Of any other record, all keys are read.
_KEYS: dict[type[Record], str] = {
    Epoch: "epoch converged rounds summary audit ues relays events start_ms decided_ms end_ms "
    "above_limit_share flows options_read",
    Ue: "id kind present offered_bits carried_bits dropped_bits delay_bins delay_counts x_m y_m "
    "relay rbs served requirement_bps planned_bps delivered_bps queued_bits relay_queued_bits "
    "on_time_packets late_packets overdue_packets granted_rbs mode rx_x_m rx_y_m",
    Flow: "id handovers switches",
    Audit: "clean peak_power_w peak_relay_power_w",
}


def _lean(kind: Any, *more: tuple[str, Any, Any]) -> Any:
    """A type of the result's model, with plain structs in the place of its records."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _lean(parts[0])
    if origin in (Union, UnionType):
        return reduce(or_, map(_lean, parts))
    if origin in (list, dict):
        return origin[tuple(map(_lean, parts))]
    if origin is not None or not issubclass(kind, Record):
        return kind
    fields: list[Any] = [*more]
    for name in _KEYS[kind].split() if kind in _KEYS else kind.model_fields:
        field = kind.model_fields[name]
        default = () if field.is_required() else (field.get_default(call_default_factory=True),)
        fields.append((name, _lean(field.annotation), *default))
    return msgspec.defstruct(kind.__name__, fields, kw_only=True, gc=False)


_DECODER = msgspec.json.Decoder(_lean(Epoch, ("format", Literal[FORMAT], FORMAT)))


def skim(line: bytes) -> Epoch | None:
    """It passes for an epoch as far as those keys go. None if the line is damaged."""
    try:
        epoch: Epoch = _DECODER.decode(line)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    return epoch
