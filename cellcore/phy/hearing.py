"""Who hears whom. On hop 1 a relay hears every other relay's UEs. Hop 2 has the rule below."""

import numpy as np

from cellcore.config.arrays import Bools
from cellcore.config.rules import Radio

#: The two kinds of flow, as values of `is_d2d`. Kernels add up the senders of each kind.
KINDS: Bools = np.array([False, True])


def heard_on_hop2(victim_is_d2d: Bools, source_is_d2d: Bools, radio: Radio) -> Bools:
    """Whether a flow's receiver hears what another relay forwards for a second flow on its RB.

    A D2D receiver hears all of it. So does the eNB on a shared backhaul. On the paper's orthogonal
    one it hears only the traffic of pairs.
    """
    return victim_is_d2d | source_is_d2d | (radio.backhaul == "shared")
