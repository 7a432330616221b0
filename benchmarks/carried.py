"""What the default cell carries in 10 s of air time, with and without planning ahead."""

from itertools import product

import numpy as np
from scipy import stats

from cellcore.config.settings import make_scenario
from cellcore.scenario.cell import build_cell
from cellcore.traffic.delays import percentile_ms
from relaycell.running.in_process import results_of

DRAWS = 20
PLAIN = {"forecast": False, "fading_margin": 0.0, "backlog_boost": 0.0}


def draw(**settings: object) -> list[float]:
    """The share carried, the mean and 95th percentile of the delay, the time to decide, and the
    share of the time above each interference limit."""
    epochs = list(results_of(build_cell(make_scenario({"duration_s": 10} | settings))))
    ues = [ue for epoch in epochs for ue in epoch.ues]
    delays: dict[int, int] = {}
    for ue in ues:
        for bin_, count in zip(ue.delay_bins, ue.delay_counts, strict=True):
            delays[bin_] = delays.get(bin_, 0) + count
    lengths = [(epoch.end_ms or 0) - (epoch.start_ms or 0) for epoch in epochs]
    above = [list((epoch.above_limit_share or {}).values()) for epoch in epochs]
    return [
        100 * sum(ue.carried_bits for ue in ues) / sum(ue.offered_bits for ue in ues),
        sum(ue.delay_sum_ms for ue in ues) / sum(delays.values()),
        percentile_ms(delays, 95) or 0.0,
        np.mean([e.decided_ms - (e.start_ms or 0) for e in epochs if e.decided_ms]).item(),
        *(100 * np.average(above, axis=0, weights=lengths)),
    ]


def main() -> None:
    print("| allocator | km/h | plans ahead | carried, % | delay, ms | 95th | decides | above |")
    for name, ahead, kmh in product(("coordinated", "stable-matching"), (True, False), (3, 30)):
        settings = {"allocator": name, "speed_kmh": kmh} | ({} if ahead else PLAIN)
        rows = np.array([draw(seed=seed, **settings) for seed in range(1, DRAWS + 1)])
        mean, half = rows.mean(axis=0), stats.sem(rows) * stats.t.ppf(0.975, DRAWS - 1)
        cells = [f"`{name}`", kmh, "yes" if ahead else "no", f"{mean[0]:.1f} ± {half[0]:.1f}"]
        cells += [f"{mean[1]:.0f} ± {half[1]:.0f}", f"{mean[2]:,.0f}", f"{mean[3]:,.0f}"]
        print("|", " | ".join(map(str, cells)), f"| {mean[4]:.1f}, {mean[5]:.1f} |", flush=True)
