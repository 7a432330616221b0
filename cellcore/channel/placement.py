"""Where relays and UEs stand. The eNB is at the origin."""

from dataclasses import dataclass

import numpy as np

from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.random_streams import stream
from cellcore.config.settings import Scenario


@dataclass(frozen=True, eq=False)
class Placement:
    """The UEs of a cell, drawn at random or read from a user's table."""

    is_d2d: Bools  # [ue]
    tx_xy_m: Floats  # [ue, 2]
    rx_xy_m: Floats  # [ue, 2]; the origin for a CUE
    relay_of: Ints  # [ue] relay id, or 0 for the strongest
    names: tuple[str, ...] | None = None
    rate_kbps: Floats | None = None  # [ue]; NaN where the scenario's requirement applies
    traffic: tuple[str, ...] | None = None  # [ue] its kind; empty where the scenario's applies
    deadline_ms: Floats | None = None  # [ue]; NaN likewise
    d2d_mode: tuple[str, ...] | None = None  # [ue] empty likewise


def place_relays(scenario: Scenario) -> Floats:
    """[relay, 2] in metres."""
    if scenario.relay_positions_m is not None:
        return np.array(scenario.relay_positions_m, dtype=float)
    if scenario.layout == "hexagonal":
        return scenario.relay_spacing_m * _hexagonal_sites(scenario.relays)
    return scenario.relay_distance_m * _heading(np.arange(scenario.relays) / scenario.relays)


def place_ues(scenario: Scenario) -> Placement:
    """Each relay's CUEs and then its pairs, with transmitters uniform by area in a ring."""
    count = scenario.relays * (scenario.cues_per_relay + scenario.d2d_pairs_per_relay)
    return placed(scenario, stream(scenario.seed, "placement").random((3, count)))


def placed(scenario: Scenario, uniform: Floats) -> Placement:
    """From random numbers [3, ue]; or [3, cell, ue], and then the positions have that axis too."""
    kinds = [False] * scenario.cues_per_relay + [True] * scenario.d2d_pairs_per_relay
    is_d2d = np.array(kinds * scenario.relays, dtype=bool)
    relay_of = np.repeat(np.arange(1, scenario.relays + 1), len(kinds))
    area, tx_turn, rx_turn = uniform
    inner = scenario.min_distance_m
    outer = np.where(is_d2d, scenario.d2d_radius_m, scenario.cue_radius_m)
    radius = np.sqrt(inner**2 + area * (outer**2 - inner**2))
    tx = place_relays(scenario)[relay_of - 1] + radius[..., None] * _heading(tx_turn)
    rx = np.where(is_d2d[:, None], tx + scenario.d2d_distance_m * _heading(rx_turn), 0.0)
    return Placement(is_d2d=is_d2d, tx_xy_m=tx, rx_xy_m=rx, relay_of=relay_of)


def _heading(turns: Floats) -> Floats:
    return np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=-1)


def _hexagonal_sites(count: int) -> Floats:
    """The centres of the unit-spaced hexagons nearest to a corner where three of them meet."""
    column, row = (axis.ravel() for axis in np.mgrid[-8:9, -8:9])
    x = column * np.sqrt(3) / 2 + 1 / np.sqrt(3)
    y = row + column / 2
    angle = np.round(np.arctan2(y, x), 9) % (2 * np.pi)
    nearest = np.lexsort((angle, np.round(np.hypot(x, y), 9)))[:count]
    return np.stack([x[nearest], y[nearest]], axis=1)
