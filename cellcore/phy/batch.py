"""The snapshot kernel with a leading axis of cells, for plans that give an RB to one UE a relay.

It gives the SINRs of `rates.cell_sinrs`, and the reference gains of `limits`. Each relay has a
fixed number of *rows* for its UEs, which fill them in order of id. The other rows have no gains.
"""

from typing import NamedTuple

import numpy as np

from cellcore.channel.batch import ChannelBatch
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.rules import Radio
from cellcore.phy.hearing import KINDS, heard_on_hop2
from cellcore.phy.link import rb_rate_bps
from cellcore.phy.rates import worst_case


class RbGrants(NamedTuple):
    """Each RB's UE and powers. An RB with no power is silent, whichever row it names."""

    row: Ints  # [cell, relay, rb]
    power_w: Floats  # [hop, cell, relay, rb]


class OwnLinks(NamedTuple):
    """What relays measure of their own UEs' links."""

    present: Bools  # [cell, relay, row]
    is_d2d: Bools  # [cell, relay, row]
    gain: Floats  # [hop, cell, relay, row, rb]
    reference_gain: Floats  # [hop, cell, relay, row, rb]


class WorstCase(NamedTuple):
    """What some grants lead to."""

    sinr_per_w: Floats  # [hop, cell, relay, row, rb] under the other relays' grants
    delivered_bps: Floats  # [cell, relay, rb]
    flat_row: Ints  # [cell, relay, rb] of the RB's UE, as an index into [cell, relay, row]


class LinkBatch:
    """All links of some cells, sorted by the relay that serves them."""

    def __init__(self, channels: ChannelBatch, attached: Bools, rows: int, radio: Radio) -> None:
        """`attached` [cell, ue] are the UEs that take part. No relay has more than `rows`."""
        cells, ues, relays, rbs = channels.ue_to_relay.shape
        cell, relay = np.arange(cells)[:, None, None], np.arange(relays)
        mine = channels.relay_of[:, None] == relay[:, None] + 1  # [cell, relay, ue]
        ue = (~(mine & attached[:, None])).argsort(axis=2, kind="stable")[..., :rows]
        present = (mine & attached[:, None])[cell, relay[:, None], ue]
        is_d2d = channels.is_d2d[ue] & present
        #: [cell, relay, row] Each row's UE index, or the number of UEs if the row is empty.
        self.ue: Ints = np.where(present, ue, ues)

        # [hop, other relay, cell, relay, row, rb]
        other = relay[:, None, None, None]
        cross = np.empty((2, relays, cells, relays, rows, rbs))
        up, down = channels.ue_to_relay.reshape(-1, rbs), channels.relay_to_rx.reshape(-1, rbs)
        up.take((cell * ues + ue) * relays + other, axis=0, out=cross[0], mode="clip")
        down.take((cell * relays + other) * ues + ue, axis=0, out=cross[1], mode="clip")
        if not present.all():
            cross[:, :, ~present] = 0
        gain, reference = np.empty((2, 2, cells, relays, rows, rbs))
        for index in range(relays):
            gain[:, :, index] = cross[:, index, :, index]
            cross[:, index, :, index] = 0
        cross[0].max(axis=0, out=reference[0])
        pairs = channels.is_d2d
        to_pairs = channels.relay_to_rx[:, :, pairs] * ~mine[:, :, pairs, None]
        reference[1] = to_pairs.max(axis=2, initial=0.0)[:, :, None]
        self.own = OwnLinks(present, is_d2d, gain, reference)

        self._radio, self._up, self._down = radio, cross[0].reshape(relays, -1), cross[1]
        self._first_row = ((cell * relays + relay[:, None]) * rows).repeat(rbs, axis=2)
        self._rb = np.arange(self._first_row.size).reshape(cells, relays, rbs) % rbs
        # [kind of receiver, flat row of the sender]
        self._audible = heard_on_hop2(KINDS[:, None], is_d2d.ravel(), radio).astype(float)
        self._heard_by = (is_d2d * cells + cell) * relays + other

    def receive(self, grants: RbGrants) -> WorstCase:
        radio, gain = self._radio, self.own.gain
        hop1_w, hop2_w = grants.power_w
        rbs = hop1_w.shape[2]
        row = self._first_row + grants.row
        entry = row * rbs
        entry += self._rb
        per_w = np.empty(gain.shape)

        terms = self._up.take(entry, axis=1)  # [receiving relay, cell, relay, rb]
        terms *= hop1_w
        heard_w = _worst(terms.transpose(2, 1, 0, 3).copy(), radio)
        np.divide(gain[0], heard_w[:, :, None], per_w[0])

        sent_w = self._audible.take(row, axis=1)
        sent_w *= hop2_w
        terms = sent_w.reshape(-1, rbs).take(self._heard_by, axis=0)
        terms *= self._down
        np.divide(gain[1], _worst(terms, radio), per_w[1])

        sinr = per_w.reshape(2, -1).take(entry, axis=1)
        sinr *= grants.power_w
        return WorstCase(per_w, rb_rate_bps(np.minimum(sinr[0], sinr[1]), radio), row)


def _worst(terms: Floats, radio: Radio) -> Floats:
    """Interference and noise, from terms [relay, ...], which are used up."""
    total = np.add.reduce(terms)
    terms *= terms
    heard_w = worst_case(total, np.add.reduce(terms), radio.xi_interference)
    heard_w += radio.noise_w
    return heard_w
