"""The paper's claims in one table, under each model of rates and of propagation."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from cellcore.config.settings import Scenario
from relaycell.studies.design import Panel, Point, Ratio, Row, Sheet, Study
from relaycell.studies.paper import gain_panels, omega
from relaycell.studies.points import (
    DIRECT,
    GAINS,
    ONE_BOUND,
    TITLES,
    against_direct,
    like_power,
    points_of,
    relayed,
)

DRAWS = 100
MODELS = {
    "defaults": {"link_model": "shannon", "propagation": "simple"},
    "LTE rates": {"link_model": "lte", "propagation": "simple"},
    "3GPP propagation": {"link_model": "shannon", "propagation": "3gpp"},
    "both": {"link_model": "lte", "propagation": "3gpp"},
}
DISTANCES_M = (10, 20, 35, 50, 80)

# The paper's cell, and where its claims depart from it.
_USUAL = {
    "cues_per_relay": 5,
    "d2d_pairs_per_relay": 3,
    "uncertainty": 0.25,
    "d2d_radius_m": 50,
    "d2d_distance_m": 50,
}
_LOADED = {"d2d_pairs_per_relay": 6}
_DISTANT = {"d2d_radius_m": 80, "d2d_distance_m": 110}
_BOUNDS = [{"uncertainty": xi} for xi in (0.0, 0.25, 0.5)]
_MATCHING = {"allocator": "stable-matching"}

Find = Callable[[Row], Row]  # one model's line of the summary, by what differs from _USUAL


def claims(base: Scenario, extra: Sequence[str]) -> Study:
    points = [point for name in MODELS for point in _points(base.changed(**ONE_BOUND), name, extra)]
    curve = {key: value for key, value in _USUAL.items() if key != "d2d_distance_m"}

    def panel(columns: dict[str, str], label: str, where: list[Row], title: str) -> Panel:
        where = [labels | curve for labels in where]
        return Panel("d2d_distance_m", columns, label, ("models",), 1, where, title, "gain")

    def derived(row: Row) -> Row:
        return {
            "under_10_rounds": int(row["converged"] and row["rounds"] < 10),
            "omega": omega(base.rbs, row)["omega_spare"],
        }

    ratios = (
        *GAINS,
        Ratio("efficiency", "planned_bps", {"allocator": "centralized"}),
        Ratio("rate_over_certain", "delivered_bps", {"uncertainty": 0.0}, 1.0),
        Ratio("messages_of_omega", "messages", {}, over="omega"),
    )
    panels, sheet = gain_panels(panel, extra), partial(_sheet, relayed(extra))
    return Study("claims", base, points, panels, "outcome", ratios, derived, sheet, DRAWS)


def _points(base: Scenario, models: str, extra: Sequence[str]) -> list[Point]:
    usual = {"models": models, **MODELS[models], **_USUAL}
    changes: list[Row] = [
        *({"d2d_distance_m": d} for d in DISTANCES_M),
        _BOUNDS[0],
        _BOUNDS[2],
        _DISTANT,
    ]
    return [
        *against_direct(base, [usual | change for change in changes], extra),
        *points_of(base, [usual | _LOADED], relayed(["centralized", "dual"])),
    ]


def crossover(distances_m: Sequence[float], gains: Sequence[float]) -> float | None:
    """The distance from which the gain stays above 0, on straight lines between the points.

    It is 0 if the gain is above 0 throughout, and None if it is not at the last distance.
    """
    if gains[-1] <= 0:
        return None
    for (far_m, far), (near_m, near) in pairwise(zip(distances_m[::-1], gains[::-1], strict=True)):
        if near <= 0:
            return near_m + (far_m - near_m) * near / (near - far)
    return 0.0


def _sheet(schemes: Sequence[Row], summary: list[Row]) -> Sheet:
    columns = [_measured(schemes, partial(_find, summary, models)) for models in MODELS]
    lines = [[what, *(column[what] for column in columns)] for what in columns[0]]
    caption = (
        "Gains are in the pairs' rate, over the direct scheme that is like the relayed one. "
        "Efficiency is the planned rate over that of centralized, at 11 UEs a relay."
    )
    if _find(summary, next(iter(MODELS)), _MATCHING).get("omega") is None:
        caption += " The paper gives Ω only for a relay with at least as many RBs as UEs."
    return Sheet(["measured", *MODELS], lines, caption)


def _find(summary: list[Row], models: str, labels: Row) -> Row:
    wanted = _USUAL | labels | {"models": models}
    return next(line for line in summary if wanted.items() <= line.items())


def _measured(schemes: Sequence[Row], find: Find) -> dict[str, str]:
    cells = {"Converged in under 10 rounds, %": _percent(find(_MATCHING), "under_10_rounds")}
    for name in ("stable-matching", "dual", "coordinated"):
        line = find(_LOADED | {"allocator": name})
        cells[f"Efficiency of {name}, %"] = _percent(line, "efficiency")
    cells["Messages, % of Ω"] = _percent(find(_MATCHING), "messages_of_omega")
    for power, title in TITLES.items():
        what = f"direct {title.lower()}: pairs served at 50 m, %"
        cells[what] = _percent(find(DIRECT[power]), "d2d_served_share")
    for scheme in schemes:
        name, gain = scheme["allocator"], f"gain_over_{like_power(scheme)}"
        curve = [find(scheme | {"d2d_distance_m": metres}) for metres in DISTANCES_M]
        cells[f"{name}: direct wins below, m"] = crossing(curve, gain)
        for bound in _BOUNDS:
            what = f"{name}: gain at 50 m, ξ = {bound['uncertainty']:g}, %"
            cells[what] = _percent(find(scheme | bound), gain, "+")
        cells[f"{name}: gain of distant pairs, %"] = _percent(find(scheme | _DISTANT), gain, "+")
        what = f"{name}: rate at ξ = 0.5 against 0, %"
        cells[what] = _percent(find(scheme | _BOUNDS[2]), "rate_over_certain", "+")
    return cells


def _percent(line: Row, column: str, sign: str = "") -> str:
    mean, low, high = (
        "–" if value is None else f"{round(100 * value):{sign if round(100 * value) else ''}d}"
        for value in (line.get(column + end) for end in ("", "_low", "_high"))
    )
    return (mean if low == "–" else f"{mean} ({low} to {high})").replace("-", "−")


def crossing(curve: list[Row], column: str) -> str:
    """Its interval is where the two edges of the gain's own interval cross 0."""
    distances_m = [line["d2d_distance_m"] for line in curve]

    def metres(end: str) -> str:
        gains = [line.get(column + end) for line in curve]
        if None in gains:
            return "–"
        found = crossover(distances_m, [gain or 0.0 for gain in gains])
        if found is None:
            return f"over {distances_m[-1]}"
        return f"{found:.0f}" if found else "none"

    mean, low, high = map(metres, ("", "_high", "_low"))
    return mean if low == high else f"{mean} ({low} to {high})"
