"""The default process cell over 2,000 epochs, and under loss."""

import json

import psutil

from benchmarks.measuring import duration, run_cell, running, wait_for_epochs

MARKS = (100, 500, 1000, 1500, 2000)
EPOCHS_UNDER_LOSS = 5


def main() -> None:
    with running({"epochs": 0}) as (launcher, out):
        for mark in MARKS:
            wait_for_epochs(launcher, out, mark)
            nodes = json.loads((out / "nodes.json").read_text())
            mib = dict.fromkeys(("enb", "x2bus", "relay", "ue"), 0.0)
            for node in nodes:
                rss = psutil.Process(node["pid"]).memory_info().rss
                kind = node["name"].split("-")[0]
                mib[kind] = max(mib[kind], rss / 2**20)
            sizes = ", ".join(f"{kind} {size:.1f}" for kind, size in mib.items())
            print(f"epoch {mark}, largest resident MiB: {sizes}", flush=True)

    lossless = None
    for loss in (0.0, 0.01, 0.1, 0.3):
        epochs = run_cell({"loss": loss, "epochs": EPOCHS_UNDER_LOSS})[1]
        transport = [result.pop("transport") for result in epochs]
        lossless = lossless or epochs
        seconds, retries = (sum(t[key] for t in transport) for key in ("seconds", "retries"))
        print(
            f"loss {loss:g}, per epoch: {duration(seconds / len(epochs))}, "
            f"{retries / len(epochs):.0f} retries; the lossless result: {epochs == lossless}"
        )
