"""The studies `load` and `voice`."""

import csv

import pytest
from cells import write_scenario

from cellcore.config.settings import make_scenario
from relaycell.studies.scheduling import calls_held, load, voice


@pytest.mark.parametrize(
    ("satisfied", "held"),
    [
        ([(10, 1.0), (20, 0.96), (40, 0.92), (80, 0.99)], "25"),
        ([(10, 0.9), (20, 0.96)], "under 10"),
        ([(10, 1.0), (20, 0.95)], "20 or more"),
    ],
)
def test_the_capacity_is_where_the_satisfied_share_first_falls_short(satisfied, held):
    assert calls_held(satisfied) == held


def test_both_compare_schedulers_allocators_and_the_two_together():
    for study in (load, voice):
        points = study(make_scenario({}), ["greedy"]).points
        schemes = {p.labels["scheme"]: (p.scenario.allocator, p.scenario.scheduler) for p in points}
        assert schemes["max-rate"] == ("full-reuse", "max-rate")
        assert schemes["greedy"] == ("greedy", None)
        assert schemes["stable-matching + deadline"] == ("stable-matching", "deadline")
        assert {(p.scenario.association, p.scenario.warmup_s) for p in points} == {("both-hops", 1)}
    largest = max(points, key=lambda point: point.labels["calls_per_relay"]).scenario
    assert (largest.cues_per_relay, largest.d2d_pairs_per_relay) == (130, 78)


def test_voice_finds_that_a_scheduler_holds_more_calls_than_there_are_rbs(cli, tmp_path):
    settings = {"relays": 1, "rbs": 1, "duration_s": 0.4, "warmup_s": 0.2, "max_rounds": 2}
    cli(
        "study",
        "voice",
        write_scenario(tmp_path, **settings),
        "--draws",
        1,
        "--jobs",
        1,
        "--out",
        ".",
    )
    with (tmp_path / "voice-summary.csv").open(encoding="utf-8-sig") as file:
        rows = {(row["scheme"], row["calls_per_relay"]): row for row in csv.DictReader(file)}
    assert float(rows["deadline", "8"]["satisfied_share"]) == 1
    assert float(rows["coordinated", "2"]["satisfied_share"]) < 1
    assert "| deadline " in (tmp_path / "voice.md").read_text()
    assert "confidence intervals" not in (tmp_path / "voice.md").read_text()
