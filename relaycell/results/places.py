"""Where to draw the nodes in one epoch."""

import numpy as np

from cellcore.channel.gains import Positions
from cellcore.config.arrays import Bools
from cellcore.scoring.result import Epoch, Ue


def places(epoch: Epoch, first: Positions | None) -> Positions:
    """`first` holds the positions at the start of the run. Without them, this is a schematic."""
    if first is None:
        return _schematic(epoch)
    now = np.array([(ue.x_m, ue.y_m) for ue in epoch.ues], dtype=float)
    tx = np.where(np.isnan(now), first.tx_xy_m, now)
    is_d2d = np.array([ue.kind == "d2d" for ue in epoch.ues])
    # A pair moves together, unless its receiver has a track of its own.
    beside = first.rx_xy_m + is_d2d[:, None] * (tx - first.tx_xy_m)
    own = np.array([(ue.rx_x_m, ue.rx_y_m) for ue in epoch.ues], dtype=float)
    return Positions(first.relay_xy_m, tx, np.where(np.isnan(own), beside, own))


def on_the_map(epoch: Epoch, first: Positions | None) -> Bools:
    """[ue] False outside its track. One that is on the map and absent has been lost."""
    tracked = first is not None and epoch.flows is not None
    return np.array([not tracked or ue.present or ue.x_m is not None for ue in epoch.ues])


def has_rbs(ue: Ue) -> bool:
    """In its plan or, under a scheduler, in any subframe of the epoch."""
    return bool(ue.rbs if ue.granted_rbs is None else ue.granted_rbs)


def _schematic(epoch: Epoch) -> Positions:
    """Relays on a ring, and each relay's UEs on a small ring round it."""
    count = len(epoch.relays)
    relays = np.exp(2j * np.pi * np.arange(count) / count)
    reach = 0.6 * np.sin(np.pi / max(count, 3))
    relay_of = np.array([ue.relay - 1 for ue in epoch.ues])
    tx, rx = np.zeros((2, len(relay_of)), dtype=complex)
    for index, centre in enumerate(relays):
        own = np.flatnonzero(relay_of == index)
        step = 2 * np.pi / max(len(own), 4)
        angles = np.angle(centre) + np.pi + step * (np.arange(len(own)) + 0.5)
        tx[own] = centre + reach * np.exp(1j * angles)
        rx[own] = centre + 1.3 * reach * np.exp(1j * (angles + 0.3 * step))
    return Positions(*(np.column_stack([z.real, z.imag]) for z in (relays, tx, rx)))
