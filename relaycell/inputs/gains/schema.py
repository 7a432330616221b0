"""The arrays of a channel, and the words for what is found in them."""

from dataclasses import dataclass, field

import numpy as np

from cellcore.config.arrays import Bools, Floats
from cellcore.config.errors import InputError
from cellcore.config.per_ue import UE_SETTINGS

# Gains have the axes sender, receiver, RB and, over time, step.
AXES = {
    "ue_to_relay": ("UEs", "relays", "RBs"),
    "relay_to_rx": ("relays", "UEs", "RBs"),
    "relay_of": ("UEs",),
    "is_d2d": ("UEs",),
    "ue_to_rx": ("UEs", "UEs", "RBs"),
    "mean_ue_to_relay": ("UEs", "relays"),
    "mean_relay_to_rx": ("relays", "UEs"),
    "mean_ue_to_rx": ("UEs", "UEs"),
    "relay_xy_m": ("relays", "2"),
    "tx_xy_m": ("UEs", "2"),
    "rx_xy_m": ("UEs", "2"),
    "names": ("UEs",),
    "rate_kbps": ("UEs",),
    **dict.fromkeys(UE_SETTINGS, ("UEs",)),
    "step_ms": (),
}
HOPS = ("ue_to_relay", "relay_to_rx")
REQUIRED = ("is_d2d", *HOPS)
POSITIONS = ("relay_xy_m", "tx_xy_m", "rx_xy_m")


@dataclass
class Remarks:
    """Notes and warnings, held until the file is accepted. A refused one gets its error alone."""

    done: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def refuse(name: str, array: Floats, wrong: Bools, reason: str) -> None:
    """Name the first wrong value by its ids, which mean the same in NumPy and MATLAB."""
    if wrong.any():
        index = np.unravel_index(wrong.argmax(), wrong.shape)
        place = zip((*AXES[name], "steps"), index, strict=False)
        where = ", ".join(f"{axis[:-1]} {at + 1}" for axis, at in place if axis != "2")
        value = "NaN" if np.isnan(array[index]) else f"{array[index]:g}"
        raise InputError(f"{name} is {value} at {where}: {reason}")
