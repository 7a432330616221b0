"""Which features a run's settings need of its nodes. A node names its features in its `hello`."""

from collections.abc import Callable
from typing import NamedTuple

from msgspec import UNSET, structs

from cellcore.allocation.registry import ALLOCATORS
from cellcore.channel.cell import Cell
from cellcore.config.settings import Scenario
from cellcore.protocol.messages import (
    BUS,
    DEADLINES,
    DIRECT_PAIRS,
    HARQ,
    LIVE,
    PLUG_IN,
    SCHEDULER,
    SHARED_BACKHAUL,
    TIMED,
    EpochStart,
    Hello,
    Route,
)

NO_SCHEDULER = (
    "cannot go with a scheduler, which would have to know of real packets 300 ms before they come"
)


class FeatureNeed(NamedTuple):
    """A setting that a node without some feature cannot honour."""

    setting: str  # as a refusal names it; `{0}` is the scenario
    is_set: Callable[[Cell], bool]
    feature: str
    nodes: tuple[str, ...]  # how their names begin


def _uses(*names: str) -> Callable[[Cell], bool]:
    """Whether a cell's allocator is one of these built-in ones."""
    return lambda c: c.scenario.allocator in names and ALLOCATORS.is_built_in(c.scenario.allocator)


def _has_later_traffic(cell: Cell) -> bool:
    scenario, kinds = cell.scenario, set(cell.traffic)
    return scenario.timed and (
        len(kinds) > 1
        or not kinds.isdisjoint(("video", "ftp"))
        or (scenario.load, scenario.warmup_s) != (1, 0)
        or bool((cell.deadline_ms != Scenario().deadline_ms).any())
    )


# LTE rates and those allocators have no feature of their own: they came with `timed`.
NEEDS = (
    FeatureNeed(
        "allocator_options", lambda c: bool(c.scenario.allocator_options), PLUG_IN, ("relay",)
    ),
    FeatureNeed("a timed run", lambda c: c.scenario.timed, TIMED, (BUS, "relay", "ue")),
    FeatureNeed("a scheduler", lambda c: bool(c.scenario.scheduler), SCHEDULER, ("relay", "ue")),
    FeatureNeed("d2d_mode", lambda c: c.has_modes, DIRECT_PAIRS, ("relay", "ue")),
    FeatureNeed("harq", lambda c: c.scenario.harq, HARQ, ("relay",)),
    FeatureNeed("this traffic, load or deadline", _has_later_traffic, DEADLINES, ("relay", "ue")),
    FeatureNeed('link_model = "lte"', lambda c: c.scenario.link_model == "lte", TIMED, ("relay",)),
    FeatureNeed(
        "the allocator {0.allocator}", _uses("joint", "random", "greedy"), TIMED, ("relay",)
    ),
    FeatureNeed("the allocator {0.allocator}", _uses("wmmse"), PLUG_IN, ("relay",)),
    FeatureNeed(
        'backhaul = "shared"',
        lambda c: c.scenario.backhaul == "shared",
        SHARED_BACKHAUL,
        ("relay",),
    ),
)


def objection_to(hello: Hello, cell: Cell, real_time: bool) -> str:
    """Why this node cannot take part in the run, if it cannot."""
    if LIVE in hello.features and not real_time:
        return "has --forward or --tun, which need an eNB with --real-time"
    if LIVE in hello.features and cell.scenario.scheduler:
        return f"has --forward or --tun, which {NO_SCHEDULER}"
    for need in NEEDS:
        lacks = hello.sender.startswith(need.nodes) and need.feature not in hello.features
        if lacks and need.is_set(cell):
            return (
                f"is too old for {need.setting.format(cell.scenario)} (it lacks the feature "
                f"`{need.feature}`); install the eNB's release of relaycell on its host"
            )
    return ""


def understood_route(route: Route, ue: Hello, relay: Hello) -> Route:
    """Where a node knows no deadlines, its UEs' share on time stays unknown."""
    known = DEADLINES in ue.features and DEADLINES in relay.features
    return route if known else structs.replace(route, profile=UNSET)


def understood_start(start: EpochStart, relay: Hello, ues: list[Hello]) -> EpochStart:
    if start.timed is UNSET or all(DEADLINES in hello.features for hello in (relay, *ues)):
        return start
    return structs.replace(start, timed=structs.replace(start.timed, profiles=UNSET))
