"""Runs an allocator, which may be a user's, and checks what it returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cellcore.allocation.interface import Allocator, Turn
from cellcore.config.arrays import Floats
from cellcore.config.errors import CellError
from cellcore.config.plug_ins import describe_fault
from cellcore.phy.powers import Allocation

LARGEST = 1e12
MAX_KEYS = 100
MAX_NOTE_NUMBERS = 1_000_000  # at 9 bytes each, an X2 update still fits in a frame


class PlugIn:
    """One allocator instance, made in its first turn. Every fault becomes a CellError."""

    def __init__(self, kind: type[Allocator]) -> None:
        self._kind = kind
        self._allocator: Allocator | None = None

    def allocate(self, turn: Turn) -> Allocation:
        who = f"the allocator {self._kind.__name__}"
        _protect(turn)
        try:
            if self._allocator is None:
                self._allocator = self._kind(turn.view)
            returned = self._allocator.allocate(turn)
        except (Exception, SystemExit) as error:
            fault = describe_fault(error, self._kind.__module__)
            raise CellError(f"in round {turn.round}, {who} raised {fault}") from error
        try:
            marked = getattr(returned, "direct", None)
            if marked is not None and not np.array_equal(marked, turn.view.direct):
                raise ValueError("modes hold for the epoch; choose them in choose_modes")
            return _checked(returned, turn.view.hop1_gain.shape)
        except (ValueError, TypeError) as error:
            raise CellError(
                f"in round {turn.round}, {who} returned a bad result: {error}"
            ) from None


def _protect(turn: Turn) -> None:
    """Make read-only the arrays that the relay itself reads again after the turn."""
    view = turn.view
    own = [view.hop1_gain, view.hop2_gain, turn.hop1_sinr_per_w, turn.hop2_sinr_per_w]
    for value in (*own, *vars(view).values(), *vars(turn.last).values()):
        if isinstance(value, np.ndarray):
            value.flags.writeable = False


def _checked(returned: object, shape: tuple[int, ...]) -> Allocation:
    """A copy made of plain, finite values. Limits are not checked here: that is the audit's job."""
    if not isinstance(returned, Allocation):
        kind = "None" if returned is None else f"of the type {type(returned).__name__}"
        raise TypeError(f"it is {kind}, and must be a relaycell.Allocation")

    def matrix(name: str) -> Floats:
        values = _real(name, getattr(returned, name))
        if values.shape != shape:
            raise ValueError(f"{name} has the shape {values.shape}, and must be [ue, rb] = {shape}")
        if not ((values >= 0) & (values <= LARGEST)).all():
            raise ValueError(f"{name} must lie between 0 and {LARGEST:g}")
        return values

    note, figures = _named("note", returned.note), _named("figures", returned.figures)
    if (size := sum(values.size for values in note.values())) > MAX_NOTE_NUMBERS:
        raise ValueError(f"note holds {size:,} numbers, and the limit is {MAX_NOTE_NUMBERS:,}")
    for name, values in figures.items():
        if values.size != 1:
            raise ValueError(f"figures[{name!r}] must be one number")
    if not isinstance(returned.settled, bool | np.bool_ | None):
        raise TypeError("settled must be True, False or None")
    return Allocation(
        power_w=matrix("power_w"),
        relay_power_w=matrix("relay_power_w"),
        share=None if returned.share is None else matrix("share"),
        note=note,
        figures={name: values.item() for name, values in figures.items()},
        settled=None if returned.settled is None else bool(returned.settled),
    )


def _named(field: str, given: object) -> dict[str, Floats]:
    if not isinstance(given, Mapping) or len(given) > MAX_KEYS:
        raise TypeError(f"{field} must be a dict of at most {MAX_KEYS} entries")
    for key in given:
        if not (isinstance(key, str) and key.isprintable() and len(key) <= 60):
            raise TypeError(f"the key {key!r:.80} of {field} must be text of at most 60 characters")
    return {str(key): _real(f"{field}[{key!r}]", value).ravel() for key, value in given.items()}


def _real(name: str, given: Any) -> Floats:
    try:
        values = np.asarray(given).astype(float, casting="same_kind")
    except (ValueError, TypeError):
        raise TypeError(f"{name} must be an array of real numbers") from None
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return values
