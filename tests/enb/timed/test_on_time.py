"""The share on time, by hand on one link, and through handovers and crashes."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from cells import SMALL, cell_of, essence, results_of
from storms import with_crash
from timed import check_books, single_link

from cellcore.config.keyed_random import seed_for, uniform
from cellcore.traffic.sources import offered
from relaycell import simulate

SCHEDULERS = pytest.mark.parametrize("scheduler", [None, "proportional-fair"])


def packets_of(cell, ue=1):
    scenario, kind = cell.scenario, cell.traffic[ue - 1]
    key, rate_bps = f"{seed_for('traffic', scenario.seed)} ue-{ue}", cell.requirement_bps[ue - 1]
    span = 0, 1000 * scenario.duration_s
    return offered(kind, key, scenario.load * rate_bps, scenario.packet_bits(kind), *span)


def total(epochs, key, ue=1):
    return sum(epoch["ues"][ue - 1].get(key, 0) for epoch in epochs)


def share(epochs, ue=1):
    return epochs[-1]["flows"][ue - 1].get("on_time_share")


@pytest.mark.parametrize("slow_hop", [0, 1])
@pytest.mark.parametrize("warmup_s", [0, 0.15])
def test_a_growing_queue_is_on_time_until_its_wait_passes_the_deadline(slow_hop, warmup_s):
    """A packet comes every 12.5 ms, and takes 16 ms on one hop and 0.8 ms on the other."""
    rates = (2e6, 1e5) if slow_hop else (1e5, 2e6)
    cell = single_link(*rates, duration_s=1, deadline_ms=120, warmup_s=warmup_s)
    epochs = list(results_of(cell))
    born_ms = 12.5 * (np.arange(80) + uniform(f"{seed_for('traffic', 1)} ue-1"))
    arrives_ms = 17 + 0.8 + 16 * np.arange(1, 81)
    counts = born_ms >= 1000 * warmup_s
    on_time = (counts & (arrives_ms - born_ms <= 120)).sum()
    overdue = ((arrives_ms > 1000) & (born_ms < 1000 - 120)).sum()
    assert on_time and overdue
    assert total(epochs, "on_time_packets") == on_time
    assert epochs[-1]["ues"][0]["overdue_packets"] == overdue
    assert share(epochs) == on_time / (counts & (born_ms < 1000 - 120)).sum()
    assert total(epochs, "warmup_offered_bits") == 1600 * (~counts).sum()
    assert total(epochs, "warmup_carried_bits") == 1600 * (~counts).sum()
    early_ms = (arrives_ms - born_ms)[~counts].sum()
    assert total(epochs, "warmup_delay_sum_ms") == pytest.approx(early_ms, rel=1e-4)


@SCHEDULERS
@pytest.mark.parametrize("rates", [(1e5, 2e6), (2e6, 1e5)])
def test_a_dropped_packet_is_late_and_one_within_its_deadline_does_not_count(scheduler, rates):
    settings = {"duration_s": 1, "load": 2, "buffer_kb": 1, "deadline_ms": 5000, "ue_power_dbm": 0}
    epochs = list(results_of(single_link(*rates, **settings, scheduler=scheduler)))
    flow = epochs[-1]["flows"][0]
    assert flow["offered_bits"] == 2 * 128_000
    assert flow["dropped_bits"] and epochs[-1]["ues"][0]["queued_bits"]
    assert share(epochs) == flow["carried_bits"] / (flow["carried_bits"] + flow["dropped_bits"])


@SCHEDULERS
def test_with_no_link_nothing_is_on_time_and_with_nothing_due_there_is_no_share(scheduler):
    def run(**settings):
        return list(results_of(single_link(0, 0, duration_s=0.2, scheduler=scheduler, **settings)))

    assert share(run()) == 0
    assert share(run(deadline_ms=200)) is None
    assert share(run(warmup_s=0.16)) is None
    assert share(run(load=0)) is None


@SCHEDULERS
def test_each_ue_has_its_own_deadline(scheduler):
    cell = cell_of(**SMALL, duration_s=0.3, allocator="coordinated", scheduler=scheduler)
    channel = replace(cell.channel, deadline_ms=np.array([1e-3, 1e4, 1e-3, 1e4]))
    epochs = list(results_of(replace(cell, channel=channel)))
    assert [share(epochs, ue) for ue in (1, 2, 3, 4)] == [0, 1, 0, 1]


@SCHEDULERS
@pytest.mark.filterwarnings("ignore")
def test_a_ue_that_no_relay_ever_heard_is_judged_too(scheduler):
    """No epoch starts on b's track, nor on c's, which outlasts the run by far."""
    tracks = {"name": [*"aabbcc"], "time_s": [0, 1, 0.11, 0.19, 0.11, 1], "x_m": [120] * 6}
    settings = {"duration_s": 0.2, "allocator": "greedy", "scheduler": scheduler}
    result = simulate(mobility=tracks | {"y_m": [20] * 6}, **settings, cue_rate_kbps=160).to_dict()
    _, gone, waiting = result["ues"]
    assert (gone["late_packets"], waiting["overdue_packets"]) == (8, 4)
    assert [flow["on_time_share"] for flow in result["flows"][1:]] == [0, 0]


# Both hops are overloaded, and no queue fills up: so all that is dropped was lost with a node.
CELL = {"relays": 2, "cues_per_relay": 2, "d2d_pairs_per_relay": 0, "rbs": 2, "handover_db": 300}
CELL |= {"allocator": "greedy", "cue_rate_kbps": 1600, "buffer_kb": 1000, "relay_power_dbm": -20}
CELL |= {"duration_s": 0.8, "traffic": {"video": 2, "voip": 1, "ftp": 1}, "packet_bytes": 700}
MOVING = CELL | {"speed_kmh": 500, "handover_db": 0, "handover_ms": 0, "cue_radius_m": 150}
MOVING |= {"relay_distance_m": 20, "seed": 3}


def check_packets(cell, epochs):
    """Each UE's packets, of whatever sizes, have all arrived in order or are still queued."""
    for ue, flow in enumerate(epochs[-1]["flows"], 1):
        packets = packets_of(cell, ue)
        arrived = total(epochs, "on_time_packets", ue) + total(epochs, "late_packets", ue)
        assert flow["offered_bits"] == sum(bits for _, bits in packets)
        assert flow["carried_bits"] == sum(bits for _, bits in packets[:arrived])
        overdue = sum(ms < epochs[-1]["end_ms"] - 50 for ms, _ in packets[arrived:])
        assert epochs[-1]["ues"][ue - 1].get("overdue_packets", 0) == overdue


