"""Timed runs as processes: how wall time and memory grow with the duration and the UEs."""

import json
import time
from contextlib import suppress

import psutil

from benchmarks.measuring import LARGE, Json, running

MEDIUM = {"cues_per_relay": 20, "d2d_pairs_per_relay": 12, "rbs": 50}
CASES: dict[str, Json] = {
    "24 UEs, 10 s, stable-matching": {"duration_s": 10},
    "24 UEs, 100 s, stable-matching": {"duration_s": 100},
    "24 UEs, 10 s, coordinated": {"duration_s": 10, "allocator": "coordinated"},
    "24 UEs, 100 s, coordinated": {"duration_s": 100, "allocator": "coordinated"},
    "24 UEs, 10 s, deadline": {"duration_s": 10, "scheduler": "deadline"},
    "24 UEs, 100 s, deadline": {"duration_s": 100, "scheduler": "deadline"},
    "96 UEs, 50 RBs, 10 s, coordinated": {"duration_s": 10, "allocator": "coordinated"} | MEDIUM,
    "240 UEs, 100 RBs, 10 s, stable-matching": {"duration_s": 10} | LARGE,
    "240 UEs, 100 RBs, 10 s, coordinated": {"duration_s": 10, "allocator": "coordinated"} | LARGE,
}


def measure(settings: Json) -> tuple[float, float, float]:
    """Seconds from start to exit, and for the epochs alone; and the peak of all processes' MiB."""
    began, peak, wait_s = time.perf_counter(), 0, 1.0
    with running(settings) as (launcher, out):
        root = psutil.Process(launcher.pid)
        while launcher.poll() is None:
            with suppress(psutil.Error):
                nodes = [root, *root.children(recursive=True)]
                peak = max(peak, sum(node.memory_full_info().pss for node in nodes))
            with suppress(Exception):
                launcher.wait(wait_s := min(1.5 * wait_s, 10))  # looking costs CPU time too
        seconds = time.perf_counter() - began
        if launcher.returncode:
            raise SystemExit(f"the run with {settings} failed")
        with (out / "epochs.jsonl").open() as lines:
            if any(json.loads(line)["events"] for line in lines):
                raise SystemExit(f"the run with {settings} lost a node")
        first, last = ((out / name).stat().st_mtime for name in ("nodes.json", "epochs.jsonl"))
    return seconds, last - first, peak / 2**20


def main() -> None:
    for name, settings in CASES.items():
        seconds, epochs_s, mib = measure(settings)
        print(
            f"{name}: {seconds:.1f} s, {epochs_s:.1f} s of it in epochs; {mib:.0f} MiB", flush=True
        )
