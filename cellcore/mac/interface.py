"""What a scheduler is given and what it returns. One instance serves one relay for a whole run."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.options import Options
from cellcore.config.rules import Radio
from cellcore.phy.link import rb_rate_bps

#: One RB in one subframe: the row of its UE, and the powers of both hops.
GRANT = np.dtype([("row", np.int64), ("rb", np.int64), ("hop1_w", float), ("hop2_w", float)])

# The arrays of one subframe, as kernels take them.
Grants = Annotated[NDArray[np.void], "grant", GRANT]  # in the order in which they were made
Waiting = Annotated[Floats, "part ue"]  # the backlog and the age; both 0 where there is no backlog
ByRb = Annotated[Floats, "ue rb"]
ByHop = Annotated[Floats, "hop ue rb"]


@dataclass(frozen=True, eq=False)
class SchedulerView:
    """What a relay knows beside its reports. It is new in each epoch, as UEs come and go.

    `ue` runs over the relay's own UEs, and `any_ue` over the cell's. Gains are before fading.
    """

    relay_id: int
    radio: Radio
    ue_ids: Ints  # [ue]
    deadline_ms: Floats  # [ue]
    is_d2d: Bools  # [any_ue]
    my_ues_to_relays: Floats  # [ue, relay]
    me_to_receivers: Floats  # [any_ue]
    notes: Mapping[int, Mapping[str, Floats]]  # the latest of the other relays' schedulers, by id
    options: Options = field(default_factory=Options)  # the scenario's `scheduler_options`
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    my_ues_to_receivers: Floats | None = None  # [ue, any_ue] only where pairs may go direct
    direct_rows: frozenset[int] = frozenset()

    @property
    def direct(self) -> Bools:
        """[ue] Whether it is a direct pair, which sends on both hops and gets the sum of them."""
        return np.array([row in self.direct_rows for row in range(len(self.ue_ids))], bool)

    def __deepcopy__(self, memo: dict[int, Any]) -> "SchedulerView":
        """Only these two change with use."""
        return replace(self, options=deepcopy(self.options, memo), rng=deepcopy(self.rng, memo))


class Reports(NamedTuple):
    """What the channel reports promise for some subframes, each from its own, older, report."""

    interference_w: Floats  # [subframe, 1 + ue, rb] with the noise, at the relay and receivers
    sinr_per_w: Floats  # [subframe, hop, ue, rb]
    ceiling_w: Floats  # [subframe, hop, ue, rb]; 0 on an RB that the relay does not hold
    sinr: Floats  # [subframe, ue, rb] of the weaker hop, at the ceilings


class Subframe:
    """One millisecond as a scheduler sees it. All of it is `feedback_delay_ms` old.

    Arrays run over the relay's UEs, in the order of `view.ue_ids`.
    """

    __slots__ = ("_ceiling_w", "_heard_w", "_sinr", "_sinr_per_w", "_waiting", "time_ms", "view")

    def __init__(
        self, view: SchedulerView, time_ms: int, waiting: Waiting, reports: tuple[Floats, ...]
    ) -> None:
        """`reports` is this subframe's part of each array of `Reports`."""
        self.view, self.time_ms, self._waiting = view, time_ms, waiting
        self._heard_w, self._sinr_per_w, self._ceiling_w, self._sinr = reports

    @property
    def backlog_bits(self) -> Floats:
        """[ue] In both queues, less what the grants since the report are expected to carry."""
        return self._waiting[0, :].copy()

    @property
    def age_ms(self) -> Floats:
        """[ue] Of the oldest packet in the report; 0 with no backlog."""
        return self._waiting[1, :].copy()

    @property
    def deadline_ms(self) -> Floats:
        """[ue]"""
        return self.view.deadline_ms

    @property
    def bits(self) -> Floats:
        """[ue, rb] What each RB is expected to carry through both hops, at the power ceilings."""
        radio, rows = self.view.radio, sorted(self.view.direct_rows)
        bits = rb_rate_bps(self._sinr, radio) / 1000
        if rows:
            sinr = (self.sinr_per_w * self.ceiling_w)[:, rows]
            bits[rows] = rb_rate_bps(sinr, radio).sum(axis=0) / 1000
        return bits

    @property
    def sinr_per_w(self) -> Floats:
        """[hop, ue, rb] Expected from the reported gain and the recent mean of the interference."""
        return self._sinr_per_w.copy()

    @property
    def ceiling_w(self) -> Floats:
        """[hop, ue, rb] The most that the UE, and the relay for it, may send."""
        return self._ceiling_w.copy()


class Scheduler(ABC):
    """Decides who gets each of one relay's RBs, in each millisecond in which a UE has data."""

    #: Whether it can schedule direct pairs.
    direct_pairs: ClassVar[bool] = False

    @abstractmethod
    def schedule(self, subframe: Subframe) -> ArrayLike | tuple[ArrayLike, ArrayLike, ArrayLike]:
        """Return [rb] the index of each RB's UE, or −1 to leave it silent.

        To send below the ceilings, return that with the UEs' powers [rb] and the relay's [rb].
        """

    def note(self) -> Mapping[str, ArrayLike]:
        """Vectors for the other relays' schedulers. They go over X2 at the start of each epoch."""
        return {}
