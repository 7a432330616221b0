"""What is left of a scheduled cell as its links become more real, one step after another."""

from statistics import fmean
from typing import Any

import numpy as np

import relaycell
from relaycell.studies.scheduling import ENOUGH_SATISFIED, calls_held
from relaycell.studies.tables import mean_interval

BASE = {"scheduler": "deadline", "seed": 21, "warmup_s": 1}
STEPS: dict[str, dict[str, Any]] = {
    "the default cell": {},
    "LTE rates": {"link_model": "lte"},
    "3GPP propagation": {"propagation": "3gpp"},
    "EVA": {"fading": "eva"},
    "HARQ": {"harq": True},
    "1 dB of report error": {"report_error_db": 1},
}
CALLS = (16, 32, 64, 104, 152, 208)  # a relay, three in eight of them pairs


def rows(draws: int, **settings: Any) -> list[dict[str, Any]]:
    return relaycell.sweep({"load": [1]}, draws=draws, jobs=1, **BASE, **settings)


def show_means(runs: list[dict[str, Any]], *columns: str) -> None:
    for column in columns:
        print(f"  {column}:", mean_interval(np.array([run[column] for run in runs])), flush=True)


def voice_capacity(settings: dict[str, Any]) -> str:
    satisfied = []
    for calls in CALLS:
        ues = {"cues_per_relay": 5 * calls // 8, "d2d_pairs_per_relay": 3 * calls // 8}
        runs = rows(3, duration_s=2.5, traffic="voip", **ues, **settings)
        satisfied.append((calls, fmean(run["satisfied_share"] for run in runs)))
        if satisfied[-1][1] < ENOUGH_SATISFIED:
            break
    print("  satisfied, by calls:", ", ".join(f"{n}: {share:.1%}" for n, share in satisfied))
    return calls_held(satisfied)


def main() -> None:
    settings: dict[str, Any] = {}
    for name, step in STEPS.items():
        settings |= step
        runs = rows(10, duration_s=3, **settings)
        print(name)
        show_means(runs, "carried_share", "delay_p95_ms", "satisfied_share")
        print("  calls a relay:", voice_capacity(settings), flush=True)
