"""The figures of docs/coordinated.md: python -m benchmarks.coordinated [--draws N] [--seed S]

Exits with 1 if `coordinated` fails to converge or breaks a limit.
"""

import argparse
import sys
import time
from statistics import mean, median
from typing import Any, NamedTuple
from unittest.mock import patch

from cellcore.allocation.interface import Turn
from cellcore.phy.powers import Allocation
from relay_node.plug_in import PlugIn
from relaycell import simulate


class Case(NamedTuple):
    name: str
    settings: dict[str, Any]
    rivals: tuple[str, ...] = ("stable-matching",)
    draws_divisor: int = 10


BOTH = ("stable-matching", "centralized")
CASES = [
    Case("24 UEs", {}, BOTH, 1),
    Case("33 UEs", {"d2d_pairs_per_relay": 6}, BOTH, 1),
    Case("7 relays", {"relays": 7, "layout": "hexagonal"}),
    Case("19 relays", {"relays": 19, "layout": "hexagonal"}),
    Case("240 UEs, 100 RBs", {"cues_per_relay": 50, "d2d_pairs_per_relay": 30, "rbs": 100}),
]
COLUMNS = (
    "cell | allocator | draws | delivered kbit/s | served | converged | within limits | "
    "median rounds | most rounds | bytes per X2 update | X2 kB per run | ms per turn | s per run"
)


def measure(case: Case, allocator: str, seeds: range) -> bool:
    """Print one row, and tell whether every run was sound. Times are CPU time."""
    turns_s: list[float] = []
    runs_s, results = [], []
    allocate = PlugIn.allocate

    def timed(plug_in: PlugIn, turn: Turn) -> Allocation:
        start = time.process_time()
        allocation = allocate(plug_in, turn)
        turns_s.append(time.process_time() - start)
        return allocation

    with patch.object(PlugIn, "allocate", timed):
        for seed in seeds:
            start = time.process_time()
            results.append(simulate(allocator=allocator, seed=seed, **case.settings).to_dict())
            runs_s.append(time.process_time() - start)

    kbps = mean(result["summary"]["delivered_bps"] for result in results) / 1000
    served = mean(result["summary"]["served_share"] for result in results)
    converged = sum(result["converged"] for result in results)
    clean = sum(all(step["clean"] for step in result["history"]) for result in results)
    rounds = [result["rounds"] for result in results]
    x2 = [result["messages"]["x2-update"] for result in results]
    x2_bytes = sum(tally["bytes"] for tally in x2)
    cells = [
        *(case.name, allocator, len(seeds), f"{kbps:.0f}", f"{100 * served:.1f} %"),
        *(converged, clean, f"{median(rounds):g}", max(rounds)),
        f"{x2_bytes / sum(tally['count'] for tally in x2):.0f}",
        f"{x2_bytes / len(seeds) / 1000:.1f}",
        f"{1000 * median(turns_s):.2f}" if turns_s else "–",
        f"{median(runs_s):.3f}",
    ]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return converged == clean == len(seeds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200, help="large cells get a tenth")
    parser.add_argument("--seed", type=int, default=1, help="of the first draw")
    options = parser.parse_args()
    print(f"| {COLUMNS} |\n|{'---|' * (COLUMNS.count('|') + 1)}")
    sound = True
    for case in CASES:
        seeds = range(options.seed, options.seed + max(options.draws // case.draws_divisor, 1))
        sound &= measure(case, "coordinated", seeds)
        for rival in case.rivals:
            measure(case, rival, seeds)
    return not sound


if __name__ == "__main__":
    sys.exit(main())
