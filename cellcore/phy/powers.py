"""An allocation of RBs and powers, for one relay's UEs or for a whole cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cellcore.config.arrays import Bools, Float32s, Floats, Ints


@dataclass(frozen=True, eq=False)
class Allocation:
    """Who sends on which RB, and how strongly. A UE holds an RB where its power is above 0.

    Powers are those while sending. With `share`, a UE sends for only that part of the time, and
    limits and interference see share × power (the paper's S).

    `note`, `figures` and `settled` are an allocator's own, and optional. A direct pair sends its
    `relay_power_w` itself, in the second half.
    """

    power_w: Floats  # [ue, rb] first hop
    relay_power_w: Floats  # [ue, rb] second hop
    share: Floats | None = None  # [ue, rb]
    note: Mapping[str, Floats] = field(default_factory=dict)  # vectors for the other relays
    figures: Mapping[str, float] = field(default_factory=dict)  # numbers for the result
    settled: bool | None = None  # overrides the stop rule for this turn
    direct: Bools | None = None  # [ue] filled in by the relay, where pairs may go direct

    @property
    def held(self) -> Bools:
        """[ue, rb] Where anything is sent on either hop."""
        sending = (self.power_w > 0) | (self.relay_power_w > 0)
        return sending if self.share is None else sending & (self.share > 0)

    def mean_powers_w(self) -> tuple[Floats, Floats]:
        """[ue, rb] The powers of both hops averaged over time."""
        if self.share is None:
            return self.power_w, self.relay_power_w
        return self.share * self.power_w, self.share * self.relay_power_w

    def by_sender(self, second_w: Floats) -> tuple[Floats, Floats]:
        """[ue, rb] The parts of the second half's powers that relays send, and that pairs do."""
        if self.direct is None:
            return second_w, np.zeros_like(second_w)
        return second_w * ~self.direct[:, None], second_w * self.direct[:, None]


class Transmissions(NamedTuple):
    """What is on the air: one entry for each UE and RB in use, with both hops' powers."""

    ue: Ints  # [entry] index
    rb: Ints  # [entry]
    power_w: Float32s  # [hop, entry]
    share: Float32s  # [entry] of the time


def stacked(rounds: Sequence[Allocation]) -> Allocation:
    """One allocation with arrays [round, ue, rb], to rate and audit them all at once."""
    power_w, relay_power_w = np.array([(a.power_w, a.relay_power_w) for a in rounds]).swapaxes(0, 1)
    if all(a.share is None for a in rounds):
        return Allocation(power_w, relay_power_w, direct=rounds[-1].direct)
    shares = [np.ones_like(a.power_w) if a.share is None else a.share for a in rounds]
    return Allocation(power_w, relay_power_w, np.array(shares), direct=rounds[-1].direct)


def silence(ues: int, rbs: int) -> Allocation:
    return Allocation(np.zeros((ues, rbs)), np.zeros((ues, rbs)))
