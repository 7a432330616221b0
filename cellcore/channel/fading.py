"""Fading that evolves from epoch to epoch."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cellcore.channel.gains import Channel
from cellcore.channel.multipath import multipath_of
from cellcore.config.arrays import Floats
from cellcore.config.random_streams import stream
from cellcore.config.settings import Scenario


def epochs_of(first: Channel, scenario: Scenario) -> Iterator[Channel]:
    """The channels of epochs 1, 2, ... without end.

    Each link's complex amplitude is a Gauss-Markov process, h ← ρ·h + sqrt(1 − ρ²)·w, where w is
    circular Gaussian with the link's mean gain as its variance. As w is circular, starting every
    phase at 0 loses nothing, so gains from a file can evolve too. Under multipath, w is correlated
    across RBs, and the phases start as the taps were drawn.
    """
    yield first
    rho = scenario.fading_correlation
    while scenario.fading == "none" or rho == 1:
        yield first
    names = [n for n in ("ue_to_relay", "relay_to_rx", "ue_to_rx") if getattr(first, n) is not None]
    processes = {name: _gauss_markov(first, name, scenario) for name in names}
    while True:
        gains: dict[str, Any] = {name: next(process) for name, process in processes.items()}
        means: dict[str, Any] = {f"mean_{name}": first.mean(name) for name in names}
        yield replace(first, **gains, **means)


def _gauss_markov(first: Channel, name: str, scenario: Scenario) -> Iterator[Floats]:
    random, rho = stream(scenario.seed, f"evolution of {name}"), scenario.fading_correlation
    start, multipath = np.sqrt(getattr(first, name)), multipath_of(scenario)
    links = start.shape[:2]
    if multipath:
        start = start * np.exp(1j * np.angle(multipath.first(name, links, first.is_d2d)))
    amplitude = np.stack([start.real, start.imag])
    spread = np.sqrt((1 - rho**2) * first.mean(name) / 2)[:, :, None]
    cues = np.flatnonzero(~first.is_d2d)
    while True:
        if multipath:
            fresh = np.sqrt(2) * multipath.draw(random, links)
            noise = np.stack([fresh.real, fresh.imag])
        else:
            noise = random.standard_normal(amplitude.shape)
        if name != "ue_to_relay":  # these links end at receivers, and all CUEs have the same one
            noise[:, :, cues] = noise[:, :, cues[:1]]
        amplitude = rho * amplitude + spread * noise
        yield amplitude[0] ** 2 + amplitude[1] ** 2
