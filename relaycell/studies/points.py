"""Lays out a study's points, and says which `direct` a relayed scheme is compared with."""

from collections.abc import Sequence

from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from relaycell.studies.design import Point, Ratio, Row

TITLES = {"requirement": "At the requirement", "highest": "At the highest power"}
DIRECT = {power: {"allocator": "direct", "direct_power": power} for power in TITLES}
GAINS = tuple(Ratio(f"gain_over_{p}", "d2d_delivered_bps", DIRECT[p], 1.0) for p in DIRECT)
ONE_BOUND = dict.fromkeys(n for n in Scenario.model_fields if n.startswith("uncertainty_"))
_STOP_AT_REQUIREMENT = ("stable-matching", "as-printed")


def schemes_of(names: Sequence[str]) -> list[Row]:
    return [{"allocator": name} for name in dict.fromkeys(names)]


def points_of(base: Scenario, places: Sequence[Row], schemes: Sequence[Row]) -> list[Point]:
    """Every scheme at every place. A label that is a setting changes the scenario."""

    def point(labels: Row) -> Point:
        settings = {k: v for k, v in labels.items() if k in Scenario.model_fields and v is not None}
        return Point(labels, base.changed(**settings))

    return [point(place | scheme) for place in places for scheme in schemes]


def relayed(extra: Sequence[str]) -> list[Row]:
    names = ["stable-matching", "coordinated", *(name for name in extra if name != "direct")]
    return [scheme | {"direct_power": None} for scheme in schemes_of(names)]


def against_direct(base: Scenario, places: Sequence[Row], extra: Sequence[str]) -> list[Point]:
    if not base.d2d_pairs_per_relay:
        raise InputError("this study compares the rates of D2D pairs, but d2d_pairs_per_relay is 0")
    return points_of(base, places, [*relayed(extra), *DIRECT.values()])


def short_name(scheme: Row) -> str:
    """For a title, which has no room for a plug-in's module."""
    return str(scheme["allocator"]).rpartition(":")[2]


def mark(line: Row) -> str:
    """For a line of a summary: a rate that was won by breaking limits must not pass for fair."""
    return "†" if line.get("clean", 1) < 1 else ""


def like_power(scheme: Row) -> str:
    """Like with like: only a scheme that stops at the requirement meets a `direct` that does."""
    return "requirement" if scheme["allocator"] in _STOP_AT_REQUIREMENT else "highest"
