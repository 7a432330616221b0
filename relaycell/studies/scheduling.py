"""Studies of schedulers: what does a negotiation add to plain LTE scheduling?"""

from collections.abc import Sequence
from itertools import groupby, pairwise

from cellcore.config.rules import FULL_REUSE, MAX_UES
from cellcore.config.settings import Scenario
from cellcore.mac.registry import SCHEDULERS
from relaycell.studies.design import Panel, Point, Row, Sheet, Study, Wording

LOADS = (0.5, 1.0, 1.5, 2.0, 3.0)
# Calls a relay, for each of its RBs. A plan alone serves at most one UE on an RB.
CALLS_WITHOUT_SCHEDULER = (0.15, 0.3, 0.6, 1, 1.5)
CALLS_WITH_SCHEDULER = (1, 2, 4, 8, 12, 16)
ENOUGH_SATISFIED = 0.95
DURATION_S, WARMUP_S = 5.0, 1.0  # unless the scenario is timed
DRAWS = 10


def load(base: Scenario, extra: Sequence[str]) -> Study:
    base = _timed(base)
    points = [
        Point({"load": value, "scheme": name}, base.changed(load=value, **settings))
        for name, settings in _schemes(base, extra).items()
        for value in LOADS
    ]
    return Study("load", base, points, _panels("load"), "carried", draws=DRAWS)


def voice(base: Scenario, extra: Sequence[str]) -> Study:
    """CUEs and pairs keep the proportion that they have in the scenario."""
    base, points = _timed(base).changed(traffic="voip"), []
    of_pairs = base.d2d_pairs_per_relay / max(base.cues_per_relay + base.d2d_pairs_per_relay, 1)
    for name, settings in _schemes(base, extra).items():
        per_rb = CALLS_WITH_SCHEDULER if settings["scheduler"] else CALLS_WITHOUT_SCHEDULER
        most = MAX_UES // base.relays
        for calls in sorted({min(max(round(each * base.rbs), 1), most) for each in per_rb}):
            pairs = round(calls * of_pairs)
            ues = {"cues_per_relay": calls - pairs, "d2d_pairs_per_relay": pairs}
            labels = {"calls_per_relay": calls, "scheme": name}
            points.append(Point(labels, base.changed(**ues, **settings)))
    panels, words = _panels("calls_per_relay"), Wording({"calls_per_relay": "Calls a relay"})
    return Study(
        "voice", base, points, panels, "carried", sheet=_capacities, draws=DRAWS, wording=words
    )


def calls_held(satisfied: Sequence[tuple[int, float]]) -> str:
    """Where the satisfied share, by rising numbers of calls, first falls below what is enough."""
    if satisfied[0][1] < ENOUGH_SATISFIED:
        return f"under {satisfied[0][0]}"
    for (fewer, above), (more, below) in pairwise(satisfied):
        if below < ENOUGH_SATISFIED:
            return str(int(fewer + (more - fewer) * (above - ENOUGH_SATISFIED) / (above - below)))
    return f"{satisfied[-1][0]} or more"


def _timed(base: Scenario) -> Scenario:
    """All schemes have the same association, so that only their use of the RBs differs."""
    if "association" not in base.model_fields_set:
        base = base.changed(association="both-hops")
    return base if base.timed else base.changed(duration_s=DURATION_S, warmup_s=WARMUP_S)


def _schemes(base: Scenario, extra: Sequence[str]) -> dict[str, Row]:
    """Each scheduler alone, each allocator alone, and each allocator under one scheduler."""
    schedulers = dict.fromkeys([*SCHEDULERS.built_in, base.scheduler or "deadline"])
    allocators = [
        a for a in dict.fromkeys(["stable-matching", "coordinated", *extra]) if a != FULL_REUSE
    ]
    under = base.scheduler or "deadline"
    return (
        {name: {"allocator": FULL_REUSE, "scheduler": name} for name in schedulers}
        | {name: {"allocator": name, "scheduler": None} for name in allocators}
        | {f"{name} + {under}": {"allocator": name, "scheduler": under} for name in allocators}
    )


def _panels(x: str) -> list[Panel]:
    return [
        Panel(x, {"satisfied_share": ""}, "UEs satisfied (%)", ("scheme",), 100),
        Panel(x, {"delay_p95_ms": ""}, "95th percentile of delay (ms)", ("scheme",), log=True),
        Panel(x, {"carried_share": ""}, "Offered bits carried (%)", ("scheme",), 100),
    ]


def _capacities(summary: list[Row]) -> Sheet:
    known = [line for line in summary if line.get("satisfied_share") is not None]
    lines = [
        [name, calls_held([(line["calls_per_relay"], line["satisfied_share"]) for line in own])]
        for name, own in groupby(known, lambda line: line["scheme"])
    ]
    caption = (
        f"The calls at which the mean share of satisfied UEs falls to {ENOUGH_SATISFIED:.0%}, "
        "interpolated between the points that were run."
    )
    return Sheet(["Scheme", "Calls a relay"], lines, caption, has_intervals=False)
