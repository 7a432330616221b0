"""Rates from round to round and from epoch to epoch, and which nodes were there."""

import re
from collections.abc import Iterable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cellcore.config.arrays import Floats
from cellcore.config.rules import relay_name, ue_name
from relaycell.phrases import had_rounds
from relaycell.report.plots.style import (
    BLUE,
    FULL,
    GREEN,
    GREY,
    INK,
    PALE,
    RED,
    Paper,
    boxes,
    frame,
    group_starts,
    label,
    legend_above,
    nothing_to_show,
    whole_numbers,
    width_in,
)
from relaycell.results.run import Run

_MOST_ROWS = 24
_THERE, _AWAY = "#cfe6dc", "#f0b9b9"
_MARKERS = {
    "lost": ("X", RED),
    "back": ("o", GREEN),
    "unreachable": ("v", RED),
    "restarted": ("s", INK),
}


def draw_rounds(ax: Axes, run: Run) -> None:
    rows = [(n, r.planned_bps, r.delivered_bps) for n, r in enumerate(run.last.history, 1)]
    if not (rows and had_rounds(run.last)):
        brief = run.scenario.record == "brief"
        why = "A brief record keeps no rounds." if brief else "No round was finished."
        nothing_to_show(ax, "This scheme has no rounds." if rows else why)
        return
    legend_above(ax, _mean_rates(ax, run, "round", np.array(rows)))


def draw_epochs(ax: Axes, run: Run) -> None:
    """In a long run each point is the mean of several epochs, and is marked if any was faulty."""
    briefs, starts = run.briefs, group_starts(len(run.briefs))
    rows = np.add.reduceat([(b.epoch, b.planned_bps, b.delivered_bps) for b in briefs], starts)
    rows /= np.diff(starts, append=len(briefs))[:, None]
    handles = _mean_rates(ax, run, "epoch", rows)
    ax.set_xlim(briefs[0].epoch - 0.5, briefs[-1].epoch + 0.5)
    for name, marker, faulty in (
        ("did not converge", "s", [brief.failed_to_converge for brief in briefs]),
        ("limit broken", "x", [not brief.clean for brief in briefs]),
    ):
        if any(faulty):
            x, _, y = rows[np.logical_or.reduceat(faulty, starts)].T
            handles += ax.plot(x, y / 1000, marker, color=RED, mfc="none", ms=8, label=name)
    legend_above(ax, handles)


def _mean_rates(ax: Axes, run: Run, step: str, rows: Floats) -> list[Artist]:
    """Each row has the step's number, and its planned and delivered bit/s."""
    x, planned, delivered = (rows / (1, 1000, 1000)).T
    required = sum(ue.requirement_bps for ue in run.last.ues) / len(run.last.ues) / 1000
    dot = "o" if len(x) <= 60 else ""
    handles: list[Artist] = [
        *ax.plot(x, delivered, color=BLUE, marker=dot, ms=4, label="delivered", zorder=3),
        *ax.plot(x, planned, "--", color=GREY, marker=dot, ms=6, mfc="white", label="planned"),
        ax.axhline(required, color=INK, lw=1, ls=":", label="requirement"),
    ]
    frame(ax, step, "mean per UE (kbit/s)")
    ax.set(xlim=(x[0] - 0.5, x[-1] + 0.5), ylim=(0, 1.1 * max([*planned, required, 1.0])))
    ax.xaxis.set_major_locator(whole_numbers(12))
    ax.grid(axis="y", color=PALE)
    return handles


def timeline_paper(run: Run) -> Paper:
    labels = _labels(run, _nodes(run)[:_MOST_ROWS])
    return Paper(FULL, 0.9 + 0.27 * len(labels), left=max(0.9, 0.2 + 1.1 * width_in(labels)))


def _labels(run: Run, nodes: Iterable[str]) -> list[str]:
    names = {ue_name(ue.id): ue.name for ue in run.last.ues if ue.name != ue_name(ue.id)}
    return [f"{label(names[n], 'UE')} ({n})" if n in names else label(n) for n in nodes]


def draw_timeline(ax: Axes, run: Run) -> None:
    nodes = _nodes(run)
    row_of = {node: row for row, node in enumerate(nodes[:_MOST_ROWS])}
    first, last = run.briefs[0].epoch, run.briefs[-1].epoch
    boxes(ax, first - 0.5, [row - 0.35 for row in row_of.values()], last - first + 1, 0.7, _THERE)
    groups = group_starts(len(run.briefs))
    for node, row in row_of.items():
        away = np.logical_or.reduceat([node in brief.absent for brief in run.briefs], groups)
        changes = np.flatnonzero(np.diff(away.astype(int), prepend=0, append=0))
        starts, ends = np.append(groups, len(run.briefs))[changes].reshape(-1, 2).T
        boxes(ax, first + starts - 0.5, row - 0.35, ends - starts, 0.7, _AWAY)

    handles: list[Artist] = [
        Patch(color=_THERE, label="present"),
        Patch(color=_AWAY, label="absent"),
    ]
    per_group = -(-len(run.briefs) // len(groups))
    events = {  # one mark of a kind for each group
        (at // per_group, e.node, e.event): (at, e) for at, e in run.events if e.node in row_of
    }.values()
    for kind, (marker, colour) in _MARKERS.items():
        # Apart, so that a node that is lost and back within one epoch shows both.
        shift = 0.2 if kind == "back" else -0.2
        if points := [(at + shift, row_of[e.node]) for at, e in events if e.event == kind]:
            x, y = zip(*points, strict=True)
            handles += ax.plot(x, y, marker, color=colour, ms=7, label=kind, clip_on=False)
    legend_above(ax, handles)
    more = len(nodes) - len(row_of)
    frame(ax, f"epoch ({more:,} more nodes are not shown)" if more else "epoch")
    ax.set(xlim=(first - 0.5, last + 0.5), ylim=(len(row_of) - 0.4, -0.6))
    ax.set_yticks(range(len(row_of)), _labels(run, row_of))
    ax.xaxis.set_major_locator(whole_numbers(12))


def _nodes(run: Run) -> list[str]:
    """The nodes to which something happened, and in a small cell all relays.

    UEs come last, and last of all those that were only absent because their relay was.
    """
    struck = {event.node for _, event in run.events if event.event in _MARKERS}
    nodes = struck.union(*{brief.absent for brief in run.briefs})
    if run.scenario.relays <= 8 or not nodes:
        nodes.update(relay_name(relay.id) for relay in run.last.relays)

    def place(node: str) -> tuple[int, str, int, str]:
        rank = 1 + (node not in struck) if node.startswith("ue-") else 0
        return rank, re.sub(r"\d", "", node), len(node), node

    return sorted(nodes, key=place)
