"""What a relay is told of its gains for the subframes that it is about to schedule.

A gain is reported as it is expected to be when the grant holds. One to a reference user is reported
as a value that it will be above at most about a tenth of the time.
"""

import math
from typing import Annotated

import numpy as np

from cellcore.channel.dense import DenseGains, Links
from cellcore.config.arrays import Bools, Float32s, Ints
from cellcore.config.kernels import WRITTEN, kernel

TENTH = math.log(10)  # a Rayleigh gain is above this many times its mean a tenth of the time

_Means = Annotated[Float32s, "hop ue relay"]
_Memory = Annotated[Float32s, "hop ue"]  # the share of a gain that its measurement still explains
_Known = Annotated[Float32s, "subframe row rb", WRITTEN]


def write_reports(
    measured: DenseGains,
    first: int,
    relay: int,
    own: Ints,
    is_d2d: Bools,
    memory: Float32s,
    known: Float32s,
) -> None:
    """For the relay with this index and these UEs, from the block's time `first` on."""
    links, means = measured.links, measured.means
    _of_ues(links, means, memory, first, relay, own, known)
    _of_relay(measured.hop2_reference, means, memory, first, relay, own, is_d2d, known)


@kernel
def _raise(row: int, kept: float, mean: float, known: _Known) -> None:
    """From the measured gains to a reference user to those that are reported."""
    share, added = np.float32(kept), np.float32(math.sqrt((1 - kept) * TENTH * mean))
    for at in range(len(known)):
        for rb in range(known.shape[2]):
            high = math.sqrt(share * known[at, row, rb]) + added
            known[at, row, rb] = high * high


@kernel
def _of_ues(
    links: Links,
    means: _Means,
    memory: _Memory,
    first: int,
    relay: int,
    own: Annotated[Ints, "row"],
    known: _Known,
) -> None:
    (relays, rbs), count = links.shape[3:], len(own)
    for row in range(count):
        ue, reference, strongest = own[row], 2 * count + row, np.float32(0)
        for hop in range(2):
            kept = memory[hop, ue]
            added = (np.float32(1) - kept) * means[hop, ue, relay]
            for at in range(len(known)):
                for rb in range(rbs):
                    gain = links[hop, ue, first + at, relay, rb]
                    known[at, hop * count + row, rb] = kept * gain + added
        for at in range(len(known)):
            for rb in range(rbs):
                known[at, reference, rb] = 0
            for other in range(relays):
                if other != relay:
                    strongest = max(strongest, means[0, ue, other])
                    for rb in range(rbs):
                        gain = links[0, ue, first + at, other, rb]
                        known[at, reference, rb] = max(known[at, reference, rb], gain)
        _raise(reference, memory[0, ue], float(strongest), known)


@kernel
def _of_relay(
    hop2_reference: Annotated[Float32s, "time relay rb"],
    means: _Means,
    memory: _Memory,
    first: int,
    relay: int,
    own: Annotated[Ints, "row"],
    is_d2d: Annotated[Bools, "ue"],
    known: _Known,
) -> None:
    foreign, kept, strongest = is_d2d.copy(), 1.0, 0.0
    for ue in own:
        foreign[ue] = False
    for ue in range(len(is_d2d)):
        kept = min(kept, memory[1, ue] if is_d2d[ue] else 1.0)
        strongest = max(strongest, means[1, ue, relay] * foreign[ue])
    for at in range(len(known)):
        for rb in range(known.shape[2]):
            known[at, 3 * len(own), rb] = hop2_reference[first + at, relay, rb]
    _raise(3 * len(own), kept, strongest, known)
