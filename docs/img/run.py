"""Draws run.png from a real run of the default cell: python docs/img/run.py [FILE]"""

import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import relaycell

with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "relaycell", "run", "--no-report", "--out", folder]
    subprocess.run(command, check=True)
    result = relaycell.load(folder)

cell, verdict, *_ = result.summary().splitlines()
figure = Figure((13, 5.6), layout="constrained")
figure.get_layout_engine().set(rect=(0, 0, 1, 0.88), hspace=0.06, wspace=0.04)
figure.text(0.01, 0.95, verdict, size=15, weight="bold")
figure.text(0.01, 0.905, cell, color="#59626e")
axes = figure.subplot_mosaic(
    [["map", "grid"], ["map", "rates"]], width_ratios=(2, 3), height_ratios=(2, 5)
)
for name, ax in axes.items():
    result.plot(name, ax)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_suffix(".png"), dpi=120)
