"""CPU time for a second of air, in-process, beside ns-3's LTE module on the same UEs and load.

ns-3 models a whole protocol stack, on one hop. We model two hops, and no stack.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import LARGE, show_faster
from cellcore.channel.cell import Cell
from cellcore.config.settings import make_scenario
from cellcore.scenario.cell import build_cell
from relaycell.running.in_process import results_of

MODULES = ("lte", "applications", "internet", "mobility", "network", "core")
LTE_RBS = (6, 15, 25, 50, 75, 100)
# The settings, the seconds of air for us and for ns-3, and how often each is measured.
CELLS = {
    "3 × 8 UEs": ({}, 10, 2, 3),
    "3 × 80 UEs": (LARGE, 4, 0.5, 1),
    "30 × 8 UEs": ({"relays": 30, "layout": "hexagonal"}, 4, 0.5, 1),
}
SCHEMES = {"coordinated": {"allocator": "coordinated"}, "deadline": {"scheduler": "deadline"}}


def build(folder: Path) -> Path | None:
    program, source = folder / "ns3_cell", Path(__file__).with_name("ns3_cell.cc")
    words = ["g++", "-O2", "-std=c++17", source, "-o", program, *(f"-lns3-{m}" for m in MODULES)]
    made = shutil.which("g++") and not subprocess.run(words, capture_output=True).returncode
    return program if made else None


def theirs(program: Path, cell: Cell, seconds: float) -> tuple[float, float]:
    channel = cell.channel
    assert channel.relay_xy_m is not None and channel.tx_xy_m is not None
    rbs = next(count for count in LTE_RBS if count >= channel.rbs)
    numbers = [channel.relays, rbs, channel.ues, seconds, *channel.relay_xy_m.ravel()]
    for relay, xy_m, bps in zip(
        channel.relay_of, channel.tx_xy_m, cell.requirement_bps, strict=True
    ):
        numbers += [relay - 1, *xy_m, bps / 1000]
    text = subprocess.check_output([program], input=" ".join(map(str, numbers)), text=True)
    cpu_s, carried = map(float, text.split())
    return cpu_s, carried


def ours(cell: Cell) -> tuple[float, float]:
    began = time.process_time()
    *_, last = results_of(cell)
    cpu_s, flows = time.process_time() - began, last.flows or []
    carried = sum(flow.carried_bits for flow in flows) / sum(flow.offered_bits for flow in flows)
    return cpu_s / (cell.scenario.duration_s or 1), carried


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if (program := build(Path(folder))) is None:
            print("ns3: skipped, as it needs g++ and ns-3's LTE module (Debian's libns3-dev)")
            return
        for scheme in SCHEMES.values():
            ours(build_cell(make_scenario({"duration_s": 0.1} | scheme)))  # loads the modules
        for name, (settings, our_s, their_s, repeats) in CELLS.items():
            rows = []
            for seed in range(1, repeats + 1):
                timed = {"duration_s": our_s, "seed": seed} | settings
                cells = [build_cell(make_scenario(timed | scheme)) for scheme in SCHEMES.values()]
                # ns-3 has one hop, so its UEs keep the relays that the first scheme gives them.
                rows.append([*map(ours, cells), theirs(program, cells[0], their_s)])
            *our_rows, (their_cpu_s, their_share) = np.median(rows, axis=0)
            for label, (cpu_s, share) in zip(SCHEMES, our_rows, strict=True):
                show_faster(f"a second of {label} with {name}, beside ns-3", cpu_s, their_cpu_s)
                print(f"  carried: {share:.0%} here, {their_share:.0%} in ns-3")
