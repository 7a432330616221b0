"""A relay's part in mode selection: its reports of the links between UEs, and its choice."""

from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from cellcore.allocation.interface import RelayView
from cellcore.allocation.mode_selection import best_modes
from cellcore.allocation.registry import Scheme, refuse_direct_pairs
from cellcore.allocation.sidelinks import MeanGains, Sidelinks
from cellcore.config.arrays import Bools
from cellcore.config.errors import CellError
from cellcore.config.plug_ins import describe_fault
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.entries import unpacked
from cellcore.protocol.events import Compute
from cellcore.protocol.messages import EpochStart, SidelinkStart
from relay_node.steps import Step


class Modes:
    """The modes of a relay's UEs in one epoch. Raises BadFrame unless the message's parts fit."""

    def __init__(self, start: EpochStart, part: SidelinkStart) -> None:
        cell, own, relays = len(start.relay_of), len(start.ues), start.relays
        if not len(part.modes) == len(part.was_direct) == len(part.requirement_bps) == own:
            raise BadFrame("malformed", "the lists of `sidelinks` are not of the relay's UEs")
        shapes = (cell,), (cell,), (own, relays), (relays, own), (own, cell), (cell, own)
        self._start = start
        self.requirement_bps = dict(zip(start.ues, part.requirement_bps, strict=True))
        self._known = Sidelinks(
            unpacked("my_ues_to_receivers", part.my_ues_to_receivers, (own, cell, start.rbs)),
            unpacked("ues_to_my_receivers", part.ues_to_my_receivers, (cell, own, start.rbs)),
            MeanGains(*map(partial(unpacked, "mean"), part.mean, shapes)),
            free=np.array([mode == "best" for mode in part.modes], bool),
            was_direct=np.array([was is True for was in part.was_direct], bool),
            was_relayed=np.array([was is False for was in part.was_direct], bool),
            hysteresis_db=part.hysteresis_db,
            direct=np.array([mode == "direct" for mode in part.modes], bool),
        )

    @property
    def direct(self) -> list[int]:
        """The ids of the pairs that are direct."""
        return [self._start.ues[row] for row in np.flatnonzero(self._known.direct)]

    def of(self, rows: list[int]) -> Sidelinks:
        """For a view of some of the relay's UEs."""
        known, mean = self._known, self._known.mean
        mean = mean._replace(
            my_ues_to_relays=mean.my_ues_to_relays[rows],
            relays_to_my_receivers=mean.relays_to_my_receivers[:, rows],
            my_ues_to_receivers=mean.my_ues_to_receivers[rows],
            ues_to_my_receivers=mean.ues_to_my_receivers[:, rows],
        )
        direct = known.direct[rows]
        direct.flags.writeable = False
        return known._replace(
            my_ues_to_receivers=known.my_ues_to_receivers[rows],
            ues_to_my_receivers=known.ues_to_my_receivers[:, rows],
            mean=mean,
            free=known.free[rows],
            was_direct=known.was_direct[rows],
            was_relayed=known.was_relayed[rows],
            direct=direct,
        )

    def choose(self, scheme: Scheme, view: RelayView) -> Generator[Step, Any, None]:
        """`view` is of all the relay's UEs."""
        known = self._known
        if known.free.any():
            chosen = yield Compute(partial(_chosen, scheme, view, self._start.allocator))
            self._known = known._replace(direct=np.where(known.free, chosen, known.direct))
        else:
            yield Compute(partial(_check_opted_in, scheme, self._start.allocator))


def _check_opted_in(scheme: Scheme, name: str) -> None:
    if not scheme.direct_pairs:
        raise refuse_direct_pairs(name)


def _chosen(scheme: Scheme, view: RelayView, name: str) -> Bools:
    """[ue] By the allocator's own rule, if it has one."""
    _check_opted_in(scheme, name)
    who = f"in choose_modes, the allocator {scheme.__name__}"
    try:
        returned = scheme.choose_modes(view)
        chosen = None if returned is None else np.asarray(returned)
    except (Exception, SystemExit) as error:
        raise CellError(f"{who} raised {describe_fault(error, scheme.__module__)}") from error
    if chosen is None:
        return best_modes(view)
    if chosen.shape != view.ue_ids.shape or chosen.dtype != bool:
        raise CellError(
            f"{who} returned a bad result: it must be None, or True or False for each of the "
            f"relay's {len(view.ue_ids)} UEs"
        )
    return chosen
