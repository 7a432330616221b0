"""Multipath: the tapped delay lines EPA, EVA and ETU of TS 36.104, annex B.2.

A tap of power p and delay τ has a circular Gaussian amplitude a, so an RB at the frequency f has
h = Σ a·exp(−2πi·f·τ). Two RBs that are Δf apart have the correlation R = Σ p·exp(−2πi·Δf·τ), and
their powers |R|². Within an RB the channel is flat.
"""

import numpy as np
from numpy.typing import NDArray

from cellcore.config.arrays import Bools
from cellcore.config.random_streams import stream
from cellcore.config.settings import Scenario

Complexes = NDArray[np.complex128]

#: Each tap's delay in ns, and its power in dB.
PROFILES = {
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}


class Multipath:
    """The scenario's delay profile, as its RBs see it."""

    def __init__(self, scenario: Scenario) -> None:
        delays_ns, powers_db = map(np.array, PROFILES[scenario.fading])
        powers = 10 ** (powers_db / 10)
        self._seed, self._powers = scenario.seed, powers / powers.sum()
        cycles = np.outer(1e-9 * delays_ns, scenario.rb_bandwidth_hz * np.arange(scenario.rbs))
        self._turns: Complexes = np.exp(-2j * np.pi * cycles)  # [tap, rb]

    def draw(self, random: np.random.Generator, links: tuple[int, ...]) -> Complexes:
        """[*links, rb] Amplitudes with a mean power of 1."""
        taps = random.standard_normal((*links, 2 * len(self._powers))).view(np.complex128)
        amplitudes: Complexes = (taps * np.sqrt(self._powers / 2)) @ self._turns
        return amplitudes

    def first(self, name: str, links: tuple[int, ...], is_d2d: Bools) -> Complexes:
        """The first amplitudes of one of a channel's arrays.

        A channel keeps only powers, so whatever lets it fade on asks here again for the phases.
        """
        amplitudes = self.draw(stream(self._seed, f"taps of {name}"), links)
        if name != "ue_to_relay":  # these links end at receivers, and all CUEs have the same one
            cues = np.flatnonzero(~is_d2d)
            amplitudes[:, cues] = amplitudes[:, cues[:1]]
        return amplitudes

    def of_paths(self, random: np.random.Generator, paths: tuple[int, ...]) -> Complexes:
        """[*paths, rb] How paths turn from RB to RB. Each has a tap's delay, drawn by its power."""
        return self._turns[random.choice(len(self._powers), paths, p=self._powers)]


def multipath_of(scenario: Scenario) -> Multipath | None:
    return Multipath(scenario) if scenario.fading in PROFILES else None
