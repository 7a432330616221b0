"""From positions to gains: path loss, log-normal shadowing and fading."""

from dataclasses import replace

import numpy as np

from cellcore.channel.association import strongest_relay
from cellcore.channel.gains import Channel
from cellcore.channel.multipath import multipath_of
from cellcore.channel.path_loss import Link, first_cover, path_loss_db, shadowing_db
from cellcore.channel.placement import Placement, place_relays
from cellcore.config.arrays import Floats
from cellcore.config.per_ue import UE_SETTINGS
from cellcore.config.random_streams import stream
from cellcore.config.settings import Scenario


def draw_channel(scenario: Scenario, ues: Placement, direct_links: bool = True) -> Channel:
    """Draw every link once. All CUEs have one receiver, the eNB, and so share its links."""
    relays, enb = place_relays(scenario), np.zeros((1, 2))
    cue = ~ues.is_d2d

    def links(link: Link, senders: Floats, receivers: Floats) -> tuple[Floats, Floats]:
        """Mean gains [sender, receiver] and faded gains [sender, receiver, rb]."""
        random = stream(scenario.seed, link)
        metres = np.linalg.norm(senders[:, None] - receivers[None], axis=2)
        loss_db = path_loss_db(scenario, link, metres, first_cover(scenario, link, metres.shape))
        loss_db += shadowing_db(scenario, link) * random.standard_normal(metres.shape)
        mean = 10 ** (-np.maximum(loss_db, 0.0) / 10)  # no path amplifies
        shape = (*mean.shape, scenario.rbs)
        rayleigh = scenario.fading == "rayleigh"
        return mean, mean[:, :, None] * (
            random.exponential(size=shape) if rayleigh else np.ones(shape)
        )

    mean_up, up = links("ue to relay", ues.tx_xy_m, relays)
    mean_down, down = links("relay to ue", relays, ues.rx_xy_m)
    mean_down[:, cue], down[:, cue] = links("relay to enb", relays, enb)
    mean_across = across = None
    if direct_links:
        mean_across, across = links("ue to ue", ues.tx_xy_m, ues.rx_xy_m)
        mean_across[:, cue], across[:, cue] = links("ue to enb", ues.tx_xy_m, enb)

    if multipath := multipath_of(scenario):
        for name, gains in (("ue_to_relay", up), ("relay_to_rx", down), ("ue_to_rx", across)):
            if gains is not None:
                gains *= abs(multipath.first(name, gains.shape[:2], ues.is_d2d)) ** 2

    channel = Channel(
        relay_of=ues.relay_of,
        is_d2d=ues.is_d2d,
        ue_to_relay=up,
        relay_to_rx=down,
        ue_to_rx=across,
        mean_ue_to_relay=mean_up,
        mean_relay_to_rx=mean_down,
        mean_ue_to_rx=mean_across,
        relay_xy_m=relays,
        tx_xy_m=ues.tx_xy_m,
        rx_xy_m=ues.rx_xy_m,
        names=ues.names,
        rate_kbps=ues.rate_kbps,
        **{name: getattr(ues, name) for name in UE_SETTINGS},
    )
    strongest = strongest_relay(channel)
    return replace(channel, relay_of=np.where(ues.relay_of > 0, ues.relay_of, strongest))
