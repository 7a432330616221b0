"""The gains that a relay is given at the start of an epoch."""

from typing import Any

import numpy as np
from msgspec import UNSET

from cellcore.allocation.context import PlugInContext
from cellcore.allocation.interface import RelayView
from cellcore.config.options import Options
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.entries import check_entries, unpacked
from cellcore.protocol.messages import EpochStart
from relay_node.modes import Modes


class Measurements:
    """A relay's gains for one epoch. Raises BadFrame unless the message's parts fit each other."""

    def __init__(self, start: EpochStart, relay_id: int) -> None:
        self._start, self._relay_id = start, relay_id
        self.options = Options(start.options or {})
        self.memory: dict[Any, Any] = {}  # of the plug-in, as the epoch finds it
        cell, own = len(start.relay_of), len(start.ues)
        mine = {ue for ue, relay in enumerate(start.relay_of, 1) if relay == relay_id}
        part = start.plug_in
        feedback: list[list[Any]] = (
            [part.carried_bits, part.dropped_bits, part.delay_mean_ms] if part else []
        )
        if not (
            relay_id in start.members
            and len(start.colours) == len(start.members)
            and max(*start.members, *start.relay_of, 1) <= start.relays
            and len(start.is_d2d) == cell
            and all(len(each) == own for each in (start.tickets, *feedback))
            and start.ues == sorted(mine.intersection(start.ues))
        ):
            raise BadFrame("malformed", "the lists of an epoch's start do not fit each other")
        self._feedback = np.array(feedback, dtype=float)  # nil becomes NaN
        check_entries(start.last, mine, start.rbs)
        self._ues_to_me = unpacked("ues_to_me", start.ues_to_me, (cell, start.rbs))
        self._me_to_receivers = unpacked(
            "me_to_receivers", start.me_to_receivers, (cell, start.rbs)
        )
        self._to_relays = unpacked(
            "my_ues_to_relays", start.my_ues_to_relays, (own, start.relays, start.rbs)
        )
        self._from_relays = unpacked(
            "relays_to_my_receivers", start.relays_to_my_receivers, (start.relays, own, start.rbs)
        )
        self.modes = None if start.sidelinks is UNSET else Modes(start, start.sidelinks)

    def view(self, requirement_bps: dict[int, float], *key: int) -> RelayView:
        """The view for the UEs that have these requirements. A key gives it another generator."""
        start = self._start
        rows = [row for row, ue in enumerate(start.ues) if ue in requirement_bps]
        ue_ids = [start.ues[row] for row in rows]
        return RelayView(
            relay_id=self._relay_id,
            radio=start.radio,
            tuning=start.tuning,
            ue_ids=np.array(ue_ids, dtype=np.int64),
            requirement_bps=np.array([requirement_bps[ue] for ue in ue_ids], dtype=float),
            relay_of=np.array(start.relay_of, dtype=np.int64),
            is_d2d=np.array(start.is_d2d, dtype=bool),
            ues_to_me=self._ues_to_me,
            me_to_receivers=self._me_to_receivers,
            my_ues_to_relays=self._to_relays[rows],
            relays_to_my_receivers=self._from_relays[:, rows],
            backlog_bits=np.zeros(len(rows)),
            options=self.options,
            epoch=start.epoch,
            context=self._context(rows, key),
            sidelinks=None if self.modes is None else self.modes.of(rows),
        )

    def _context(self, rows: list[int], more: tuple[int, ...]) -> PlugInContext | None:
        if (part := self._start.plug_in) is UNSET:
            return None
        key = part.seed, self._relay_id, self._start.epoch, *more
        return PlugInContext(key, self.memory, self._feedback[:, rows])
