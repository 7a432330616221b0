"""Whole timed runs, in-process, against what can be worked out by hand."""

import gc
import math
import sys
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from cells import SMALL, cell_of, essence, results_of
from timed import FULL, Full, check_books, gain_for, single_link

from cellcore.channel.gains import GainSeries
from cellcore.channel.placement import Placement
from cellcore.channel.track import Track
from cellcore.config.errors import InputError
from cellcore.config.settings import make_scenario
from cellcore.scenario.cell import build_cell


def run(cell):
    epochs = list(results_of(cell))
    check_books(epochs)
    return epochs


def carried_bps(epochs, ue=0):
    seconds = (epochs[-1]["end_ms"] - epochs[0]["start_ms"]) / 1000
    return sum(epoch["ues"][ue]["carried_bits"] for epoch in epochs) / seconds


@pytest.mark.parametrize(("hop1_bps", "hop2_bps"), [(300e3, 900e3), (900e3, 300e3)])
def test_a_saturated_link_carries_the_capacity_of_its_slower_hop(hop1_bps, hop2_bps):
    epochs = run(single_link(hop1_bps, hop2_bps, traffic="saturated", duration_s=3))
    assert carried_bps(epochs[1:]) == pytest.approx(300e3, abs=1600 / 2.9)
    assert (epochs[-1]["flows"][0]["dropped_bits"] > 0) == (hop2_bps < hop1_bps)


def test_a_packet_on_an_idle_link_takes_its_two_transmission_times():
    ue = run(single_link(400e3, 800e3, duration_s=0.5))[-1]["ues"][0]
    assert ue["offered_bits"] == 12_800
    assert ue["delay_sum_ms"] / sum(ue["delay_counts"]) == pytest.approx(4 + 2, rel=1e-5)


@pytest.mark.parametrize("load", [0.4, 0.8])
def test_a_poisson_queue_has_the_delay_of_m_d_1(load):
    settings = {"cue_rate_kbps": 800 * load, "packet_bytes": 20, "epoch_ms": 5000}
    epochs = run(single_link(800e3, 1600e3, traffic="poisson", duration_s=30, **settings))
    ues = [epoch["ues"][0] for epoch in epochs[1:]]
    delay_ms = sum(ue["delay_sum_ms"] for ue in ues) / sum(sum(ue["delay_counts"]) for ue in ues)
    service_ms = 0.2
    waiting_ms = load * service_ms / (2 * (1 - load))
    assert delay_ms - service_ms - 0.1 == pytest.approx(waiting_ms, rel=0.06)


def test_an_overloaded_queue_drops_the_rest_and_asks_for_more():
    epochs = run(single_link(100e3, 900e3, buffer_kb=2, duration_s=3))
    assert carried_bps(epochs[1:]) == pytest.approx(100e3, rel=0.01)
    assert epochs[-1]["flows"][0]["dropped_bits"] == pytest.approx(28e3 * 3 - 16e3, abs=5000)
    assert epochs[-1]["ues"][0]["requirement_bps"] == 128e3


class Curious(Full):
    seen = []  # noqa: RUF012

    def allocate(self, turn):
        view = self.view
        self.seen.append((view.time_ms, view.backlog_bits[0], view.requirement_bps[0]))
        return super().allocate(turn)


def test_a_plug_in_sees_the_time_the_backlog_and_what_is_asked_for(monkeypatch):
    monkeypatch.setattr("timed.Curious", Curious, raising=False)
    epochs = run(single_link(100e3, 50e3, duration_s=1.5, allocator="timed:Curious"))
    queued = [0, *(epoch["ues"][0]["queued_bits"] for epoch in epochs[:-1])]
    assert max(queued) > 64e3
    expected = [(100 * n, bits, 160e3 + min(bits, 64e3)) for n, bits in enumerate(queued)]
    assert Curious.seen == expected


def test_gains_over_time_hold_for_their_step():
    cell = single_link(1, 1, traffic="saturated", duration_s=9, epoch_ms=500)
    rates = np.array([200e3, 600e3, 0, 400e3])
    series = GainSeries(
        500, gain_for(rates)[None, None, None], np.full((1, 1, 1, 4), gain_for(2e6))
    )
    channel = replace(cell.channel, ue_to_relay=series.ue_to_relay[..., 0], series=series)
    epochs = run(build_cell(cell.scenario, channel))
    assert [carried_bps([epoch]) for epoch in epochs[1:]] == pytest.approx(rates[1:], abs=6400)


