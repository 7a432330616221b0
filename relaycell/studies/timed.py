"""Studies in air time: is an allocation still any good by the time it has been agreed on?"""

from collections.abc import Sequence

from cellcore.config.settings import Scenario
from relaycell.studies.design import Panel, Point, Study
from relaycell.studies.points import schemes_of

SPEEDS_KMH = (0, 3, 30, 120)
X2_DELAYS_MS = (1, 5, 20, 50)
DURATION_S = 5.0  # unless the scenario has one
DRAWS = 20

_PLANNING = {
    "planning ahead": {},  # as the scenario has it
    "no planning": {"forecast": False, "fading_margin": 0.0, "backlog_boost": 0.0},
}


def speed(base: Scenario, extra: Sequence[str]) -> Study:
    return _with_and_without_planning("speed", "speed_kmh", SPEEDS_KMH, base, extra)


def latency(base: Scenario, extra: Sequence[str]) -> Study:
    return _with_and_without_planning("latency", "x2_delay_ms", X2_DELAYS_MS, base, extra)


def timed_panels(x: str, series: tuple[str, ...]) -> list[Panel]:
    return [
        Panel(x, {"carried_share": ""}, "Offered bits carried (%)", series, 100),
        Panel(x, {"delay_mean_ms": ""}, "Mean delay (ms)", series, log=True),
        Panel(x, {"decision_ms": ""}, "Time to decide (ms)", series, log=True),
    ]


def _with_and_without_planning(
    name: str, setting: str, values: Sequence[int], base: Scenario, extra: Sequence[str]
) -> Study:
    base = base if base.timed else base.changed(duration_s=DURATION_S)
    points = [
        Point(
            {setting: value, **scheme, "planning": planning},
            base.changed(**{setting: value}, **scheme, **settings),
        )
        for value in values
        for scheme in schemes_of(["stable-matching", "coordinated", *extra])
        for planning, settings in _PLANNING.items()
    ]
    panels = timed_panels(setting, ("allocator", "planning"))
    return Study(name, base, points, panels, "carried", draws=DRAWS)
