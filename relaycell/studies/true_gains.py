"""What becomes of an allocation when the true gains are not the estimates that it was made for."""

from dataclasses import replace

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.channel.fading import epochs_of
from cellcore.channel.gains import Channel
from cellcore.channel.reports import CERTAIN
from cellcore.config.arrays import Bools, Floats
from cellcore.config.errors import InputError
from cellcore.config.random_streams import stream
from cellcore.phy.audit import broken_limits, limit_use
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import cell_rates
from cellcore.scoring.record import allocation_of
from cellcore.scoring.result import Epoch
from relaycell.studies.design import Row

GAIN_ERRORS = (0.0, 0.1, 0.25, 0.4, 0.5, 0.75, 1.0)


def under_true_gains(cell: Cell, result: Epoch) -> list[Row]:
    """Each size of error is tried on the interfering links, and then on the wanted ones too.

    The first kind lies inside the uncertainty set while its size is at most ξ. The second never
    does, as the set covers only interfering gains.
    """
    if cell.has_modes:
        raise InputError("this study errs only the gains to and from relays; leave d2d_mode out")
    channels = epochs_of(cell.channel, cell.scenario)
    for _ in range(result.epoch):
        estimate = next(channels)
    allocation = allocation_of(result.ues, estimate.rbs)
    promised = np.array([ue.served for ue in result.ues])
    radio = cell.scenario.radio().model_copy(update=CERTAIN)
    rows = []
    for wrong_links in ("interfering", "all"):
        up, down = error_directions(estimate, allocation, cell.scenario.seed, wrong_links == "all")
        for size in GAIN_ERRORS:
            true = replace(
                estimate,
                ue_to_relay=estimate.ue_to_relay * (1 + size * up),
                relay_to_rx=estimate.relay_to_rx * (1 + size * down),
            )
            rate_bps = cell_rates(true, allocation, radio).delivered_bps
            served = rate_bps >= cell.requirement_bps * (1 - 1e-9)
            rows.append(
                {
                    "wrong_links": wrong_links,
                    "gain_error": size,
                    "outage_share": float((~served[promised]).mean()) if promised.any() else None,
                    "limit_broken": int(bool(broken_limits(limit_use(true, allocation, radio)))),
                    "true_bps": float(rate_bps.mean()),
                    "true_served_share": float(served.mean()),
                    "delivered_bps": result.summary.delivered_bps,
                    "served_share": result.summary.served_share,
                }
            )
    return rows


def error_directions(
    channel: Channel, allocation: Allocation, seed: int, wanted_too: bool
) -> tuple[Floats, Floats]:
    """Relative errors of `ue_to_relay` and `relay_to_rx`, for an error of size 1.

    For each receiver and RB, the errors of the interferers that send there form a random vector of
    length 1. A wanted link's error is +1 or −1, or 0.
    """
    random = stream(seed, "gain errors")
    own = (channel.relay_of[:, None] == np.arange(1, channel.relays + 1))[:, :, None]
    held = allocation.held[:, None]  # like `own`, [ue, relay, rb]
    relay_sends = (own & held).any(axis=0)[:, None]  # [relay, ue, rb]

    def direction(wanted: Bools, sending: Bools, shape: tuple[int, ...]) -> Floats:
        noise = random.standard_normal(shape)
        stray = noise * (sending & ~wanted)
        length = np.maximum(np.linalg.norm(stray, axis=0), 1e-30)
        errors: Floats = stray / length + wanted_too * wanted * np.sign(noise)
        return errors

    up = direction(own, held, channel.ue_to_relay.shape)
    return up, direction(own.swapaxes(0, 1), relay_sends, channel.relay_to_rx.shape)
