"""Each UE's delivered rate against its requirement."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cellcore.config.arrays import Floats
from relaycell.report.plots.style import (
    FULL,
    INK,
    KIND_COLOURS,
    KIND_NAMES,
    PALE,
    RED,
    Paper,
    boxes,
    frame,
    label,
    legend_above,
    whole_numbers,
    width_in,
)
from relaycell.results.run import Run

_MOST_NAMED = 48
_PLANNED = "#c3c9d1"


def paper(run: Run) -> Paper:
    if not (names := _names(run)):
        return Paper(FULL, 3.5)
    reach = 0.75 * width_in(names)  # of a label at 45°, with room for a browser's wider font
    return Paper(FULL, 3.5 + reach, left=max(0.8, reach), bottom=0.52 + reach)


def _names(run: Run) -> list[str]:
    """The users' names for their UEs, if there are any and they fit."""
    ues = run.last.ues
    if len(ues) > _MOST_NAMED or all(ue.name == f"ue-{ue.id}" for ue in ues):
        return []
    return [f"{label(ue.name, 'UE')} ({ue.id})" for ue in ues]


def draw(ax: Axes, run: Run) -> None:
    ues = run.last.ues
    ids = np.arange(1, len(ues) + 1)
    required, planned, delivered = (
        np.array([(ue.requirement_bps, ue.planned_bps, ue.delivered_bps) for ue in ues]).T / 1000
    )
    width = 0.7 if len(ues) <= 300 else 1.0
    colours = [KIND_COLOURS[ue.kind] if ue.served else RED for ue in ues]
    boxes(ax, ids - width / 2, delivered, width, planned - delivered, _PLANNED)
    boxes(ax, ids - width / 2, 0, width, delivered, colours)

    handles: list[Artist] = [
        Patch(color=colour, label=KIND_NAMES[kind])
        for kind, colour in KIND_COLOURS.items()
        if colour in colours
    ]
    if RED in colours:
        handles.append(Patch(color=RED, label="not served"))
        starved = ids[delivered < 0.01 * required]  # too little for a bar that can be seen
        if len(starved):
            size = 6 if len(ues) <= _MOST_NAMED else 3.5
            handles += ax.plot(
                starved,
                0 * starved,
                "x",
                label="under 1 %",
                color=RED,
                ms=size,
                clip_on=False,
                zorder=3,
            )
    handles.append(Patch(color=_PLANNED, label="only planned"))
    legend_above(ax, [*handles, mark_each(ax, required, "requirement")])

    frame(ax, "UE", "delivered (kbit/s)")
    ax.grid(axis="y", color=PALE)
    top = max(planned.max(), required.max(), 1.0)
    if 0 < 12 * required.max() < top:  # or else the requirements would vanish at the bottom
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(required.max())), linscale=2)
        ax.yaxis.set_major_formatter("{x:,g}")
        ax.set_ylabel(f"delivered (kbit/s; log above {10 ** np.ceil(np.log10(required.max())):,g})")
    ax.set_ylim(0, 1.06 * top)
    name_ues(ax, run)


def mark_each(ax: Axes, values: Floats, name: str) -> Artist:
    """A level across each UE's bar."""
    ids = np.arange(1, len(values) + 1)
    steps = np.column_stack([ids - 0.48, ids + 0.48, np.full(len(ids), np.nan)]).ravel()
    return ax.plot(steps, values.repeat(3), color=INK, lw=1.3, solid_capstyle="butt", label=name)[0]


def name_ues(ax: Axes, run: Run) -> None:
    ids = np.arange(1, len(run.last.ues) + 1)
    ax.set_xlim(0.4, len(ids) + 0.6)
    if len(ids) > _MOST_NAMED:
        ax.xaxis.set_major_locator(whole_numbers(16))
    elif names := _names(run):
        ax.set_xticks(ids, names, rotation=45, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks(ids)
