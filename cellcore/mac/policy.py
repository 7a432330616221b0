"""A scheduler as the MAC calls it. A user's is checked, and each of its faults gets one line."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from cellcore.config.errors import CellError
from cellcore.config.plug_ins import describe_fault
from cellcore.mac.granting import Granting
from cellcore.mac.interface import GRANT, Grants, Scheduler, Subframe

MAX_NOTE_NUMBERS = 100_000
_ROUNDING = 1 + 1e-9


class Policy(ABC):
    """What the MAC needs of a scheduler. Built-in ones leave their loops to kernels."""

    is_plug_in = False  # a user's code may be slow, so a relay runs it beside its heartbeat
    direct_pairs = True

    @abstractmethod
    def grants(self, subframe: Subframe, granting: Granting) -> Grants: ...

    def note(self) -> dict[str, list[float]]:
        return {}


class PlugInScheduler(Policy):
    """A user's `Scheduler`."""

    is_plug_in = True

    def __init__(self, kind: type[Scheduler]) -> None:
        self._kind = kind
        self._scheduler: Scheduler = self._guarded("as it was made", kind)

    def __deepcopy__(self, memo: dict[int, Any]) -> "PlugInScheduler":
        twin = object.__new__(PlugInScheduler)
        twin._kind, when = self._kind, "as its state was copied for an epoch"
        twin._scheduler = self._guarded(when, lambda: deepcopy(self._scheduler, memo))
        return twin

    def grants(self, subframe: Subframe, granting: Granting) -> Grants:
        when = f"at {subframe.time_ms} ms"
        returned = self._guarded(when, lambda: self._scheduler.schedule(subframe))
        try:
            return _checked(returned, subframe)
        except ValueError as error:
            who = f"the scheduler {self._kind.__name__}"
            raise CellError(f"{when}, {who} returned a bad result: {error}") from None

    def note(self) -> dict[str, list[float]]:
        note: dict[str, list[float]] = self._guarded("in its note", self._plain_note)
        return note

    def _plain_note(self) -> dict[str, list[float]]:
        note = self._scheduler.note()
        if not isinstance(note, Mapping) or not all(map(_is_name, note)):
            raise TypeError("a note is a dict whose keys are text of at most 60 characters")
        vectors = {name: np.asarray_chkfinite(value, float).ravel() for name, value in note.items()}
        if sum(vector.size for vector in vectors.values()) > MAX_NOTE_NUMBERS:
            raise ValueError(f"a note holds at most {MAX_NOTE_NUMBERS:,} numbers")
        return {name: vector.tolist() for name, vector in vectors.items()}

    def _guarded(self, when: str, action: Callable[[], Any]) -> Any:
        try:
            return action()
        except (Exception, SystemExit) as error:
            fault = describe_fault(error, self._kind.__module__)
            raise CellError(
                f"{when}, the scheduler {self._kind.__name__} raised {fault}"
            ) from error


def _is_name(key: object) -> bool:
    return isinstance(key, str) and key.isprintable() and len(key) <= 60


def _checked(returned: Any, subframe: Subframe) -> Grants:
    ceiling_w = subframe._ceiling_w
    _, ues, rbs = ceiling_w.shape
    with_powers = isinstance(returned, tuple) and len(returned) == 3 and np.ndim(returned[0]) == 1
    rows = _per_rb("the UEs", returned[0] if with_powers else returned, rbs)
    for rb in np.flatnonzero(~np.isin(rows, np.arange(-1, ues)))[:1]:
        raise ValueError(
            f"it gives RB {rb} to {rows[rb]:g}; give a UE's index, from 0 to {ues - 1}, or −1"
        )
    used = np.flatnonzero(rows >= 0)
    owners = rows[used].astype(int)
    power_w = most_w = ceiling_w[:, owners, used]
    if with_powers:
        power_w = np.array([_per_rb("the powers", each, rbs)[used] for each in returned[1:]])
        for hop, at in np.argwhere(~((power_w >= 0) & (power_w <= most_w * _ROUNDING)))[:1]:
            raise ValueError(
                f"hop {hop + 1} of RB {used[at]} gets {power_w[hop, at]:.3g} W, and must get "
                f"from 0 to its ceiling of {most_w[hop, at]:.3g} W"
            )
    grants = np.empty(len(used), GRANT)
    grants["row"], grants["rb"], grants["hop1_w"], grants["hop2_w"] = owners, used, *power_w
    return grants[power_w.any(axis=0)]


def _per_rb(name: str, given: Any, rbs: int) -> Any:
    try:
        values = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, one for each RB") from None
    if values.shape != (rbs,):
        raise ValueError(f"{name} have the shape {values.shape}, and must be [rb] = ({rbs},)")
    return values
