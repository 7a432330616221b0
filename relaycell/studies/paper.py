"""The paper's experiments, and two more. Each takes a base scenario and extra allocators."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from relaycell.studies.design import Panel, Ratio, Row, Study
from relaycell.studies.points import (
    DIRECT,
    GAINS,
    ONE_BOUND,
    TITLES,
    against_direct,
    like_power,
    points_of,
    relayed,
    schemes_of,
    short_name,
)

LOADS = ((3, 2), (4, 3), (5, 3), (5, 4), (5, 6))  # a relay's CUEs and pairs: 15 to 33 UEs in all
DISTANCES_M = (20, 30, 40, 50, 80, 110, 140)
GRID_M = (20, 50, 80, 110)
RADII_M = (20, 50, 80)
UNCERTAINTIES = (0.0, 0.25, 0.5)

_SCHEME = ("allocator", "direct_power")
_RATE = "Delivered rate per UE (kbit/s)"


def convergence(base: Scenario, extra: Sequence[str]) -> Study:
    points = points_of(base, [{}], schemes_of(["stable-matching", "as-printed", *extra]))
    panel = partial(Panel, "round", series=("allocator",))
    panels = [
        panel({"planned_bps": ""}, "Planned rate per UE (kbit/s)", scale=1e-3),
        panel({"delivered_bps": ""}, _RATE, scale=1e-3),
        panel({"converged": ""}, "Draws converged (%)", scale=100),
    ]
    return Study("convergence", base, points, panels, "by_round")


def efficiency(base: Scenario, extra: Sequence[str]) -> Study:
    names = ["stable-matching", "centralized", "dual", "coordinated", *extra]
    points = points_of(base, _loads(base, LOADS), schemes_of(names))
    panel = partial(Panel, "ues", series=("allocator",))
    panels = [
        panel({"delivered_bps": ""}, _RATE, scale=1e-3),
        panel({"served_share": ""}, "UEs served (%)", scale=100),
        panel({"efficiency": ""}, "Efficiency of planned rate (%)", scale=100),
    ]
    ratios = (
        Ratio("efficiency", "planned_bps", {"allocator": "centralized"}),
        Ratio("delivered_efficiency", "delivered_bps", {"allocator": "centralized"}),
    )
    return Study("efficiency", base, points, panels, ratios=ratios)


def distance(base: Scenario, extra: Sequence[str]) -> Study:
    places = [{"d2d_distance_m": metres} for metres in DISTANCES_M]
    panel = partial(Panel, "d2d_distance_m", series=_SCHEME)
    panels = []
    for power, title in TITLES.items():
        alike = [*(one for one in relayed(extra) if like_power(one) == power), DIRECT[power]]
        label = "Delivered rate per pair (kbit/s)"
        panels.append(panel({"d2d_delivered_bps": ""}, label, scale=1e-3, where=alike, title=title))
    panels.append(panel({"d2d_served_share": ""}, "Pairs served (%)", scale=100))
    return Study("distance", base, against_direct(base, places, extra), panels, ratios=GAINS)


def gain(base: Scenario, extra: Sequence[str]) -> Study:
    places = [{"uncertainty": xi, "d2d_distance_m": d} for xi in UNCERTAINTIES for d in GRID_M]
    points = against_direct(base.changed(**ONE_BOUND), places, extra)
    panel = partial(Panel, "d2d_distance_m", series=("uncertainty",), kind="gain")
    certain = tuple(
        replace(ratio, name=f"{ratio.name}_at_0", reference=ratio.reference | {"uncertainty": 0.0})
        for ratio in GAINS
    )
    return Study("gain", base, points, gain_panels(panel, extra), ratios=GAINS + certain)


def surface(base: Scenario, extra: Sequence[str]) -> Study:
    places = [{"d2d_radius_m": r, "d2d_distance_m": d} for r in RADII_M for d in GRID_M]
    panel = partial(Panel, "d2d_distance_m", series=("d2d_radius_m",), kind="map")
    points = against_direct(base, places, extra)
    return Study("surface", base, points, gain_panels(panel, extra), ratios=GAINS)


def signalling(base: Scenario, extra: Sequence[str]) -> Study:
    """The last load has as many UEs at a relay as RBs, which is the case of the first formula."""
    rbs, pairs = base.rbs, round(base.rbs * 3 / 8)
    loads = [*(load for load in LOADS if sum(load) < rbs), (rbs - pairs, pairs)]
    points = points_of(base, _loads(base, loads), schemes_of(["stable-matching", *extra]))

    counts = {
        "messages": "messages counted",
        "omega_full": "Ω for N = U",
        "omega_spare": "Ω for N > U",
    }
    sizes = {"bytes": "all bytes", "x2_bytes": "bytes on X2"}
    series = ("allocator",) if len(points) > len(loads) else ()
    panels = [
        Panel("ues", counts, "Messages per relay and epoch", series),
        Panel("ues", sizes, "kB per relay and epoch", series, 1e-3),
        Panel("ues", {"rounds": "rounds"}, "Rounds, T", series),
    ]
    return Study("signalling", base, points, panels, derived=partial(omega, rbs))


def robustness(base: Scenario, extra: Sequence[str]) -> Study:
    if "direct" in extra:
        raise InputError("the robustness study is for relayed allocators, and cannot take direct")
    if base.report_error_db:
        raise InputError("the robustness study adds its own errors, and needs report_error_db = 0")
    schemes = schemes_of(["stable-matching", "coordinated", *extra])
    places = [{"uncertainty": xi} for xi in UNCERTAINTIES]
    panels = []
    for scheme in schemes:
        name = short_name(scheme)
        stray, every = (scheme | {"wrong_links": links} for links in ("interfering", "all"))
        panel = partial(Panel, "gain_error", series=("uncertainty",), scale=100)
        outage, title = {"outage_share": ""}, f"{name},\ninterferers wrong"
        rates, exact = {"true_bps": "true rate", "delivered_bps": "worst case"}, {"gain_error": 0}
        label = "Rate per UE (kbit/s)"
        panels += [
            panel(outage, "Outage (%)", where=[stray], title=title),
            panel({"limit_broken": ""}, "Limit broken (% of draws)", where=[stray], title=title),
            panel(outage, "Outage (%)", where=[every], title=f"{name},\nall links wrong"),
            Panel("uncertainty", rates, label, (), 1e-3, [stray | exact], f"{name},\nno error"),
        ]
    points = points_of(base.changed(**ONE_BOUND), places, schemes)
    return Study("robustness", base, points, panels, "true_gains")


def omega(rbs: int, row: Row) -> Row:
    """The paper's Ω for one relay, with T the number of rounds that the run took.

    Its two formulas agree at N = U, and it has none for fewer RBs than UEs.
    """
    ues, rounds = row["cues_per_relay"] + row["d2d_pairs_per_relay"], row["rounds"]
    if rbs < ues:
        return {"omega_full": None, "omega_spare": None}
    return {
        "omega_full": rounds * (rbs**2 + rbs + 2) / 2,
        "omega_spare": rounds * (2 * (rbs + 1) * ues - ues * (ues + 1) + 2) / 2,
    }


def _loads(base: Scenario, loads: Sequence[tuple[int, int]]) -> list[Row]:
    return [
        {"ues": base.relays * (cues + pairs), "cues_per_relay": cues, "d2d_pairs_per_relay": pairs}
        for cues, pairs in loads
    ]


def gain_panels(panel: Callable[..., Panel], extra: Sequence[str]) -> list[Panel]:
    panels = []
    for scheme in relayed(extra):
        power = like_power(scheme)
        title = f"{short_name(scheme)} against\ndirect {TITLES[power].lower()}"
        column = {f"gain_over_{power}": ""}
        panels.append(panel(column, "Relaying gain (%)", where=[scheme], title=title))
    return panels