DELAYS = [{}, {"signalling_delay_ms": 2.5, "x2_delay_ms": 11, "compute_ms": 3}]


def delays_of(cell):
    return cell.scenario.signalling_delay_ms, cell.scenario.x2_delay_ms, cell.scenario.compute_ms


@pytest.mark.parametrize("delays", DELAYS)
def test_stable_matching_decides_after_four_messages_a_turn(delays):
    cell = cell_of(duration_s=4, **delays)
    message, x2, compute = delays_of(cell)
    *epochs, last = run(cell)
    assert epochs and last["end_ms"] == 4000
    for epoch in epochs:
        turn = 4 * message + compute + x2
        length = 2 * message + x2 + epoch["rounds"] * 3 * turn
        assert epoch["granted_ms"] - epoch["start_ms"] == math.ceil(2 * message + turn)
        assert epoch["decided_ms"] - epoch["start_ms"] == math.ceil(length - x2)
        assert epoch["end_ms"] - epoch["start_ms"] == max(math.ceil(length), 100)
        counts = {kind: traffic["count"] for kind, traffic in epoch["messages"].items()}
        assert counts["sr"] == counts["sg"] == counts["ack"] == 24 * epoch["rounds"]


@pytest.mark.parametrize("delays", DELAYS)
def test_an_allocator_that_decides_alone_grants_once(delays):
    cell = cell_of(duration_s=0.6, allocator="coordinated", **delays)
    message, x2, compute = delays_of(cell)
    for epoch in run(cell)[:-1]:
        length = 4 * message + x2 + epoch["rounds"] * 3 * (compute + x2)
        assert epoch["decided_ms"] - epoch["start_ms"] == math.ceil(length)


def test_an_epoch_that_the_end_cuts_short_has_not_decided():
    (epoch,) = run(cell_of(duration_s=0.05))
    assert (epoch["granted_ms"], epoch["decided_ms"], epoch["end_ms"]) == (30, None, 50)


def test_each_loss_in_the_air_costs_8_ms():
    """A lone relay sends or receives four messages, each lost 1/(1 − p) − 1 times on average."""
    epochs = run(single_link(1e6, 1e6, signalling_loss=0.3, duration_s=40, cue_rate_kbps=1))
    losses = np.array([epoch["decided_ms"] - epoch["start_ms"] - 17 for epoch in epochs[:-1]]) / 8
    assert np.array_equal(losses, losses.round()) and losses.min() == 0
    assert losses.mean() == pytest.approx(4 * 0.3 / 0.7, rel=0.12)


def walker(time_ms, x_m, gaps=(), **settings):
    """One CUE between relays at x = ±100 m, with path loss alone."""
    flat = {"fading": "none", "access_shadowing_db": 0, "backhaul_shadowing_db": 0}
    places = {"relay_positions_m": [[-100, 0], [100, 0]], "rbs": 1, "allocator": FULL}
    xy_m = np.array([x_m, [0.0] * len(x_m)]).T
    ues = Placement(np.array([False]), xy_m[:1], np.zeros((1, 2)), np.array([0]))
    track = Track(np.array(time_ms, float), xy_m, gaps)
    return build_cell(make_scenario(flat | places | settings), ues=ues, tracks=(track,))


@pytest.mark.parametrize(("margin_db", "wait_ms"), [(3, 256), (6, 0), (1, 1024)])
def test_a_handover_comes_when_the_geometry_says(margin_db, wait_ms):
    settings = {"handover_db": margin_db, "handover_ms": wait_ms, "epoch_ms": 50}
    epochs = run(walker([0, 4000], [-40, 60], **settings))
    ratio = 10 ** (margin_db / 20.9)  # of the distances to the two relays
    due_ms = (100 * (ratio - 1) / (ratio + 1) + 40) / 25 * 1000 + wait_ms
    first = next(epoch for epoch in epochs if epoch["ues"][0]["relay"] == 2)
    assert due_ms <= first["start_ms"] < due_ms + 50 + 10
    assert first["ues"][0]["x_m"] == pytest.approx(-40 + first["start_ms"] / 40)
    assert epochs[-1]["flows"][0]["handovers"] == 1


def test_a_short_excursion_causes_no_handover():
    epochs = run(
        walker([0, 900, 1000, 1200, 1300, 2000], [-40, -40, 60, 60, -40, -40], handover_ms=320)
    )
    assert epochs[-1]["flows"][0]["handovers"] == 0


