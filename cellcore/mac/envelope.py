"""The envelope: what an allocator's plan leaves to the scheduler."""

from typing import NamedTuple

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.mac.interface import SchedulerView
from cellcore.phy.limits import TINY, relay_share_w
from cellcore.phy.powers import Allocation


class Envelope(NamedTuple):
    """The most that may be sent on each RB, before the interference limits are applied."""

    power_w: Floats  # [ue, rb]
    relay_power_w: Floats  # [rb], or with direct pairs [ue, rb]


def whole_band(view: SchedulerView, rbs: int) -> Envelope:
    """Every RB, up to the power limits."""
    power_w = np.full((len(view.ue_ids), rbs), view.radio.ue_power_w)
    return Envelope(power_w, np.full(rbs, relay_share_w(rbs, view.radio)))


def envelope_of(plan: Allocation, view: SchedulerView) -> Envelope:
    """The plan's RBs and hop 2 powers. On hop 1, any UE may cause as much mean interference at each
    other relay as the planned one does."""
    planned_w, relay_power_w = plan.mean_powers_w()
    gain = np.delete(view.my_ues_to_relays, view.relay_id - 1, axis=1)[..., None]  # [ue, relay, 1]
    caused_w = (gain * planned_w[:, None]).sum(axis=0)  # [relay, rb]
    allowed_w = np.where(gain > 0, caused_w / np.maximum(gain, TINY), np.inf)
    power_w = allowed_w.min(axis=1, initial=view.radio.ue_power_w) * planned_w.any(axis=0)
    return Envelope(power_w, relay_power_w.sum(axis=0))
