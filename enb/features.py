"""Which features a run's settings need of its nodes. A node names its features in its `hello`."""

from collections.abc import Callable
from typing import NamedTuple

from cellcore.allocation.registry import taken_by_plug_in
from cellcore.config.settings import Scenario
from cellcore.protocol.messages import BUS, LIVE, PLUG_IN, SHARED_BACKHAUL, TIMED, Hello


class FeatureNeed(NamedTuple):
    """A setting that a node without some feature cannot honour."""

    setting: str  # as a refusal names it; `{0}` is the scenario
    is_set: Callable[[Scenario], bool]
    feature: str
    nodes: tuple[str, ...]  # how their names begin


def _has_later_allocator(scenario: Scenario) -> bool:
    name = scenario.allocator
    return name in ("joint", "random", "greedy") and not taken_by_plug_in(name)


# LTE rates and those allocators have no feature of their own: they came with `timed`.
NEEDS = (
    FeatureNeed("allocator_options", lambda s: bool(s.allocator_options), PLUG_IN, ("relay",)),
    FeatureNeed("a timed run", lambda s: s.timed, TIMED, (BUS, "relay", "ue")),
    FeatureNeed('link_model = "lte"', lambda s: s.link_model == "lte", TIMED, ("relay",)),
    FeatureNeed("the allocator {0.allocator}", _has_later_allocator, TIMED, ("relay",)),
    FeatureNeed(
        'backhaul = "shared"', lambda s: s.backhaul == "shared", SHARED_BACKHAUL, ("relay",)
    ),
)


def objection_to(hello: Hello, scenario: Scenario, real_time: bool) -> str:
    """Why this node cannot take part in the run, if it cannot."""
    if LIVE in hello.features and not real_time:
        return "has --forward or --tun, which need an eNB with --real-time"
    for need in NEEDS:
        lacks = hello.sender.startswith(need.nodes) and need.feature not in hello.features
        if lacks and need.is_set(scenario):
            return (
                f"is too old for {need.setting.format(scenario)} (it lacks the feature "
                f"`{need.feature}`); install the eNB's release of relaycell on its host"
            )
    return ""
