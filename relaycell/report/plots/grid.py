"""Who holds each RB at each relay, or under a scheduler how much each was used."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch

from cellcore.config.arrays import Floats
from cellcore.scoring.result import Ue
from relaycell.phrases import has_modes
from relaycell.report.plots.style import (
    BLUE,
    FULL,
    HALF,
    INK,
    KIND_COLOURS,
    KIND_NAMES,
    PALE,
    PINK,
    RED,
    Paper,
    boxes,
    frame,
    is_compact,
    legend_above,
    whole_numbers,
)
from relaycell.results.run import Run

_MOST_LABELS = 800
_GAP = 0.04


class _Tile(NamedTuple):
    ue: Ue
    rb: int
    top: float
    height: float


def paper(run: Run) -> Paper:
    relays = run.scenario.relays
    if is_compact(run):
        return Paper(HALF, min(0.9 + 0.5 * relays, 4), left=0.5)
    return Paper(FULL, min(0.9 + 0.26 * max(relays, 6), 12), left=0.5)


def draw(ax: Axes, run: Run) -> None:
    if not run.last.scheduler:
        keys = _holders(ax, run)
    else:
        use = run.course.rb_use if run.course else None
        keys = _use(ax, np.zeros((run.scenario.relays, run.scenario.rbs)) if use is None else use)
    frame(ax, "resource block", "relay")
    ax.set(xlim=(0.5, run.scenario.rbs + 0.5), ylim=(run.scenario.relays + 0.5, 0.5))
    ax.xaxis.set_major_locator(whole_numbers(25))
    ax.yaxis.set_major_locator(whole_numbers(32))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    legend_above(ax, [Patch(color=colour, label=name) for name, colour in keys.items()])


def _use(ax: Axes, use: Floats) -> dict[str, str]:
    rows, rbs = np.indices(use.shape).reshape(2, -1) + 1
    gap, shares = _GAP if use.shape[1] <= 100 else 0.0, use.ravel()
    colours = LinearSegmentedColormap.from_list("use", [PALE, BLUE])(shares)
    boxes(ax, rbs - 0.5 + gap, rows - 0.5 + _GAP, 1 - 2 * gap, 1 - 2 * _GAP, colours.tolist())
    if use.shape[1] <= 30 and use.size <= _MOST_LABELS:
        for rb, row, share in zip(rbs, rows, shares, strict=True):
            colour, text = "white" if share > 0.7 else INK, f"{100 * share:.0f}"
            ax.text(rb, row, text, color=colour, size=8, ha="center", va="center_baseline")
    return {"never used": PALE, "always used": BLUE}


def _holders(ax: Axes, run: Run) -> dict[str, str]:
    relays, rbs = run.scenario.relays, run.scenario.rbs
    gap = _GAP if rbs <= 100 else 0.0
    rows = np.arange(1, relays + 1)
    boxes(ax, 0.5, rows - 0.5 + _GAP, rbs, 1 - 2 * _GAP, PALE)
    tiles = _tiles(run)
    boxes(
        ax,
        [tile.rb - 0.5 + gap for tile in tiles],
        [tile.top for tile in tiles],
        1 - 2 * gap,
        [max(tile.height - 0.02, tile.height / 2) for tile in tiles],
        [_colour(tile.ue) for tile in tiles],
    )
    if rbs <= 110 and len(tiles) <= _MOST_LABELS:
        smallest = 0.25 if relays <= 12 else 0.45
        for ue, rb, top, height in tiles:
            if height >= smallest:
                ax.text(
                    rb,
                    top + height / 2,
                    str(ue.id),
                    color=INK if ue.served and ue.kind == "d2d" else "white",
                    size=8 if rbs <= 30 and height > 0.4 else 6,
                    ha="center",
                    va="center_baseline",
                    rotation=90 if rbs > 45 else 0,
                    rotation_mode="anchor",
                    in_layout=False,
                )
    keys = {KIND_NAMES[kind]: colour for kind, colour in KIND_COLOURS.items()}
    if has_modes(run.last):
        keys = {"CUE": BLUE, "relayed": KIND_COLOURS["d2d"], "direct": PINK}
    return keys | {"holder not served": RED, "free": PALE}


def _colour(ue: Ue) -> str:
    return RED if not ue.served else PINK if ue.mode == "direct" else KIND_COLOURS[ue.kind]


def _tiles(run: Run) -> list[_Tile]:
    """UEs that share an RB divide its height by their shares of the time."""
    holders: defaultdict[tuple[int, int], list[tuple[Ue, float]]] = defaultdict(list)
    for ue in run.last.ues:
        for rb, share in zip(ue.rbs, ue.shares, strict=True):
            holders[ue.relay, rb].append((ue, share))
    tiles = []
    for (relay, rb), sharing in holders.items():
        scale = (1 - 2 * _GAP) / max(sum(share for _, share in sharing), 1)
        top = relay - 0.5 + _GAP
        for ue, share in sharing:
            if share > 1e-3:  # a solver leaves traces of every UE on every RB
                tiles.append(_Tile(ue, rb, top, share * scale))
            top += share * scale
    return tiles
