"""The cell from above, with the links of the last epoch and the tracks of a timed run."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cellcore.channel.gains import Positions
from cellcore.config.arrays import Floats, Ints
from relaycell.phrases import air_time, has_modes
from relaycell.report.plots.style import (
    BLUE,
    FULL,
    GREEN,
    GREY,
    HALF,
    INK,
    ORANGE,
    PINK,
    RED,
    Paper,
    frame,
    is_compact,
    legend_above,
)
from relaycell.results.flows import Flows
from relaycell.results.places import has_rbs, on_the_map, places
from relaycell.results.run import Run
from relaycell.results.totals import Timeline

_MOST_NUMBERED = 60
_MOST_TRACK_POINTS = 15_000
_MOST_MARKS = 500
_NUMBER_AT_PT = 11


def paper(run: Run) -> Paper:
    if not is_compact(run):
        return Paper(FULL, 9, top=0.5 if has_modes(run.last) else 0.32)
    return Paper(HALF, 6.2, top=0.5 + 0.2 * (bool(run.course) + has_modes(run.last)))


def draw(ax: Axes, run: Run) -> None:
    positions = places(run.last, run.positions)
    _links(ax, run, positions)
    handles = _nodes(ax, run, positions)
    since = ""
    if run.course is not None and run.positions is not None:
        handles += _tracks(ax, run, run.course)
        if len(run.course.fixes) < len(run.briefs):
            since = f"; tracks since {air_time(run.course.fixes[0].start_ms)}"
    legend_above(ax, handles, 4 if is_compact(run) else 8 if has_modes(run.last) else 10)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.06)
    if run.positions is None:
        frame(ax, "Schematic: this channel has no positions")
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set_visible(False)
    else:
        frame(ax, f"x (m){since}", "y (m)")


def _links(ax: Axes, run: Run, positions: Positions) -> None:
    """Only UEs that hold an RB have links."""
    paths: dict[str, list[Floats]] = {"cue": [], "d2d": [], "direct": []}
    backhaul = set()
    for ue, tx, rx in zip(run.last.ues, positions.tx_xy_m, positions.rx_xy_m, strict=True):
        if not has_rbs(ue):
            continue
        relay = positions.relay_xy_m[ue.relay - 1]
        if ue.kind == "cue":
            paths["cue"].append(np.array([tx, relay]))
            backhaul.add(ue.relay - 1)
        elif ue.mode == "direct":
            paths["direct"].append(np.array([tx, rx]))
        else:
            paths["d2d"].append(np.array([tx, relay, rx]))
    to_enb = [np.array([positions.relay_xy_m[index], (0, 0)]) for index in sorted(backhaul)]
    faint = run.course is not None  # so that the tracks stand out
    thick = 2.0 if run.scenario.relays <= 8 else 0.7
    for lines, colour, width in (
        (to_enb, GREY, thick),
        (paths["cue"], BLUE, 0.9),
        (paths["d2d"], ORANGE, 0.9),
        (paths["direct"], PINK, 1.2 * thick),
    ):
        ax.add_collection(
            LineCollection(
                lines, colors=colour, linewidths=width, alpha=0.25 if faint else 0.6, zorder=1
            )
        )


def _tracks(ax: Axes, run: Run, course: Timeline) -> list[Artist]:
    xy_m = np.array([np.vstack([fix.xy_m, fix.rx_xy_m]) for fix in course.fixes])  # [epoch, end, 2]
    ues = len(run.last.ues)
    xy_m = xy_m[:, (np.arange(2 * ues) < ues) | ~np.isnan(xy_m).all(axis=(0, 2))]
    kept = np.linspace(0, len(xy_m) - 1, max(_MOST_TRACK_POINTS // xy_m.shape[1], 2))
    shown = xy_m[np.unique(kept.round().astype(int))]
    gap = np.full_like(shown[:1], np.nan)
    handles: list[Artist] = []
    if (np.abs(np.diff(shown, axis=0)) > 0).any():
        x, y = np.concatenate([shown, gap]).T.reshape(2, -1)
        handles += ax.plot(x, y, color=INK, lw=0.8, alpha=0.55, label="track", zorder=1.5)
    handovers = [fix.xy_m[index] for fix in course.fixes for index in fix.handed_over]
    switches = [  # on the receiver's track, if it has one
        (fix.xy_m if np.isnan(fix.rx_xy_m[index, 0]) else fix.rx_xy_m)[index]
        for fix in course.fixes
        for index in fix.switched
    ]
    for spots, one, many, marker, colour, size in (
        (handovers, "handover", "handovers", "*", GREEN, 9),
        (switches, "mode switch", "switches", "P", INK, 5),
    ):
        if spots:
            name = one if len(spots) <= _MOST_MARKS else f"last {_MOST_MARKS} {many}"
            x, y = np.array(spots[-_MOST_MARKS:]).T
            handles += ax.plot(
                x, y, marker, color=colour, ms=size, mec="white", mew=0.4, label=name, zorder=4
            )
    return handles


def _nodes(ax: Axes, run: Run, positions: Positions) -> list[Artist]:
    relays, tx, rx = positions
    ues = run.last.ues
    handles: list[Artist] = []
    size = 6.0 if len(ues) <= 300 else 3.0
    d2d, served, present = np.array([(ue.kind == "d2d", ue.served, ue.present) for ue in ues]).T
    relay_present = np.array([relay.present for relay in run.last.relays])
    short, fault = present & ~served, "not served"
    shown = on_the_map(run.last, run.positions)
    if run.course is not None:
        short, fault = Flows.of(run.last).dropped_bits > 0, "dropped bits"

    def mark(xy_m: Floats, name: str, marker: str, colour: str, ms: float, **style: Any) -> None:
        if len(xy_m):
            handles.extend(ax.plot(*xy_m.T, marker, color=colour, ms=ms, label=name, **style))

    mark(np.zeros((1, 2)), "eNB", "^", INK, 11, zorder=4)
    mark(relays, "relay", "s", INK, 11, zorder=3)
    mark(tx[shown & ~d2d], "CUE", "o", BLUE, size)
    direct = np.array([ue.mode == "direct" for ue in ues])
    for own, name, colour in ((d2d & ~direct, "D2D", ORANGE), (direct, "direct", PINK)):
        mark(tx[shown & own], f"{name} sender", "D", colour, 0.85 * size)
        mark(rx[shown & own], f"{name} receiver", "D", colour, 0.75 * size, mfc="white")
    mark(tx[shown & short], fault, "o", RED, 2 * size, mfc="none", mew=1.3, zorder=4)
    absent = np.vstack([tx[shown & ~present], relays[~relay_present]])
    mark(absent, "absent", "x", RED, 2.4 * size, mew=1.6, zorder=6)

    for number, (x, y) in enumerate(relays, 1):
        ax.text(
            x, y, str(number), color="white", size=7, ha="center", va="center_baseline", zorder=5
        )
    if shown.sum() <= _MOST_NUMBERED:
        others = np.vstack([(0, 0), relays, rx[shown & d2d]])
        _number_ues(ax, np.flatnonzero(shown) + 1, tx[shown], others)
    return handles


def _number_ues(ax: Axes, ids: Ints, ues_xy_m: Floats, others_xy_m: Floats) -> None:
    """Each number goes to the side of its UE that is farthest from other marks and numbers."""
    ues = ues_xy_m @ (1, 1j)
    taken = np.concatenate([ues, others_xy_m @ (1, 1j)])
    step_m = 0.035 * max(np.ptp(taken.real), np.ptp(taken.imag))  # about _NUMBER_AT_PT
    sides = np.exp(2j * np.pi * (np.arange(12) + 1) / 12)
    for index, ue in enumerate(ues):
        spots = ue + step_m * sides
        best = np.abs(spots[:, None] - np.delete(taken, index)).min(axis=1).argmax()
        taken = np.append(taken, spots[best])
        offset = _NUMBER_AT_PT * sides[best]
        ax.annotate(
            str(ids[index]),
            (ue.real, ue.imag),
            (offset.real, offset.imag),
            textcoords="offset points",
            ha="center",
            va="center_baseline",
            size=7.5,
            color=INK,
            zorder=7,
            in_layout=False,
        )
