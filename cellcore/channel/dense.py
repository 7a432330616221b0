"""Every gain of a cell through some milliseconds, for a medium in which anyone may send."""

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.config.arrays import Float32s, Ints


class DenseGains:
    """The gains of one block of air time. It is filled again and again, as fresh memory of this
    size costs more in page faults than the gains do."""

    def __init__(self, channel: Channel, length_ms: int) -> None:
        self.first_ms: int | None = None  # of the block that it holds
        shape = length_ms, channel.ues, channel.rbs
        # [hop, relay, time, ue, rb]; once UEs are associated, 0 between a UE and its own relay
        self.cross: Float32s = np.empty((2, channel.relays, *shape), np.float32)
        self.means: Float32s = np.empty((2, channel.ues, channel.relays), np.float32)
        self.own: Float32s = np.empty((2, *shape), np.float32)  # [hop, time, ue, rb]
        self.hop1_reference: Float32s = np.empty(shape, np.float32)  # [time, ue, rb]
        self.hop2_reference: Float32s = np.empty(  # [time, relay, rb]
            (length_ms, channel.relays, channel.rbs), np.float32
        )
        self._relay_of: Ints | None = None

    def refilled(self, first_ms: int) -> None:
        """`cross` and `means` now hold all gains of the block that starts then."""
        self.first_ms, self._relay_of = first_ms, None

    def associate(self, channel: Channel) -> None:
        """Tell each UE's own links from those that interfere, for the relays in this channel."""
        if channel.relay_of is self._relay_of:
            return
        ues, by_ue = np.arange(channel.ues), self.own.transpose(2, 0, 1, 3)
        if self._relay_of is not None:
            self.cross[:, self._relay_of - 1, :, ues] = by_ue
        self._relay_of = channel.relay_of
        wanted = slice(None), channel.relay_of - 1, slice(None), ues
        by_ue[:], self.cross[wanted] = self.cross[wanted], 0
        self.cross[0].max(axis=0, out=self.hop1_reference)
        for relay, down in enumerate(self.cross[1]):
            self.hop2_reference[:, relay] = down.swapaxes(0, 1)[channel.is_d2d].max(0, initial=0)
