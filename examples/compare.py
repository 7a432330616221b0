"""Two allocators on the campus cell, side by side. Writes compare.png in the current folder."""

from pathlib import Path

import matplotlib.pyplot as plt

import relaycell

HERE = Path(__file__).parent

figure, rows = plt.subplots(2, 2, figsize=(13, 7), width_ratios=(2, 3), layout="constrained")
for allocator, (left, right) in zip(("stable-matching", "centralized"), rows, strict=True):
    result = relaycell.simulate(HERE / "campus.toml", ues=HERE / "campus.csv", allocator=allocator)
    print(result)

    margin = result.delivered_bps / result.requirement_bps
    print(f"Tightest: {result.names[margin.argmin()]}, at {margin.min():.2f} of its requirement.")
    print(f"The UEs send {1000 * (result.share * result.power_w).sum():.3g} mW in all.\n")

    result.plot("grid", left).set_title(allocator, loc="left", pad=24, weight="bold")
    result.plot("rates", right)
figure.savefig("compare.png")
