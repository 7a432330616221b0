"""Draws a study's panels from its summary, at the width of a two-column page."""

import io
import math
from collections import defaultdict
from itertools import product
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cellcore.config.arrays import Floats
from relaycell.studies.design import DIFFERENCE, Panel, Row, Study, Wording
from relaycell.studies.per_ue import KINDS
from relaycell.studies.points import mark, short_name

_WIDTH_IN = 7.16
_MOST_CURVES = 24  # in a legend
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "text.parse_math": False,
}
# Okabe and Ito's colours, with markers and dashes that tell curves apart in grey print too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
_MARKERS = "os^DvP"
_DASHES = ("-", "--", "-.", ":")
_SCHEMES = ["stable-matching", "coordinated", "centralized", "dual"]
_AXIS = {
    "round": "Round",
    "ues": "UEs in the cell",
    "d2d_distance_m": "Distance within a pair (m)",
    "d2d_radius_m": "Radius round the relay (m)",
    "uncertainty": "Uncertainty bound ξ",
    "gain_error": "Size of the true error",
    "speed_kmh": "Speed (km/h)",
    "x2_delay_ms": "X2 delay (ms)",
}


class _Legend:
    """A figure's curves by name. Each looks the same in every panel, and unlike the others."""

    def __init__(self, wording: Wording) -> None:
        self.wording = wording
        self.lines: dict[str, Any] = {}
        self._looks: dict[str, int] = {}

    def look(self, label: str, panel: Panel, of_column: bool = False) -> int:
        if not of_column and panel.series[:1] == ("allocator",):
            for name in _SCHEMES:  # so that they look the same in every figure
                self._looks.setdefault(self.wording.word(name, name), len(self._looks))
        return self._looks.setdefault(label, len(self._looks))


