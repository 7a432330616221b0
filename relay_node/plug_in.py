"""Runs an allocator, which may be a user's, and checks what it returns."""

import math
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from cellcore.allocation.interface import Allocator, Turn
from cellcore.errors import CellError
from cellcore.radio.arrays import Floats
from cellcore.radio.powers import Allocation

LARGEST = 1e12


class PlugIn:
    """One allocator instance, made in its first turn. Every fault becomes a CellError."""

    def __init__(self, kind: type[Allocator]) -> None:
        self._kind = kind
        self._allocator: Allocator | None = None

    def allocate(self, turn: Turn) -> Allocation:
        who = f"the allocator {self._kind.__name__}"
        try:
            if self._allocator is None:
                self._allocator = self._kind(turn.view)
            returned = self._allocator.allocate(turn)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = frames[min(1, len(frames) - 1)]
            own = [frame for frame in frames if frame.filename == place.filename][-1]
            raise CellError(
                f"{who} raised {type(error).__name__} in round {turn.round} "
                f"({Path(own.filename).name}, line {own.lineno}): {error}"
            ) from error
        try:
            return _checked(returned, turn.view.hop1_gain.shape)
        except (ValueError, TypeError, AttributeError) as error:
            raise CellError(f"{who} returned a bad result in round {turn.round}: {error}") from None


def _checked(returned: object, shape: tuple[int, ...]) -> Allocation:
    """A copy made of plain, finite values. Limits are not checked here: that is the audit's job."""
    if not isinstance(returned, Allocation):
        raise TypeError(f"it is a {type(returned).__name__}, and must be a relaycell.Allocation")

    def matrix(name: str) -> Floats:
        values = _real(name, getattr(returned, name))
        if values.shape != shape:
            raise ValueError(f"{name} has the shape {values.shape}, and must be [ue, rb] = {shape}")
        if not ((values >= 0) & (values <= LARGEST)).all():
            raise ValueError(f"{name} must lie between 0 and {LARGEST:g}")
        return values

    figures = {_key(name): float(value) for name, value in returned.figures.items()}
    if not all(map(math.isfinite, figures.values())):
        raise ValueError("figures holds NaN or infinity")
    return Allocation(
        power_w=matrix("power_w"),
        relay_power_w=matrix("relay_power_w"),
        share=None if returned.share is None else matrix("share"),
        note={_key(k): _real(f"note[{k!r}]", v).ravel() for k, v in returned.note.items()},
        figures=figures,
        settled=None if returned.settled is None else bool(returned.settled),
    )


def _real(name: str, given: Any) -> Floats:
    if np.iscomplexobj(given):
        raise TypeError(f"{name} is complex")
    values = np.array(given, dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return values


def _key(name: object) -> str:
    if not (isinstance(name, str) and name.isprintable() and len(name) <= 60):
        raise TypeError(f"the key {name!r:.80} must be text of at most 60 characters")
    return name
