"""Energy: power times the time spent sending. Receiving and signalling cost nothing.

A relayed UE sends in one half of each subframe, and its relay in the other. A direct pair sends in
both. A UE's circuit power counts once, however many RBs it sends on. With time shares it counts for
the largest of them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Bools, Float32s, Floats
from cellcore.config.units import HOP_SHARE
from cellcore.phy.powers import Allocation, Transmissions


class Spending(NamedTuple):
    """What is spent for each UE's flow in some time. Arrays are [ue]."""

    radiated_j: Floats  # by the UE
    relay_j: Floats
    sending_s: Floats  # by the UE

    def ue_j(self, circuit_power_w: float) -> Floats:
        return self.radiated_j + circuit_power_w * self.sending_s

    def with_second_half(self, second: "Spending", direct: Bools) -> "Spending":
        """`second` is what each UE would spend on that half, which direct pairs send themselves."""
        return Spending(
            self.radiated_j + direct * second.radiated_j,
            self.relay_j * ~direct,
            self.sending_s + direct * second.sending_s,
        )


class EnergyMeter:
    """The joules that each UE, and its relay for it, has spent in one epoch."""

    def __init__(self, ues: int, circuit_power_w: float) -> None:
        self.ue_j: Floats = np.zeros(ues)
        self.relay_j: Floats = np.zeros(ues)
        self._circuit_power_w = circuit_power_w

    def add(self, spent: Spending) -> None:
        self.ue_j += spent.ue_j(self._circuit_power_w)
        self.relay_j += spent.relay_j


def of_transmissions(sent: Transmissions, ue_s: Floats, relay_s: float) -> Spending:
    """Of grants that are on the air for `relay_s`, of which each UE is there for `ue_s` [ue]."""
    ues, mean_w = len(ue_s), sent.power_w.astype(float) * sent.share
    duty = np.zeros(ues)
    np.maximum.at(duty, sent.ue, sent.share * (sent.power_w[0] > 0))
    ue_w, relay_w = (HOP_SHARE * np.bincount(sent.ue, hop_w, ues) for hop_w in mean_w)
    return Spending(ue_w * ue_s, relay_w * relay_s, HOP_SHARE * duty * ue_s)


def of_subframes(ue: NDArray[np.integer], power_w: Float32s, there: Bools) -> Spending:
    """Of a scheduler's grants: UEs [subframe, rb], −1 for none, and powers [hop, subframe, rb].

    `there` [ue, subframe] says who is present.
    """
    subframe, rb = np.nonzero(ue >= 0)
    who, half_s = ue[subframe, rb], HOP_SHARE / 1000
    ue_w, relay_w = power_w[:, subframe, rb].astype(float)
    ue_w = ue_w * there[who, subframe]
    sends = np.zeros(there.shape, bool)
    sends[who[ue_w > 0], subframe[ue_w > 0]] = True
    ue_j, relay_j = (half_s * np.bincount(who, hop_w, len(there)) for hop_w in (ue_w, relay_w))
    return Spending._make([ue_j, relay_j, half_s * sends.sum(axis=1)])


def in_one_second(allocation: Allocation, ue_time: Floats | float = HOP_SHARE) -> Spending:
    """`ue_time` [ue] is the part of a subframe in which a UE sends: all of it without a relay."""
    ue_w, relay_w = (mean_w.sum(axis=1) for mean_w in allocation.mean_powers_w())
    duty = (allocation.power_w > 0) * (1.0 if allocation.share is None else allocation.share)
    spent = Spending(ue_time * ue_w, HOP_SHARE * relay_w, ue_time * duty.max(axis=1))
    if allocation.direct is None:
        return spent
    halves = replace(allocation, power_w=allocation.relay_power_w, direct=None)
    return spent.with_second_half(in_one_second(halves), allocation.direct)
