"""Every gain of a cell through some milliseconds, for a medium in which anyone may send."""

from typing import Annotated

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.config.arrays import Bools, Float32s, Ints
from cellcore.config.kernels import WRITTEN, kernel

Links = Annotated[Float32s, "hop ue time relay rb"]


class DenseGains:
    """The gains of one block of air time. It is filled again and again, as fresh memory of this
    size costs more in page faults than the gains do."""

    def __init__(self, channel: Channel, length_ms: int) -> None:
        self.first_ms: int | None = None  # of the block that it holds
        shape = length_ms, channel.relays, channel.rbs
        self.links: Links = np.empty((2, channel.ues, *shape), np.float32)
        self.means: Float32s = np.empty((2, channel.ues, channel.relays), np.float32)
        self.hop2_reference: Float32s = np.empty(shape, np.float32)  # [time, relay, rb]
        self._relay_of: Ints | None = None

    def refilled(self, first_ms: int) -> None:
        """`links` and `means` now hold all gains of the block that starts then."""
        self.first_ms, self._relay_of = first_ms, None

    def associate(self, channel: Channel) -> None:
        """Find each relay's gain to the strongest receiver of another relay's pairs."""
        if channel.relay_of is not self._relay_of:
            self._relay_of = channel.relay_of
            own = np.asarray(channel.relay_of - 1, np.int64)
            _strongest(self.links, own, channel.is_d2d.copy(), self.hop2_reference)


@kernel
def _strongest(
    links: Links,
    own_relay: Annotated[Ints, "ue"],
    is_d2d: Annotated[Bools, "ue"],
    reference: Annotated[Float32s, "time relay rb", WRITTEN],
) -> None:
    _, ues, times, relays, rbs = links.shape
    for at in range(times):
        for relay in range(relays):
            for rb in range(rbs):
                reference[at, relay, rb] = 0
    for ue in range(ues):
        for at in range(times * is_d2d[ue]):
            for relay in range(relays):
                if relay != own_relay[ue]:
                    for rb in range(rbs):
                        gain = links[1, ue, at, relay, rb]
                        reference[at, relay, rb] = max(reference[at, relay, rb], gain)
