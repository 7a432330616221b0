"""Direct pairs: what the three settings of `d2d_mode` give, and what ten times the pairs cost."""

import time
import tracemalloc
from typing import Any

import numpy as np

import relaycell
from relaycell.studies.tables import mean_interval

MODES = ("relayed", "direct", "best")
ON_THE_AIR: tuple[dict[str, Any], ...] = (
    {"allocator": "coordinated"},
    {"scheduler": "deadline"},
)


def compare(columns: tuple[str, ...], draws: int, **settings: Any) -> None:
    print(settings)
    rows = relaycell.sweep(
        {"d2d_mode": MODES}, draws=draws, jobs=1, association="both-hops", **settings
    )
    for mode in MODES:
        own = [row for row in rows if row["d2d_mode"] == mode]
        found = {key: np.array([row[key] for row in own]) for key in columns}
        print(
            f"  {mode}:", {key: mean_interval(values) for key, values in found.items()}, flush=True
        )


def growth(**settings: Any) -> None:
    settings |= {"d2d_mode": "best", "traffic": "voip"}
    for pairs in (3, 30):
        ues = 3 * (5 + pairs)
        start = time.process_time()
        relaycell.simulate(d2d_pairs_per_relay=pairs, duration_s=2, **settings)
        seconds = time.process_time() - start
        tracemalloc.start()
        relaycell.simulate(d2d_pairs_per_relay=pairs, duration_s=0.3, **settings)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        links = ues * (2 * 3 + 3 * pairs + 1)
        print(
            f"{settings}, {3 * pairs} pairs, {links:,} links: {seconds:.2f} s, {megabytes:.1f} MB"
        )


def main() -> None:
    for metres in (20, 50, 100, 150, 200):
        columns = "delivered_bps", "served_share"
        compare(columns, 100, allocator="coordinated", d2d_distance_m=metres)
    for settings in ON_THE_AIR:
        compare(("carried_share",), 8, duration_s=3, warmup_s=1, **settings)
    growth(allocator="greedy")
    growth(scheduler="deadline")