def test_the_relays_queue_follows_a_handover():
    epochs = run(walker([0, 2000], [-40, 60], backhaul_loss_db=149, buffer_kb=100))
    before = [epoch["ues"][0] for epoch in epochs if epoch["ues"][0]["relay"] == 1][-1]
    assert before["relay_queued_bits"] > 20_000
    assert epochs[-1]["flows"][0] | {"dropped_bits": 0, "handovers": 1} == epochs[-1]["flows"][0]


def test_a_ue_offers_traffic_only_along_its_track():
    epochs = run(walker([250, 750], [-40, -30], duration_s=1, cue_rate_kbps=1600))
    ues = [epoch["ues"][0] for epoch in epochs]
    assert [ue["present"] for ue in ues] == [False] * 3 + [True] * 5 + [False] * 2
    assert epochs[-1]["flows"][0]["offered_bits"] == 1600 * 500
    assert ues[-2]["dropped_bits"] == ues[-3]["queued_bits"] > 0 == ues[-2]["queued_bits"]


@pytest.mark.parametrize("epoch_ms", [100, 700, 2000])
def test_a_ue_offers_nothing_in_the_gaps_of_its_track(epoch_ms):
    times_ms = [0, 350, 850, 1150, 1420, 1480, 1650, 2000]
    settings = {"epoch_ms": epoch_ms, "cue_rate_kbps": 1600}
    epochs = run(walker(times_ms, [-40] * 8, gaps=(1, 3, 5), **settings))
    for epoch in epochs:
        there = np.searchsorted(times_ms, epoch["start_ms"], "right") % 2 == 1
        assert epoch["ues"][0]["present"] == there
    flow = epochs[-1]["flows"][0]
    assert flow["offered_bits"] == 1600 * (350 + 300 + 60 + 350)
    assert not flow.get("unaccounted_bits")


def test_true_interference_passes_a_limit_only_as_the_channel_ages():
    settings = {"duration_s": 1, "allocator": "greedy", "hop1_limit_dbm": -95, "handover_db": 99}
    shares = [
        [epoch["above_limit_share"] for epoch in run(cell_of(speed_kmh=kmh, **settings))]
        for kmh in (0, 30)
    ]
    assert not any(any(share.values()) for share in shares[0])
    assert 0.02 < np.mean([share["hop 1 interference"] for share in shares[1]]) < 0.6


@pytest.mark.parametrize("allocator", ["as-printed", "centralized", "dual", "joint", "random"])
def test_every_allocator_of_the_relays_runs_on_the_air(allocator):
    epochs = run(cell_of(**SMALL, allocator=allocator, duration_s=1, max_rounds=6))
    assert all(flow["carried_bits"] > 0 for flow in epochs[-1]["flows"])


def test_a_shorter_run_is_the_beginning_of_a_longer_one():
    short, long = (run(cell_of(**SMALL, duration_s=s, traffic="voip")) for s in (2, 3))
    assert len(short) > 2
    assert list(map(essence, short[:-1])) == list(map(essence, long[: len(short) - 1]))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"x2_delay_ms": -1}, "x2_delay_ms = -1: it must be greater than or equal to 0"),
        ({"duration_s": None, "traffic": "voip"}, "traffic needs air time"),
        ({"duration_s": 1e-5}, "steps of 0.001 s"),
        ({"epochs": 3}, "as many epochs as fit"),
        ({"allocator": "direct"}, "direct cannot run in air time: it is computed in one place"),
        ({"buffer_kb": 0.1}, "200 bytes .packet_bytes. does not fit"),
        ({"buffer_kb": 0.03, "packet_bytes": 20, "traffic": "voip"}, "40 bytes .voip. does not"),
        ({"cue_rate_kbps": 1e7}, "packets a second, and the limit is"),
        ({"relays": 64, "cues_per_relay": 10, "rbs": 100}, "at most 2,097,152 UEs × relays"),
    ],
)
def test_bad_input_names_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        cell_of(**{"duration_s": 1} | settings)


def test_an_endless_run_keeps_flat_memory():
    settings = {"speed_kmh": 400, "handover_ms": 0, "epoch_ms": 1, "max_rounds": 1}
    epochs = results_of(cell_of(**SMALL, **settings, duration_s=0, allocator="greedy"))

    def blocks_after(count):
        assert list(islice(epochs, count - 1, count))
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(150)
    assert blocks_after(250) - before < 500
