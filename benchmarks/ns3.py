"""CPU time for a second of air, in-process, beside ns-3's LTE module on the same UEs and load.

ns-3 models a whole protocol stack, on one hop. We model two hops, and no stack. The runs take many
short turns, so that a host whose speed drifts treats them alike.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measuring import LARGE, duration
from cellcore.channel.cell import Cell
from cellcore.config.settings import make_scenario
from cellcore.scenario.cell import build_cell
from relaycell.running.in_process import results_of

MODULES = ("lte", "applications", "internet", "mobility", "network", "core")
LTE_RBS = (6, 15, 25, 50, 75, 100)
TURNS = 20
SEEDS = (1, 2, 3)
# The settings, and the seconds of air for us and for ns-3.
CELLS = {
    "3 × 8 UEs": ({}, 10, 4),
    "3 × 80 UEs": (LARGE, 10, 0.5),
    "30 × 8 UEs": ({"relays": 30, "layout": "hexagonal"}, 10, 0.5),
}
SCHEMES = {"coordinated": {"allocator": "coordinated"}, "deadline": {"scheduler": "deadline"}}


def build(folder: Path) -> Path | None:
    program, source = folder / "ns3_cell", Path(__file__).with_name("ns3_cell.cc")
    words = ["g++", "-O2", "-std=c++17", source, "-o", program, *(f"-lns3-{m}" for m in MODULES)]
    made = shutil.which("g++") and not subprocess.run(words, capture_output=True).returncode
    return program if made else None


#: After each turn: the CPU seconds for a second of air so far, and the share that was carried.
Turns = Iterator[tuple[float, float]]


def theirs(program: Path, cell: Cell, seconds: float) -> Turns:
    channel = cell.channel
    assert channel.relay_xy_m is not None and channel.tx_xy_m is not None
    rbs = next(count for count in LTE_RBS if count >= channel.rbs)
    numbers = [channel.relays, rbs, channel.ues, *channel.relay_xy_m.ravel()]
    for relay, xy_m, bps in zip(
        channel.relay_of, channel.tx_xy_m, cell.requirement_bps, strict=True
    ):
        numbers += [relay - 1, *xy_m, bps / 1000]
    with subprocess.Popen(
        [program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as it:
        assert it.stdin and it.stdout
        print(*numbers, file=it.stdin)
        for turn in range(1, TURNS + 1):
            print(seconds / TURNS, file=it.stdin, flush=True)
            cpu_s, carried = map(float, it.stdout.readline().split())
            yield cpu_s / (seconds * turn / TURNS), carried


def ours(cell: Cell) -> Turns:
    cpu_s, air_ms, epochs = 0.0, 0, results_of(cell)
    for turn in range(1, TURNS + 1):
        began = time.process_time()
        while air_ms < 1000 * (cell.scenario.duration_s or 0) * turn / TURNS:
            last = next(epochs)
            air_ms, flows = last.end_ms or 0, last.flows or []
        cpu_s += time.process_time() - began
        offered_bits = sum(flow.offered_bits for flow in flows)
        yield 1000 * cpu_s / air_ms, sum(flow.carried_bits for flow in flows) / offered_bits


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if (program := build(Path(folder))) is None:
            print("ns3: skipped, as it needs g++ and ns-3's LTE module (Debian's libns3-dev)")
            return
        for scheme in SCHEMES.values():  # to load the modules and the kernels
            list(results_of(build_cell(make_scenario({"duration_s": 0.1} | scheme))))
        for name, (settings, our_s, their_s) in CELLS.items():
            rows = []
            for seed in SEEDS:
                timed = {"duration_s": our_s, "seed": seed} | settings
                cells = [build_cell(make_scenario(timed | scheme)) for scheme in SCHEMES.values()]
                # ns-3 has one hop, so its UEs keep the relays that the first scheme gives them.
                *_, row = zip(*map(ours, cells), theirs(program, cells[0], their_s), strict=True)
                rows.append(row)
            cpu_s, carried = np.transpose(rows)  # [scheme, seed]
            for at, label in enumerate(SCHEMES):
                ratios = ", ".join(f"{ratio:.3g}" for ratio in cpu_s[-1] / cpu_s[at])
                print(
                    f"a second of {label} with {name}: {duration(cpu_s[at].mean())} beside",
                    f"ns-3's {duration(cpu_s[-1].mean())},",
                    f"{cpu_s[-1].sum() / cpu_s[at].sum():.3g}× less (by seed: {ratios});",
                    f"carried {carried[at].mean():.0%} here, {carried[-1].mean():.0%} in ns-3",
                    flush=True,
                )
