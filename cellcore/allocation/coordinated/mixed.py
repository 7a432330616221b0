"""The gains between the links of a plan in which some pairs are direct."""

from typing import NamedTuple

import numpy as np

from cellcore.allocation.coordinated.links import Candidates, Others
from cellcore.allocation.coordinated.scales import scale_of
from cellcore.allocation.interface import RelayView
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.phy.hearing import gains_between, heard_on_hop2
from cellcore.phy.limits import TINY


class LinkEnds(NamedTuple):
    """Some links on each RB, with the gains from and to their ends."""

    ue: Ints  # [rb, link] index
    direct: Bools  # [rb, link]
    gains: Floats  # [hop, rb, link, relay] to each relay, and from each relay
    to_receivers: Floats  # [rb, link, any_ue]


def mixed_links(
    view: RelayView, theirs: LinkEnds, mine: LinkEnds, cap_w: Floats
) -> tuple[Others, Candidates]:
    """From the other relays' links with their caps, and one link for each of this relay's UEs."""
    radio, links = view.radio, np.arange(theirs.ue.shape[1])
    rb = np.arange(len(theirs.ue))[:, None, None]

    def between(victims: LinkEnds, sources: LinkEnds) -> tuple[Floats, Floats]:
        """[hop, rb, victim, source] The gains, and those of them that interfere, at worst."""
        to, of = victims.ue[:, :, None], sources.ue[:, None]
        victim, source = np.arange(to.shape[1])[:, None], np.arange(of.shape[2])
        gains = gains_between(
            sources.gains[0][rb, source, view.relay_of[to] - 1],
            victims.gains[1][rb, victim, view.relay_of[of] - 1],
            sources.to_receivers[rb, source, to],
            victims.direct[:, :, None],
            sources.direct[:, None],
        )
        heard = gains * ((1 + radio.xi_interference) * (to != of))
        heard[1] *= heard_on_hop2(view.is_d2d[to], view.is_d2d[of], radio)
        return gains, heard

    gains, cross = between(theirs, theirs)
    wanted = np.maximum(gains[:, :, links, links], TINY)
    own = np.maximum([view.hop1_gain.T, view.hop2_gain.T], TINY)
    suffers = between(mine, theirs)[1] / own[..., None]
    causes = between(theirs, mine)[1].swapaxes(2, 3) / wanted[:, :, None]
    others = Others(radio.noise_w / wanted, cross / wanted[..., None], cap_w, scale_of(radio))
    return others, Candidates(radio.noise_w / own, suffers, causes)
