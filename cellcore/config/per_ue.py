"""The settings that a table of UEs, or a channel file, may give for each UE.

Each is a field of `Placement` and of `Channel`, and a property of `Cell`, under its own name.
A table finds its column by the entry of that name in `relaycell.inputs.tables.headings`.
"""

from typing import NamedTuple

from cellcore.config.rules import TRAFFIC_KINDS
from cellcore.config.settings import MAX_DEADLINE_MS


class UeSetting(NamedTuple):
    """The values that one UE's setting may have: some words, or else a number above 0."""

    choices: tuple[str, ...] = ()
    highest: float = 0.0


UE_SETTINGS = {
    "traffic": UeSetting(choices=TRAFFIC_KINDS),
    "deadline_ms": UeSetting(highest=MAX_DEADLINE_MS),
    "d2d_mode": UeSetting(choices=("relayed", "direct", "best")),
}
