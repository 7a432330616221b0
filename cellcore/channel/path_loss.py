"""The loss of a link before fading, by the scenario's own laws or by 3GPP's.

docs/lte.md gives the sources. Under 3GPP's laws each link has a *cover*, uniform from 0 to 1, and
is in sight if that is below the chance of sight at its length.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.config.errors import InputError
from cellcore.config.random_streams import stream
from cellcore.config.settings import Scenario

Link = Literal["ue to relay", "relay to ue", "relay to enb", "ue to ue", "ue to enb"]

CARRIERS_GHZ = (0.45, 6.0)  # where WINNER+ B1 is defined
_UE_HEIGHT_M, _UE_EFFECTIVE_HEIGHT_M = 1.5, 0.8

# With which word the settings of each link begin.
_SETTINGS: dict[Link, str] = {
    "ue to relay": "access",
    "relay to ue": "access",
    "ue to enb": "access",
    "relay to enb": "backhaul",
    "ue to ue": "direct",
}


def path_loss_db(scenario: Scenario, link: Link, metres: Floats, cover: Floats) -> Floats:
    """Without shadowing. Only 3GPP's laws look at the cover."""
    metres = np.maximum(metres, scenario.min_distance_m)
    if scenario.propagation == "simple":
        at_1_km: float = getattr(scenario, f"{_SETTINGS[link]}_loss_db")
        slope: float = getattr(scenario, f"{_SETTINGS[link]}_slope_db")
        return at_1_km + slope * np.log10(metres / 1000)
    ghz, (lowest, highest) = scenario.carrier_ghz, CARRIERS_GHZ
    if not lowest <= ghz <= highest:
        raise InputError(
            f'carrier_ghz = {ghz:g}: propagation = "3gpp" holds from {lowest:g} to {highest:g} GHz'
        )
    law = _3GPP[link]
    in_sight = cover < law.chance_of_sight(metres)
    return np.where(in_sight, law.in_sight_db(metres, ghz), law.out_of_sight_db(metres, ghz))


def shadowing_db(scenario: Scenario, link: Link) -> float:
    """The standard deviation. One that the user has set outranks 3GPP's."""
    setting = f"{_SETTINGS[link]}_shadowing_db"
    if scenario.propagation == "simple" or setting in scenario.model_fields_set:
        return float(getattr(scenario, setting))
    return _3GPP[link].shadowing_db


def first_cover(scenario: Scenario, link: Link, shape: tuple[int, ...]) -> Floats:
    """It has a stream of its own, so a seed gives the same shadowing and fading under both laws."""
    if scenario.propagation == "simple":
        return np.zeros(shape)
    return stream(scenario.seed, f"cover of {link}").random(shape)


def ignored_settings(scenario: Scenario) -> list[str]:
    """The path-loss settings that the user has set, and that 3GPP's laws replace."""
    idle = scenario.model_fields_set & scenario.idle_settings()
    return sorted(name for name in idle if name.endswith(("_loss_db", "_slope_db")))


def _log_distance(at_1_km: float, slope: float, metres: Floats, ghz: float) -> Floats:
    """TR 36.814 states its laws for 2 GHz. Another carrier shifts them as it does free space."""
    return at_1_km + slope * np.log10(metres / 1000) + 20 * math.log10(ghz / 2)


def _free_space(metres: Floats, ghz: float) -> Floats:
    loss: Floats = 20 * np.log10(metres * ghz / 5) + 46.4
    return loss


def _b1_in_sight(metres: Floats, ghz: float) -> Floats:
    height = _UE_EFFECTIVE_HEIGHT_M
    breakpoint_m = 4 * height * height * ghz / 0.3
    near = 22.7 * np.log10(metres) + 27.0 + 20 * math.log10(ghz)
    far = 40 * np.log10(metres) + 7.56 - 2 * 17.3 * math.log10(height) + 2.7 * math.log10(ghz)
    return np.maximum(np.where(metres <= breakpoint_m, near, far), _free_space(metres, ghz))


def _b1_out_of_sight(metres: Floats, ghz: float) -> Floats:
    """With TR 36.843's offset of −5 dB."""
    base, per_decade = (16.33, 26.16) if ghz < 1.5 else (14.78, 34.97) if ghz < 2 else (18.38, 23.0)
    height = math.log10(_UE_HEIGHT_M)
    loss = (44.9 - 6.55 * height) * np.log10(metres) + 5.83 * height
    return np.maximum(loss + base + per_decade * math.log10(ghz) - 5, _free_space(metres, ghz))


def _street_sight(scale_m: float, metres: Floats) -> Floats:
    near = np.exp(-metres / scale_m)
    chance: Floats = np.minimum(18 / metres, 1) * (1 - near) + near
    return chance


def _relay_sight(metres: Floats) -> Floats:
    far, near = 5 * np.exp(-156 / metres), 5 * np.exp(-metres / 30)
    chance: Floats = 0.5 - np.minimum(0.5, far) + np.minimum(0.5, near)
    return chance


class _Law(NamedTuple):
    in_sight_db: Callable[[Floats, float], Floats]  # of metres and GHz
    out_of_sight_db: Callable[[Floats, float], Floats]
    chance_of_sight: Callable[[Floats], Floats]
    shadowing_db: float


_ACCESS = _Law(
    partial(_log_distance, 103.8, 20.9), partial(_log_distance, 145.4, 37.5), _relay_sight, 10.0
)
_3GPP: dict[Link, _Law] = {
    "ue to relay": _ACCESS,
    "relay to ue": _ACCESS,
    "relay to enb": _Law(
        partial(_log_distance, 100.7, 23.5),
        partial(_log_distance, 125.2, 36.3),
        partial(_street_sight, 72),
        6.0,
    ),
    "ue to enb": _Law(
        partial(_log_distance, 103.4, 24.2),
        partial(_log_distance, 131.1, 42.8),
        partial(_street_sight, 63),
        8.0,
    ),
    "ue to ue": _Law(_b1_in_sight, _b1_out_of_sight, partial(_street_sight, 36), 7.0),
}