def figure_files(study: Study, summary: list[Row], ues: list[Row], note: str) -> list[bytes]:
    """The figure as PNG and as PDF."""
    panels, wording = study.panels, study.wording
    across = min(len(panels), 4 if panels[0].kind in ("curves", "bars") else 2)
    if study.sweep:
        across = 2 if len(panels) == 4 else min(len(panels), 3)
        if all(panel.kind == "cdf" for panel in panels):
            note = f"Over the UEs of {max(line['draws'] for line in summary)} draws."
        if any(name.endswith(DIFFERENCE) for panel in panels for name in panel.curves):
            note += f" Δ is from {study.baseline}, paired on the draws."
    down = math.ceil(len(panels) / across)
    height_in = 0.6 + 0.16 * len(summary) if panels[0].kind == "bars" else 2.1
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(_WIDTH_IN, 0.7 + height_in * down), layout="constrained")
        figure.supxlabel(note, fontsize=7, color="0.35")
        legend = _Legend(wording)
        for number, panel in enumerate(panels, 1):
            axes = figure.add_subplot(down, across, number)
            x_label = _AXIS.get(panel.x, wording.setting(panel.x))
            if panel.moving_with_x:
                x_label += f" (with {', '.join(map(wording.setting, panel.moving_with_x))})"
            axes.set(title=panel.title, xlabel=wording.word(panel.x, x_label))
            rows = [row for row in summary if row["draws"] and _shown(panel, row)]
            if panel.kind == "cdf":
                _draw_cdf(axes, panel, [ue for ue in ues if _shown(panel, ue)], legend)
            elif rows and panel.kind == "map":
                _draw_map(axes, panel, rows)
            elif rows and panel.kind == "bars":
                _draw_bars(axes, panel, rows, named=(number - 1) % across == 0)
            elif rows:
                _draw_curves(axes, panel, rows, legend)
        if 1 < len(lines := legend.lines) <= _MOST_CURVES:
            columns = max(1, min(6, 135 // (max(map(len, lines)) + 9)))
            columns = math.ceil(len(lines) / math.ceil(len(lines) / columns))  # even rows
            figure.legend(lines.values(), list(lines), loc="outside upper center", ncols=columns)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.draw_without_rendering()
        figure.set_layout_engine(None)  # or each file would be laid out again
        figure.savefig(png, format="png", dpi=200)
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return [png.getvalue(), pdf.getvalue()]


def _shown(panel: Panel, row: Row) -> bool:
    return any(labels.items() <= row.items() for labels in panel.where)


def _draw_curves(axes: Axes, panel: Panel, rows: list[Row], legend: _Legend) -> None:
    wording = legend.wording
    numeric = all(type(row[panel.x]) in (int, float) for row in rows)
    series: defaultdict[str, list[Row]] = defaultdict(list)
    for row in sorted(rows, key=lambda row: row[panel.x]) if numeric else rows:
        series[_series_name(panel, row, wording)].append(row)
    names = list(dict.fromkeys(wording.value(panel.x, row[panel.x]) for row in rows))
    for (name, own), (column, curve) in product(series.items(), panel.curves.items()):
        label = ", ".join(filter(None, (name, curve)))
        index = dash = legend.look(label, panel, bool(curve))
        if "planning" in panel.series:  # a scheme keeps its colour, and is dashed without planning
            index = _look(own[0]["allocator"], [row["allocator"] for row in rows])
            dash = int(own[0]["planning"] != rows[0]["planning"])
        x = [row[panel.x] for row in own]
        if not numeric:  # side by side, or their intervals would hide each other
            aside = 0.5 * ((list(series).index(name) + 0.5) / len(series) - 0.5)
            x = [names.index(wording.value(panel.x, value)) + aside for value in x]
        mean, low, high = _values(own, column) * panel.scale + (panel.kind == "gain")
        colour = _COLOURS[index % len(_COLOURS)]
        (legend.lines[label],) = axes.plot(
            x,
            mean,
            color=colour,
            linestyle=_DASHES[dash % len(_DASHES)] if numeric else "",
            linewidth=1.2,
            marker=_MARKERS[index % len(_MARKERS)],
            markersize=3.5,
            markevery=max(1, len(x) // 10),
        )
        if numeric and len(x) > 1:
            axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
        else:
            axes.vlines(x, low, high, color=colour, linewidth=1)
    axes.set_ylabel(panel.y_label)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    places = sorted({row[panel.x] for row in rows}) if numeric else []
    if not numeric:
        axes.set_xlim(-0.5, len(names) - 0.5)
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor")
    elif len(places) <= 5 and (np.diff(places) >= np.ptp(places) / 8).all():
        axes.set_xticks(places, [f"{place:g}" for place in places])
    elif all(isinstance(place, int) for place in places):
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    if panel.kind == "gain":
        _gain_axis(axes)
    elif panel.log:
        _log_axis(axes, "y", _values(rows, next(iter(panel.curves)))[0] * panel.scale)
    elif column.endswith(DIFFERENCE) or (_values(rows, column)[0] < 0).any():
        axes.axhline(0, color="0.3", linewidth=0.7, zorder=1)
    else:
        top = axes.get_ylim()[1]
        top = max(top, 1.0) if panel.scale == 100 else top  # a share that is 0 throughout
        axes.set_ylim(-0.03 * top, 1.03 * top)


def _draw_cdf(axes: Axes, panel: Panel, ues: list[Row], legend: _Legend) -> None:
    """A UE without a value, such as one whose packets never arrived, keeps a curve below 100 %."""
    series: defaultdict[str, list[float | None]] = defaultdict(list)
    for ue in ues:
        series[_series_name(panel, ue, legend.wording)].append(ue[panel.x])
    for label, own in series.items():
        values = np.sort([value for value in own if value is not None]) * panel.scale
        index = legend.look(label, panel)
        (line,) = axes.step(
            np.r_[values[:1], values],
            100 * np.arange(len(values) + bool(len(values))) / len(own),
            where="post",
            color=_COLOURS[index % len(_COLOURS)],
            linestyle=_DASHES[index % len(_DASHES)],
            linewidth=1.2,
        )
        legend.lines.setdefault(label, line)
    whose = KINDS.get(panel.where[0].get("kind", ""), "UEs")
    axes.set(xlabel=panel.y_label, ylabel=f"CDF over {whose} (%)", ylim=(-3, 103))
    axes.grid(color="0.9", linewidth=0.6)
    if panel.log:
        _log_axis(axes, "x", np.array([ue[panel.x] or 0 for ue in ues]) * panel.scale)


def _draw_bars(axes: Axes, panel: Panel, rows: list[Row], named: bool) -> None:
    """A user's own allocator stands out. On a log scale a bar's length means nothing: dots."""
    (column,), places = panel.curves, range(len(rows))
    mean, low, high = _values(rows, column) * panel.scale
    colours = [_COLOURS[1] if ":" in row[panel.x] else _COLOURS[6] for row in rows]
    if panel.log:
        axes.scatter(mean, places, 16, colours)
        _log_axis(axes, "x", mean)
    else:
        axes.barh(places, np.nan_to_num(mean), 0.7, color=colours)
    axes.hlines(places, low, high, color="black", linewidth=1)
    for place in np.flatnonzero(np.isnan(mean)).tolist():
        across = axes.get_yaxis_transform()
        axes.text(0.04, place, "n/a", transform=across, va="center", color="0.45", fontsize=7)
    names = [short_name(row) for row in rows]
    if len(set(names)) < len(names):
        names = [row[panel.x] for row in rows]
    names = [name + mark(row) for name, row in zip(names, rows, strict=True)]
    axes.set_yticks(places, names if named else [""] * len(rows))
    axes.set(xlabel=panel.y_label, ylim=(len(rows) - 0.4, -0.6))
    axes.grid(axis="x", color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)


def _log_axis(axes: Axes, which: str, means: Floats) -> None:
    """Over whole decades round the means, as an interval of few draws may reach down to 0."""
    if len(decades := np.log10(means[means > 0])):
        limits = 10 ** np.floor(decades.min() - 0.05), 10 ** np.ceil(decades.max() + 0.05)
        axes.set(**{f"{which}scale": "log", f"{which}lim": limits})
        getattr(axes, f"{which}axis").set_major_formatter("{x:g}")
        axes.minorticks_off()


def _look(label: str, earlier: list[str]) -> int:
    """The built-in schemes look the same in every figure, and no other scheme looks like them."""
    return list(dict.fromkeys([*_SCHEMES, *earlier, label])).index(label)


def _gain_axis(axes: Axes) -> None:
    """The curves are ratios. On a log scale a halving is as long as a doubling."""
    axes.axhline(1, color="0.3", linewidth=0.7)
    axes.set_yscale("log")
    means = np.concatenate([line.get_ydata() for line in axes.lines], dtype=float)
    means = means[means > 0]
    low, high = axes.get_ylim()  # the intervals of very few draws would flatten the curves
    low, high = axes.set_ylim(max(low, means.min() / 3), min(high, means.max() * 3))
    few = [step * 10.0**power for power in range(-3, 6) for step in (1, 2, 5)]
    many = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.25, 1.5, 1.75, 2, 3, 4, 6, 8, 11]
    ticks = [tick for tick in (many if high / low < 12 else few) if low <= tick <= high]
    axes.set_yticks(ticks, [_percent(tick - 1) for tick in ticks])
    axes.minorticks_off()


def _draw_map(axes: Axes, panel: Panel, rows: list[Row]) -> None:
    """Each cell has its gain and interval written in. Blue is for relaying, red for direct."""
    (y,), (column,) = panel.series, panel.curves
    xs, ys = (sorted({row[name] for row in rows}) for name in (panel.x, y))
    doublings = np.full((len(ys), len(xs)), np.nan)
    for row, (mean, low, high) in zip(rows, _values(rows, column).T, strict=True):
        across, up = xs.index(row[panel.x]), ys.index(row[y])
        doublings[up, across] = np.log2(max(1 + mean, 1e-9))
        ink = "white" if abs(doublings[up, across]) > 1.3 else "black"
        text = "no direct\nrate" if np.isnan(mean) else f"{_percent(mean)} %"
        axes.text(across, up + 0.08, text, ha="center", va="center", color=ink)
        if not np.isnan(low):
            text = f"{_percent(low)} to {_percent(high)}"
            axes.text(across, up - 0.18, text, ha="center", va="center", color=ink, fontsize=6)
    axes.imshow(doublings, cmap="RdBu", vmin=-2, vmax=2, origin="lower", aspect="auto")
    axes.set_xticks(range(len(xs)), map(str, xs))
    axes.set_yticks(range(len(ys)), map(str, ys))
    axes.set(ylabel=_AXIS[y], title=f"Relaying gain of {panel.title}")


def _values(rows: list[Row], column: str) -> Floats:
    """[mean, low, high; row], with NaN for what is unknown."""
    return np.array([[row[column + end] for row in rows] for end in ("", "_low", "_high")], float)


def _series_name(panel: Panel, row: Row, wording: Wording) -> str:
    forms = {"direct_power": "{} power", "uncertainty": "ξ = {}", "scheme": "{}"}
    forms |= dict.fromkeys(("allocator", "scheduler", "planning", "models", "d2d_mode"), "{}")
    parts = []
    for key in panel.series:
        text = wording.value(key, row[key])
        if key == "scheduler" and row[key] == "none":
            parts.append(wording.word("none", "no scheduler"))
        elif key == "direct_power" and row[key] is None:  # of a relayed scheme
            continue
        elif isinstance(row[key], str) and text != row[key]:
            parts.append(text)
        elif (key in forms and not wording.word(key, "")) or forms.get(key) == "{}":
            parts.append(forms[key].format(text))
        else:
            parts.append(f"{wording.setting(key)} = {text}")
    return ", ".join(parts).replace("requirement power", "at the requirement")


def _percent(gain: float) -> str:
    return f"{round(100 * gain):+d}".replace("-", "−").replace("+0", "0")
