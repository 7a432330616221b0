"""Every allocator on the same draws of one scenario, beside the best that can be had."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from cellcore.allocation.registry import CENTRAL
from cellcore.config.settings import Scenario
from cellcore.scenario.cell import TooLargeForOptimum, check_size_for_optimum
from relaycell.studies.design import Panel, Ratio, Row, Sheet, Study
from relaycell.studies.points import mark, points_of, schemes_of

DRAWS, TIMED_DRAWS = 100, 20
RELAYED = (
    *("random", "greedy", "wmmse", "as-printed", "stable-matching"),
    *("centralized", "dual", "coordinated", "joint"),
)


class Column(NamedTuple):
    name: str
    heading: str
    scale: float = 1.0
    decimals: int = 0
    log: bool = False


_RATE = Column("delivered_bps", "Rate (kbit/s)", 1e-3)
_SHARES = (
    Column("rate_of_optimum", "Of optimum (%)", 100, 1),
    Column("rate_of_bound", "Of bound (%)", 100, 1),
)
_COST = Column("compute_s", "CPU (ms)", 1e3, 1, log=True)
_REST = (
    Column("served_share", "Served (%)", 100, 1),
    Column("jain_index", "Jain's index", 1, 2),
    Column("rounds", "Rounds", 1, 1),
    Column("x2_bytes", "X2 per relay (kB)", 1e-3, 1, log=True),
    _COST,
)
_TIMED = (
    Column("carried_bps", "Carried (kbit/s)", 1e-3),
    Column("carried_share", "Of offered (%)", 100, 1),
    Column("dropped_share", "Dropped (%)", 100, 1),
    Column("delay_mean_ms", "Delay (ms)", log=True),
    Column("satisfied_share", "Satisfied (%)", 100, 1),
    Column("fairness_jain_index", "Jain's index", 1, 3),
    Column("above_limit_share", "Above a limit (%)", 100, 1),
    Column("decision_ms", "Decides in (ms)", log=True),
    _COST,
)
_CAPTION = "Rates are per UE. CPU time is that of all relays in an epoch."
_BOUND_CAPTION = (
    " The bound holds on the draws, counted in brackets, in which an "
    "allocator keeps the limits, shares no RB in time and serves as many UEs as optimum."
)


def compare(base: Scenario, extra: Sequence[str]) -> Study:
    names, notes = [*RELAYED, "optimum", *extra], []
    if reason := _why_no_optimum(base):
        names = [name for name in names if name != "optimum" or name not in CENTRAL]
        notes.append(f"the built-in optimum is left out: {reason}")
    ratios = () if reason else _ratios()
    columns = _TIMED if base.timed else (_RATE, *(_SHARES if ratios else ()), *_REST)
    panels = [
        Panel("allocator", {one.name: ""}, one.heading, scale=one.scale, kind="bars", log=one.log)
        for one in columns
    ]
    return Study(
        "compare",
        base,
        points_of(base, [{}], schemes_of(names)),
        panels,
        "timed_yardstick" if base.timed else "yardstick",
        ratios,
        sheet=partial(_sheet, columns, _CAPTION + (_BOUND_CAPTION if ratios else "")),
        draws=TIMED_DRAWS if base.timed else DRAWS,
        notes=tuple(notes),
    )


def under_the_bound(own: Row, best: Row) -> bool:
    """Whether an allocation is among those that the bound is proven for."""
    same_rules = own["clean"] and not own["time_shared"] and own["allocator"] != "direct"
    return bool(same_rules and own["served_share"] >= best["served_share"])


def _why_no_optimum(base: Scenario) -> str:
    if "optimum" not in CENTRAL:
        return "an installed plug-in has its name, and is run like any other"
    if base.timed:
        return "it does not run in air time"
    try:
        check_size_for_optimum(base, base.relays * (base.cues_per_relay + base.d2d_pairs_per_relay))
    except TooLargeForOptimum as error:
        return str(error)
    return ""


def _ratios() -> tuple[Ratio, ...]:
    best = {"allocator": "optimum"}
    compared = {
        "rate": "delivered_bps",
        "served": "served_share",
        "jain": "jain_index",
        "compute": "compute_s",
    }
    return (
        *(Ratio(f"{name}_of_optimum", column, best) for name, column in compared.items()),
        Ratio("rate_of_bound", "delivered_bps", best, over="bound_bps", applies=under_the_bound),
    )


def _sheet(columns: Sequence[Column], caption: str, summary: list[Row]) -> Sheet:
    lines = [
        [line["allocator"] + mark(line), *(_cell(line, column) for column in columns)]
        for line in summary
    ]
    return Sheet(["Allocator", *(column.heading for column in columns)], lines, caption)


def _cell(line: Row, column: Column) -> str:
    """Where an interval is lopsided, ± gives its longer side."""
    mean, low, high = (line.get(column.name + end) for end in ("", "_low", "_high"))
    if mean is None:
        return "–"
    text = f"{mean * column.scale:.{column.decimals}f}"
    if low is not None and high is not None and high > low:
        text += f" ± {max(mean - low, high - mean) * column.scale:.{column.decimals}f}"
    draws = line.get(f"{column.name}_draws")
    return text if draws is None else f"{text} ({draws})"
