"""A channel: the gains of every link of a cell with K UEs, L relays and N RBs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellcore.config.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class GainSeries:
    """A user's own gains over time. Each step holds until the next."""

    step_ms: float
    ue_to_relay: Floats  # [ue, relay, rb, step]
    relay_to_rx: Floats  # [relay, ue, rb, step]

    @property
    def duration_s(self) -> float:
        return self.step_ms * int(self.ue_to_relay.shape[3]) / 1000


@dataclass(frozen=True, eq=False)
class Channel:
    """Linear power gains, and what else is known of the UEs. Ids count from 1, indices from 0."""

    relay_of: Ints  # [ue] id of the serving relay
    is_d2d: Bools  # [ue]
    ue_to_relay: Floats  # [ue, relay, rb]
    relay_to_rx: Floats  # [relay, ue, rb]; a CUE's receiver is the eNB
    ue_to_rx: Floats | None = None  # [ue, ue, rb]

    # The gains without fading, round which they move from epoch to epoch.
    mean_ue_to_relay: Floats | None = None  # [ue, relay]
    mean_relay_to_rx: Floats | None = None  # [relay, ue]
    mean_ue_to_rx: Floats | None = None  # [ue, ue]

    relay_xy_m: Floats | None = None  # [relay, 2]; the eNB is at the origin
    tx_xy_m: Floats | None = None  # [ue, 2]
    rx_xy_m: Floats | None = None  # [ue, 2]
    names: tuple[str, ...] | None = None  # [ue]
    rate_kbps: Floats | None = None  # [ue]; NaN where the scenario's requirement applies
    series: GainSeries | None = None  # its first step is the gains above
    traffic: tuple[str, ...] | None = None  # [ue] its kind; empty where the scenario's applies
    deadline_ms: Floats | None = None  # [ue]; NaN likewise
    d2d_mode: tuple[str, ...] | None = None  # [ue] empty likewise

    @property
    def ues(self) -> int:
        return int(self.ue_to_relay.shape[0])

    @property
    def relays(self) -> int:
        return int(self.ue_to_relay.shape[1])

    @property
    def rbs(self) -> int:
        return int(self.ue_to_relay.shape[2])

    def mean(self, name: str) -> Floats:
        """One array of gains without its fading: as recorded, or else averaged over the RBs."""
        recorded: Floats | None = getattr(self, f"mean_{name}")
        return getattr(self, name).mean(axis=2) if recorded is None else recorded

    def requirement_bps(self, cue_kbps: float, d2d_kbps: float) -> Floats:
        kbps = np.where(self.is_d2d, d2d_kbps, cue_kbps)
        if self.rate_kbps is not None:
            kbps = np.where(np.isnan(self.rate_kbps), kbps, self.rate_kbps)
        return 1000.0 * kbps


class Positions(NamedTuple):
    """The places of a cell's relays, transmitters and receivers."""

    relay_xy_m: Floats  # [relay, 2]
    tx_xy_m: Floats  # [ue, 2]
    rx_xy_m: Floats  # [ue, 2]


def positions_of(channel: Channel) -> Positions | None:
    if channel.relay_xy_m is None or channel.tx_xy_m is None or channel.rx_xy_m is None:
        return None
    return Positions(channel.relay_xy_m, channel.tx_xy_m, channel.rx_xy_m)
