"""A scheduler of your own.

relaycell run --duration 10 --scheduler oldest_first:OldestFirst
"""

import numpy as np

import relaycell


class OldestFirst(relaycell.Scheduler):
    """The UE that is nearest to its deadline takes its best RBs, until its backlog is covered."""

    def schedule(self, subframe):
        bits, backlog_bits = subframe.bits, subframe.backlog_bits
        owner = np.full(bits.shape[1], -1)
        for ue in np.argsort(subframe.deadline_ms - subframe.age_ms):
            for rb in np.argsort(-bits[ue]):
                if backlog_bits[ue] > 0 and owner[rb] < 0:
                    owner[rb] = ue
                    backlog_bits[ue] -= bits[ue, rb]
        return owner
