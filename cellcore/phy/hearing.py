"""Who hears whom. On hop 1 a relay hears every other relay's UEs. Hop 2 has the rule below."""

import numpy as np

from cellcore.config.arrays import Bools

#: The two kinds of flow, as values of `is_d2d`. Kernels add up the senders of each kind.
KINDS: Bools = np.array([False, True])


def heard_on_hop2(victim_is_d2d: Bools, source_is_d2d: Bools) -> Bools:
    """Whether a flow's receiver hears what another relay forwards for a second flow on its RB.

    A D2D receiver hears all of it. The eNB hears only the traffic of pairs, as the paper takes the
    relays' links to the eNB to be orthogonal.
    """
    return victim_is_d2d | source_is_d2d