@SCHEDULERS
def test_packets_keep_their_sizes_through_handovers(scheduler):
    cell = cell_of(**MOVING, scheduler=scheduler)
    epochs = list(results_of(cell))
    moved = [
        kind
        for before, after in pairwise(epochs)
        for kind, one, other in zip(cell.traffic, before["ues"], after["ues"], strict=True)
        if one["relay"] != other["relay"] and one["relay_queued_bits"] % 5600
    ]
    assert "video" in moved
    check_books(epochs)
    check_packets(cell, epochs)


@SCHEDULERS
@pytest.mark.parametrize("seed", range(3))
def test_a_restarted_enb_changes_no_count(scheduler, seed):
    cell = cell_of(**MOVING, warmup_s=0.35, scheduler=scheduler)
    epochs = with_crash(cell, "enb", seed, 1)
    assert list(map(essence, epochs)) == list(map(essence, results_of(cell)))


@SCHEDULERS
@pytest.mark.parametrize("seed", range(3))
def test_a_dead_relay_loses_only_its_own_packets_of_any_size(scheduler, seed):
    cell = cell_of(**CELL | {"traffic": "video"}, scheduler=scheduler)
    epochs = with_crash(cell, "relay-1", seed, 4)
    before = next(e for e, next_ in pairwise(epochs) if next_["events"])
    lost = [ue["relay_queued_bits"] * (ue["relay"] == 1) for ue in before["ues"]]
    assert any(lost) and [flow["dropped_bits"] for flow in epochs[-1]["flows"]] == lost
    for ue, flow in enumerate(epochs[-1]["flows"], 1):
        assert flow["offered_bits"] == sum(bits for _, bits in packets_of(cell, ue))


@SCHEDULERS
@pytest.mark.parametrize(("name", "away_s"), [("ue-1", None), ("ue-1", 3.9), ("relay-1", None)])
@pytest.mark.parametrize("seed", range(4))
def test_what_a_dead_node_loses_or_strands_is_late(scheduler, name, away_s, seed):
    """With a deadline that every queued packet has passed, each packet is judged."""
    cell = cell_of(**CELL | {"traffic": "constant", "deadline_ms": 1e-6}, scheduler=scheduler)
    epochs = with_crash(cell, name, seed, away_s)
    assert any(flow["dropped_bits"] for flow in epochs[-1]["flows"])
    for ue, count in product((1, 2, 3, 4), range(1, len(epochs) + 1)):
        overdue = total(epochs[count - 1 : count], "overdue_packets", ue)
        late = total(epochs[:count], "late_packets", ue)
        assert 5600 * (late + overdue) == total(epochs[:count], "offered_bits", ue)
