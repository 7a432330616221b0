"""What a timed run has carried up to one epoch: the sums that every view of it shares."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from cellcore.config.arrays import Floats, Ints
from cellcore.scoring.record import jain_index
from cellcore.scoring.result import Epoch
from relaycell.phrases import percent

SATISFIED_SHARE = 0.98  # of its packets on time


def ratio(above: ArrayLike, below: ArrayLike, otherwise: float = np.nan) -> Floats:
    above, below = np.broadcast_arrays(above, below)
    quotient = np.full(above.shape, otherwise, dtype=float)
    np.divide(above, below, out=quotient, where=below > 0)
    return quotient


@dataclass(frozen=True, eq=False)
class Flows:
    """Arrays are [ue], and count from the start of the run. A delay is NaN without a packet."""

    end_ms: int  # up to when
    offered_bits: Ints
    carried_bits: Ints
    dropped_bits: Ints
    queued_bits: Ints
    delay_mean_ms: Floats
    delay_p95_ms: Floats
    handovers: Ints
    ue_energy_j: Floats  # NaN in a run of an earlier release
    relay_energy_j: Floats
    on_time_share: Floats  # NaN where no packet was due, or the run did not count them
    blocks: Floats  # NaN without HARQ
    block_errors: Floats
    retransmissions: Floats
    switches: Ints  # between direct and relayed
    discovered_ms: Floats  # NaN until a pair's beacon is heard

    @classmethod
    def of(cls, epoch: Epoch) -> Self:
        flows = epoch.flows
        assert flows is not None
        return cls(
            end_ms=epoch.end_ms or 0,
            offered_bits=np.array([flow.offered_bits for flow in flows]),
            carried_bits=np.array([flow.carried_bits for flow in flows]),
            dropped_bits=np.array([flow.dropped_bits for flow in flows]),
            queued_bits=np.array([ue.queued_bits for ue in epoch.ues]),
            delay_mean_ms=np.array([flow.delay_mean_ms for flow in flows], dtype=float),
            delay_p95_ms=np.array([flow.delay_p95_ms for flow in flows], dtype=float),
            handovers=np.array([flow.handovers for flow in flows]),
            ue_energy_j=np.array([flow.ue_energy_j for flow in flows], dtype=float),
            relay_energy_j=np.array([flow.relay_energy_j for flow in flows], dtype=float),
            on_time_share=np.array([flow.on_time_share for flow in flows], dtype=float),
            blocks=np.array([flow.blocks for flow in flows], dtype=float),
            block_errors=np.array([flow.block_errors for flow in flows], dtype=float),
            retransmissions=np.array([flow.retransmissions for flow in flows], dtype=float),
            switches=np.array([flow.switches or 0 for flow in flows]),
            discovered_ms=np.array([flow.discovered_ms for flow in flows], dtype=float),
        )

    @property
    def offered_bps(self) -> Floats:
        return ratio(1000 * self.offered_bits, self.end_ms, 0.0)

    @property
    def carried_bps(self) -> Floats:
        return ratio(1000 * self.carried_bits, self.end_ms, 0.0)

    @property
    def dropped_share(self) -> Floats:
        """NaN where nothing was offered."""
        return ratio(self.dropped_bits, self.offered_bits)


class Totals(NamedTuple):
    """Over the whole cell. Shares are of the offered bits, and NaN if there are none."""

    offered_bps: float
    carried_bps: float
    carried_share: float
    dropped_share: float
    queued_share: float
    delay_mean_ms: float  # the UEs' means, weighted by their carried bits
    handovers: int
    # Over the UEs whose share on time is known, and NaN if there are none.
    on_time_share: float  # their mean
    satisfied_share: float
    jain_index: float  # of carried over offered, for the UEs that offered anything

    @classmethod
    def of(cls, flows: Flows) -> Self:
        offered, carried = flows.offered_bits.sum(), flows.carried_bits.sum()
        on_time = flows.on_time_share[~np.isnan(flows.on_time_share)]
        jain = jain_index(ratio(flows.carried_bits, flows.offered_bits)[flows.offered_bits > 0])
        return cls(
            offered_bps=float(flows.offered_bps.sum()),
            carried_bps=float(flows.carried_bps.sum()),
            carried_share=float(ratio(carried, offered)),
            dropped_share=float(ratio(flows.dropped_bits.sum(), offered)),
            queued_share=float(ratio(flows.queued_bits.sum(), offered)),
            delay_mean_ms=float(
                ratio(np.nansum(flows.delay_mean_ms * flows.carried_bits), carried)
            ),
            handovers=int(flows.handovers.sum()),
            on_time_share=float(ratio(on_time.sum(), len(on_time))),
            satisfied_share=float(ratio((on_time >= SATISFIED_SHARE).sum(), len(on_time))),
            jain_index=np.nan if jain is None else jain,
        )


def rates_between(earlier: Flows | None, later: Flows) -> tuple[Floats, Floats]:
    """Each UE's offered and carried bit/s. With no `earlier`, since the start."""
    if earlier is None:
        return later.offered_bps, later.carried_bps
    span_s = (later.end_ms - earlier.end_ms) / 1000
    return (
        ratio(later.offered_bits - earlier.offered_bits, span_s, 0.0),
        ratio(later.carried_bits - earlier.carried_bits, span_s, 0.0),
    )


def satisfied(flows: Flows) -> str:
    """As in "23 of 24". Empty if no UE's share on time is known."""
    known = flows.on_time_share[~np.isnan(flows.on_time_share)]
    return f"{(known >= SATISFIED_SHARE).sum():,} of {len(known):,}" * bool(len(known))


def timeliness(flows: Flows) -> str:
    return satisfied(flows) and (
        f"{percent(Totals.of(flows).on_time_share, 1)} of a UE's packets on average; "
        f"{satisfied(flows)} UEs are satisfied, with {percent(SATISFIED_SHARE)} or more"
    )


def carried_fairness(flows: Flows) -> str:
    jain = Totals.of(flows).jain_index
    return "" if math.isnan(jain) else f"Jain's index of carried over offered is {jain:.3f}"
