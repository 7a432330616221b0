"""Energy and bits per joule, in cells that can be worked out by hand."""

import numpy as np
import pytest
from cells import SMALL, cell_of, results_of
from timed import FULL, gain_for, single_link

from cellcore.channel.gains import Channel
from cellcore.config.settings import make_scenario
from cellcore.phy.energy import in_one_second, of_subframes, of_transmissions
from cellcore.phy.powers import Allocation
from cellcore.protocol.entries import to_entries, transmissions
from cellcore.scenario.cell import build_cell
from cellcore.scoring.record import with_flows
from cellcore.scoring.result import Epoch
from enb.timed.flow_stats import FlowCounters
from relaycell import simulate, sweep


def test_a_snapshot_spends_each_hops_power_for_half_of_the_time():
    gains = [np.full((1, 1, 2), gain_for(rate)) for rate in (300e3, 200e3)]
    scenario = make_scenario({"allocator": FULL, "circuit_power_w": 0.01})
    (result,) = results_of(build_cell(scenario, Channel(np.array([1]), np.array([False]), *gains)))
    ue_w, relay_w = (0.002 + 0.01) / 2, 0.002 / 2  # two RBs, and one circuit
    assert result["summary"]["bits_per_joule"] == pytest.approx(400e3 / (ue_w + relay_w))


@pytest.mark.parametrize("rate_kbps", [16, 128])
def test_a_ue_spends_from_its_grant_on_whatever_its_queue_holds(rate_kbps):
    cell = single_link(300e3, 200e3, duration_s=0.5, circuit_power_w=0.01, cue_rate_kbps=rate_kbps)
    epochs = list(results_of(cell))
    (flow,), sending_s = epochs[-1]["flows"], (0.5 - 0.017) / 2
    assert flow["ue_energy_j"] == pytest.approx(0.011 * sending_s)
    assert flow["relay_energy_j"] == pytest.approx(0.001 * sending_s)
    assert epochs[-1]["ues"][0]["ue_energy_j"] == pytest.approx(0.011 * 0.05)
    efficiency = epochs[-1]["summary"]["bits_per_joule"]
    assert efficiency == pytest.approx(flow["carried_bits"] / (0.012 * sending_s))


def test_under_a_scheduler_a_ue_spends_only_on_its_grants():
    settings = {"scheduler": "round-robin", "allocator": "full-reuse", "cue_rate_kbps": 16}
    epochs = list(
        results_of(single_link(300e3, 200e3, duration_s=0.5, circuit_power_w=1, **settings))
    )
    subframes = sum(epoch["ues"][0]["granted_rbs"] for epoch in epochs)
    assert 0 < subframes < 250
    (flow,) = epochs[-1]["flows"]  # at 23 dBm, and at 30 dBm less ξ at most
    assert flow["ue_energy_j"] == pytest.approx((1 + 10**-0.7) * subframes / 2000)
    assert 0 < flow["relay_energy_j"] <= 0.8001 * subframes / 2000


def test_a_circuit_counts_once_in_a_subframe():
    ue, power_w = np.array([[0, 0, -1], [1, 0, 1]]), np.full((2, 2, 3), [[[2]], [[6]]], np.float32)
    spent = of_subframes(ue, power_w, np.array([[True, True], [True, False]]))
    assert 2000 * np.array(spent) == pytest.approx(np.array([[6, 0], [18, 12], [2, 0]]))


def test_time_shares_count_the_same_in_a_snapshot_and_on_the_air():
    power_w = np.array([[1.0, 2.0], [4.0, 0.0], [0.0, 0.0]])
    plan = Allocation(power_w, 3 * power_w, np.array([[0.25, 0.5], [0.75, 0.0], [0.0, 0.0]]))
    by_hand = np.array([[1.25, 3, 0], [3.75, 9, 0], [0.5, 0.75, 0]]) / 2
    assert np.array(in_one_second(plan)) == pytest.approx(by_hand)
    sent = transmissions([to_entries(plan, np.arange(1, 4))])
    by_hand[::2, 1] = 0  # the second UE has left its track, and its relay sends on
    assert np.array(of_transmissions(sent, np.array([1.0, 0, 1]), 1)) == pytest.approx(by_hand)


def test_a_direct_pair_sends_all_the_time():
    result = simulate(allocator="direct", circuit_power_w=0.001, d2d_distance_m=10)
    sends = result.power_w.any(axis=1)
    assert sends[result.is_d2d].any()
    ue_w = (result.power_w.sum(axis=1) + 0.001 * sends) * np.where(result.is_d2d, 1, 0.5)
    power_w = ue_w.sum() + result.relay_power_w.sum() / 2
    assert result.bits_per_joule == pytest.approx(result.delivered_bps.sum() / power_w)


def test_a_run_that_began_without_energy_claims_none():
    *_, last = results_of(single_link(300e3, 200e3, duration_s=0.2))
    epoch, counters = Epoch(**last), FlowCounters(1, 1, 0.0, np.inf)
    counters.add_up(epoch.ues[0].replaced(ue_energy_j=None, relay_energy_j=None))
    counters.add_up(epoch.ues[0])
    assert with_flows(epoch, [counters.flow()]).summary.bits_per_joule is None


def test_a_silent_cell_has_no_bits_per_joule():
    (result,) = results_of(cell_of(**SMALL, cue_rate_kbps=0, d2d_rate_kbps=0))
    assert result["summary"]["bits_per_joule"] is None


@pytest.mark.parametrize("length", [{}, {"duration_s": 0.2}])
def test_a_sweep_has_bits_per_joule(length):
    settings = SMALL | length | {"allocator": "greedy"}
    low, high = sweep({"circuit_power_w": [0.1, 0.2]}, draws=1, **settings)
    assert low["bits_per_joule"] == simulate(circuit_power_w=0.1, **settings).bits_per_joule
    assert low["bits_per_joule"] > high["bits_per_joule"] > low["bits_per_joule"] / 2
