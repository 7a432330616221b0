"""The default cell under a scheduler, in long runs: as it is, full of calls, and at 30 km/h."""

from typing import Any

import relaycell
from benchmarks.links import show_means

BASE = {"seed": 21, "duration_s": 10, "warmup_s": 1}
DRAWS = 20
CALLS = {"traffic": "voip", "cues_per_relay": 62, "d2d_pairs_per_relay": 38}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "deadline": ("deadline", {}),
    "deadline, 100 calls a relay": ("deadline", CALLS),
    "deadline, 30 km/h": ("deadline", {"speed_kmh": 30}),
    "proportional-fair, 30 km/h": ("proportional-fair", {"speed_kmh": 30}),
}
COLUMNS = ("carried_share", "delay_mean_ms", "delay_p95_ms", "satisfied_share", "above_limit_share")


def main() -> None:
    for name, (scheduler, settings) in CASES.items():
        runs = relaycell.sweep({"scheduler": [scheduler]}, draws=DRAWS, **BASE, **settings)
        print(name)
        show_means(runs, *COLUMNS)
