"""What a timed run carried: over time, for each UE, and how late."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from cellcore.config.errors import InputError
from cellcore.traffic.delays import edge_ms
from relaycell.report.plots.rates import mark_each, name_ues
from relaycell.report.plots.style import (
    BLUE,
    FULL,
    GREY,
    HALF,
    INK,
    KIND_COLOURS,
    KIND_NAMES,
    PALE,
    RED,
    Paper,
    boxes,
    frame,
    group_starts,
    is_compact,
    legend_above,
    nothing_to_show,
)
from relaycell.results.flows import Flows, ratio
from relaycell.results.run import Run
from relaycell.results.totals import Timeline

_QUEUED = "#c3c9d1"


def _course(run: Run) -> Timeline:
    if run.course is None:
        raise InputError("this plot needs a timed run; give it a duration_s")
    return run.course


def draw_carried(ax: Axes, run: Run) -> None:
    """Each step is the mean over one epoch, or in a long run over several."""
    steps = np.array(_course(run).steps)
    starts = group_starts(len(steps))
    edges_ms = np.append(steps[starts, 0], steps[-1, 1])
    offered, carried, dropped = ratio(np.add.reduceat(steps[:, 2:], starts).T, np.diff(edges_ms), 0)
    unit, unit_ms = ("min", 60_000) if edges_ms[-1] > 600_000 else ("s", 1000)
    edges = edges_ms / unit_ms
    ax.stairs(carried, edges, fill=True, color=BLUE, alpha=0.15, lw=0)
    handles = [
        ax.stairs(carried, edges, baseline=None, color=BLUE, lw=1.5, label="carried", zorder=3),
        ax.stairs(offered, edges, baseline=None, color=INK, lw=1, ls="--", label="offered"),
    ]
    if dropped.any():
        handles.append(ax.stairs(dropped, edges, baseline=None, color=RED, lw=1.2, label="dropped"))
    legend_above(ax, handles)
    frame(ax, f"air time ({unit})", "all UEs (kbit/s)")
    top = max(offered.max(), carried.max(), dropped.max(), 1.0)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.08 * top))
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.grid(axis="y", color=PALE)


def delays_paper(run: Run) -> Paper:
    return Paper(HALF, 6.0) if is_compact(run) else Paper(FULL, 3.2)


def draw_delays(ax: Axes, run: Run) -> None:
    delays = {kind: counts for kind, counts in _course(run).delays.items() if any(counts.values())}
    if not delays:
        nothing_to_show(ax, "No packet was carried.")
        return
    handles: list[Artist] = []
    for kind, counts in sorted(delays.items()):
        bins = range(min(counts) - 1, max(counts) + 1)
        within = np.cumsum([counts.get(bin_, 0) for bin_ in bins])
        x, y = [edge_ms(bin_ + 1) for bin_ in bins], 100 * within / within[-1]
        handles += ax.plot(x, y, color=KIND_COLOURS[kind], label=KIND_NAMES[kind])
    handles.append(ax.axhline(95, color=GREY, lw=1, ls=":", label="95 %"))
    legend_above(ax, handles)
    frame(ax, "delay (ms)", "packets within it (%)")
    low, high = ax.dataLim.intervalx
    ax.set(xscale="log", xlim=(max(low, min(0.1, high / 10)) / 1.5, 1.5 * high), ylim=(0, 102))
    if high < 300 * low:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(color=PALE)


def draw_flows(ax: Axes, run: Run) -> None:
    _course(run)
    ues, flows = run.last.ues, Flows.of(run.last)
    bits = [flows.offered_bits, flows.carried_bits, flows.queued_bits, flows.dropped_bits]
    offered, carried, queued, dropped = ratio(bits, flows.end_ms, 0)
    width = 0.7 if len(ues) <= 300 else 1.0
    left, colours = np.arange(1, len(ues) + 1) - width / 2, [KIND_COLOURS[ue.kind] for ue in ues]
    boxes(ax, left, carried + queued, width, dropped, RED)
    boxes(ax, left, carried, width, queued, _QUEUED)
    boxes(ax, left, 0, width, carried, colours)
    keys = {f"carried, {KIND_NAMES[kind]}": c for kind, c in KIND_COLOURS.items() if c in colours}
    keys |= {"still queued": _QUEUED, "dropped": RED}
    patches = [Patch(color=colour, label=name) for name, colour in keys.items()]
    legend_above(ax, [*patches, mark_each(ax, offered, "offered")])
    frame(ax, "UE", "mean of the run (kbit/s)")
    ax.grid(axis="y", color=PALE)
    ax.set_ylim(0, 1.06 * max(offered.max(), 1.0))
    name_ues(ax, run)
