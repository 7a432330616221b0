"""What the plots share. Colours stay apart for colour-blind readers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from cellcore.config.arrays import Ints
from relaycell.results.run import Run

INK, GREY, PALE = "#22272e", "#7b8490", "#e9ecf0"
BLUE, ORANGE, RED, GREEN = "#2b7bba", "#eda33b", "#b2182b", "#1b7f5c"
PINK = "#cc79a7"  # of direct pairs
KIND_COLOURS = {"cue": BLUE, "d2d": ORANGE}
KIND_NAMES = {"cue": "CUE", "d2d": "D2D pair"}
HALF, FULL = 5.4, 11.0  # inches across
_MOST_POINTS = 400


class Paper(NamedTuple):
    """A figure's size and margins, in inches. Fitting margins would double a report's time."""

    width: float
    height: float
    left: float = 0.8
    bottom: float = 0.52
    top: float = 0.32

    @property
    def axes_rect(self) -> tuple[float, float, float, float]:
        x, y = self.left / self.width, self.bottom / self.height
        return x, y, 1 - x - 0.25 / self.width, 1 - y - self.top / self.height


def is_compact(run: Run) -> bool:
    """Whether the map and the grid can be read at half the width of a page."""
    return len(run.last.ues) <= 60 and run.scenario.rbs <= 16 and run.scenario.relays <= 12


def frame(ax: Axes, x: str = "", y: str = "") -> None:
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelsize=9)


def legend_above(ax: Axes, handles: Sequence[Artist], columns: int = 8) -> None:
    ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize=9,
        borderaxespad=0.2,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def whole_numbers(most: int = 10) -> MaxNLocator:
    return MaxNLocator(most, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])


def boxes(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    width: ArrayLike,
    height: ArrayLike,
    colours: ColorType | Sequence[ColorType],
) -> None:
    """Rectangles from their lower left corners, as one artist: `Axes.bar` makes one for each."""
    left, low, across, up = np.broadcast_arrays(*map(np.atleast_1d, (x, y, width, height)))
    right, high = left + across, low + up
    corners = np.array([(left, low), (right, low), (right, high), (left, high)])
    ax.add_collection(
        PolyCollection(list(corners.transpose(2, 0, 1)), facecolors=colours, linewidths=0)
    )


def group_starts(count: int) -> Ints:
    """Where each group of neighbouring epochs starts, so that a long run makes a small plot."""
    return np.arange(0, count, math.ceil(count / _MOST_POINTS))


def nothing_to_show(ax: Axes, why: str) -> None:
    ax.set_axis_off()
    ax.text(0.5, 0.5, why, ha="center", va="center", color=GREY, transform=ax.transAxes)


def width_in(labels: Sequence[str]) -> float:
    """Of the longest, on an axis."""
    font = FontProperties(size=9)
    return max(text_to_path.get_text_width_height_descent(n, font, False)[0] for n in labels) / 72


def label(text: str, otherwise: str = "?", most: int = 18) -> str:
    """A user's text for an axis: short, never mathematics, and only if the font can draw it."""
    font = get_font(findfont(FontProperties()))
    if not all(font.get_char_index(ord(sign)) for sign in text):
        return otherwise
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
