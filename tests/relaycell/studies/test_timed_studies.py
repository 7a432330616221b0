"""Sweeps and studies in air time."""

import numpy as np
import pytest
from cells import SMALL

import relaycell
from cellcore.config.settings import Scenario
from relaycell.commands.study import study
from relaycell.studies.runner import conduct
from relaycell.studies.timed import latency, speed
from relaycell.studies.workers import Workers

BRIEF = SMALL | {"duration_s": 0.4, "allocator": "coordinated"}
TRACKS = "time_s,name,x_m,y_m\n0,car,120,15\n2,car,-120,15\n"


def test_a_row_sums_up_the_timed_run_with_that_seed():
    row = relaycell.sweep({"speed_kmh": [30]}, draws=2, **BRIEF)[1]
    epochs = [e.to_dict() for e in relaycell.simulate(**BRIEF, speed_kmh=30, seed=2).epochs]
    ues = [ue for epoch in epochs for ue in epoch["ues"]]
    offered, carried, dropped, delay_ms = (
        sum(ue[key] for ue in ues)
        for key in ("offered_bits", "carried_bits", "dropped_bits", "delay_sum_ms")
    )
    waits_ms = [e["decided_ms"] - e["start_ms"] for e in epochs if e["decided_ms"] is not None]
    assert row["carried_bps"] == pytest.approx(carried / 0.4 / len(epochs[0]["ues"]))
    assert row["carried_share"] == pytest.approx(carried / offered)
    assert row["dropped_share"] == pytest.approx(dropped / offered)
    packets = sum(sum(ue["delay_counts"]) for ue in ues)
    assert row["delay_mean_ms"] == pytest.approx(delay_ms / packets, rel=0.01)
    assert (row["decisions"], row["decision_ms"]) == (len(waits_ms), np.mean(waits_ms))


def test_the_warm_up_counts_for_no_column_and_no_ue():
    """No packet waits for the first grant any more, and the constant sources' rates stay."""
    cell = BRIEF | {"duration_s": 1.0, "speed_kmh": 0}
    whole, late = relaycell.sweep({"warmup_s": [0, 0.5]}, draws=1, per_ue=True, **cell)
    epochs = [epoch.to_dict() for epoch in relaycell.simulate(**cell).epochs]
    assert late["offered_bps"] == pytest.approx(whole["offered_bps"], rel=0.02)
    assert late["delay_p95_ms"] < 20 < whole["delay_p95_ms"]
    for index, ue in enumerate(late["per_ue"]):
        rows = [epoch["ues"][index] for epoch in epochs[5:]]
        offered_bits = sum(row["offered_bits"] for row in rows)
        assert ue["offered_bps"] == offered_bits / 0.5
        assert ue["carried_share"] == pytest.approx(1 - rows[-1]["queued_bits"] / offered_bits)
        packets = sum(sum(row["delay_counts"]) for row in rows)
        delay_ms = sum(row["delay_sum_ms"] for row in rows) / packets
        assert ue["delay_mean_ms"] == pytest.approx(delay_ms, rel=0.05)


def test_tracks_are_swept_and_an_edited_file_is_noticed(tmp_path):
    (path := tmp_path / "drive.csv").write_text(TRACKS)
    cell = {"relays": 2, "rbs": 2, "access_shadowing_db": 0, "allocator": "greedy"}
    options = {"draws": 1, "mobility": path, "out": tmp_path, **cell}
    rows = relaycell.sweep({"handover_db": [3, 100]}, **options)
    assert [row["handovers"] for row in rows] == [1, 0]
    assert (tmp_path / "sweep.png").exists()
    path.write_text(TRACKS.replace("-120", "-119"))
    with pytest.raises(relaycell.InputError, match="the mobility file was"):
        relaycell.sweep({"handover_db": [3, 100]}, **options)


def test_a_slower_x2_makes_a_slower_decision():
    cell = {"relays": 2, "rbs": 2, "cues_per_relay": 1, "d2d_pairs_per_relay": 0, "max_rounds": 1}
    rows = conduct(latency(Scenario(**cell, duration_s=0.25), []), 1, Workers())
    assert len(rows) == 4 * 2 * 2 and not any(row["failure"] for row in rows)
    for first in range(4):
        assert (np.diff([row["decision_ms"] for row in rows[first::4]]) > 0).all()


def test_no_planning_turns_off_all_three_settings():
    planned, plain = (point.scenario for point in speed(Scenario(), []).points[-2:])
    assert (planned.speed_kmh, planned.forecast, planned.fading_margin) == (120, True, 0.25)
    assert (plain.forecast, plain.fading_margin, plain.backlog_boost) == (False, 0, 0)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("convergence", "duration_s = 1", "is of snapshots"),
        ("speed", "duration_s = 0", "runs until stopped"),
        ("sweep", "[sweep]\nspeed_kmh = [3, 30]", "needs air time"),
        ("sweep", "duration_s = 1\n[sweep]\nallocator = ['direct']", "cannot run in air time"),
    ],
)
def test_what_does_not_go_with_air_time_is_refused_at_once(tmp_path, name, text, message):
    (path := tmp_path / "cell.toml").write_text(text)
    with pytest.raises(relaycell.InputError, match=message):
        study(name, path, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()
