"""Direct against relayed pairs under one allocator: from what distance does relaying win?"""

from collections.abc import Sequence
from itertools import groupby

from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from relaycell.studies.claims import MODELS, crossing
from relaycell.studies.design import Panel, Ratio, Row, Sheet, Study, Wording
from relaycell.studies.points import points_of

DRAWS = 100
DISTANCES_M = (20, 50, 80, 120, 160, 200)
MODES = ("relayed", "direct", "best")

_TITLES = dict(zip(MODELS, ("Defaults", "LTE rates", "3GPP propagation", "Both"), strict=True))
_SHOWN = (
    ("delivered_bps", "Rate per UE (kbit/s)", 1e-3),
    ("unserved_share", "UEs not served (%)", 100),
    ("direct_share", "Pairs direct (%)", 100),
)
_WORDS = Wording({"d2d_distance_m": "Pair's distance (m)"})
_RATIOS = tuple(
    Ratio(f"{name}_over_{mode}", column, {"d2d_mode": mode}, 1.0)
    for name, column in (
        ("rate", "delivered_bps"),
        ("d2d_rate", "d2d_delivered_bps"),
        ("served", "served_share"),
    )
    for mode in MODES[:2]
)


def modes(base: Scenario, extra: Sequence[str]) -> Study:
    """`extra` begins with the scenario's allocator, which is left out if it is the default."""
    if not base.d2d_pairs_per_relay:
        raise InputError("this study compares the modes of D2D pairs, but d2d_pairs_per_relay is 0")
    if "association" not in base.model_fields_set:
        base = base.changed(association="both-hops")
    added = [name for at, name in enumerate(extra) if at or name != Scenario().allocator]
    names = dict.fromkeys(["coordinated", *added])
    places = [
        {"allocator": name, "models": models, **settings, "d2d_distance_m": metres}
        for name in names
        for models, settings in MODELS.items()
        for metres in DISTANCES_M
    ]
    points = points_of(base, places, [{"d2d_mode": mode} for mode in MODES])
    series = ("allocator", "d2d_mode")[len(names) == 1 :]
    panels = [
        Panel("d2d_distance_m", {column: ""}, label, series, scale, [{"models": models}], title)
        for column, label, scale in _SHOWN
        for models, title in _TITLES.items()
    ]
    return Study(
        "modes", base, points, panels, "outcome", _RATIOS, _shares, _sheet, DRAWS, wording=_WORDS
    )


def _shares(row: Row) -> Row:
    """A run that an earlier release stored has no `direct_share`, and no direct pair."""
    return {"direct_share": row.get("direct_share", 0.0), "unserved_share": 1 - row["served_share"]}


def _sheet(summary: list[Row]) -> Sheet:
    def whose(line: Row) -> tuple[str, str]:
        return line["allocator"], line["models"]

    relayed = sorted((line for line in summary if line["d2d_mode"] == "relayed"), key=whose)
    curves = {
        key: sorted(own, key=lambda line: line["d2d_distance_m"])
        for key, own in groupby(relayed, whose)
    }
    columns = {
        "the cell's rate": "rate_over_direct",
        "the pairs' rate": "d2d_rate_over_direct",
        "UEs served": "served_over_direct",
    }
    lines = [
        [f"{name}: {what}", *(crossing(curves[name, models], column) for models in MODELS)]
        for name in dict.fromkeys(line["allocator"] for line in summary)
        for what, column in columns.items()
    ]
    caption = (
        "Beyond that distance, relaying all pairs is better than letting all go direct. "
        f"“None” means that it is better from {DISTANCES_M[0]} m on."
    )
    return Sheet(["direct wins below, m", *MODELS], lines, caption)
