"""A round of the default process cell, beside processes that only pass its messages."""

import json
import subprocess
import sys

from benchmarks.measuring import in_turns, round_seconds, run_cell, show_slower
from relaycell import simulate


def main() -> None:
    messages = simulate().to_dict()["messages"]
    sizes = json.dumps({kind: m["bytes"] // m["count"] for kind, m in messages.items()})
    ours, ping = in_turns(
        9,
        lambda: round_seconds(run_cell({"epochs": 30})[1]),
        lambda: float(subprocess.check_output([sys.executable, "-m", "benchmarks.ping", sizes])),
    )
    show_slower("a round, beside ping-only processes", ours, ping, 2)
