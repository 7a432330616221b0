"""`backhaul = "shared"`: the eNB hears every relay, in both kernels and in every scheme's plan."""

import numpy as np
import pytest
from cells import SMALL, cell_of, results_of
from timed import FULL, NOISE_W

from cellcore.channel.gains import Channel
from cellcore.config.settings import make_scenario
from cellcore.protocol.messages import NO_ACK, TIMED
from cellcore.scenario.cell import build_cell
from relaycell.running.in_process import InProcessNetwork, populate

CUES = {"cues_per_relay": 2, "d2d_pairs_per_relay": 0, "rbs": 3, "backhaul": "shared", "seed": 3}


def three_relays(**settings):
    """Each has one CUE on the only RB. At 1 mW, hop 1 has 60 dB and the eNB gets 20 dB of each."""
    unit = NOISE_W / 1e-3
    gains = 1e6 * unit * np.eye(3)[..., None], np.full((3, 3, 1), 100 * unit)
    channel = Channel(np.arange(1, 4), np.zeros(3, bool), *gains)
    return build_cell(make_scenario({"allocator": FULL} | settings), channel)


@pytest.mark.parametrize(("backhaul", "others"), [("orthogonal", 0), ("shared", 2)])
def test_both_kernels_give_the_rate_of_three_relays_on_one_rb(backhaul, others):
    (plan,) = results_of(three_relays(backhaul=backhaul, uncertainty=0.5))
    worst = 100 * (others + 0.5 * np.sqrt(others))
    assert plan["summary"]["delivered_bps"] == pytest.approx(90e3 * np.log2(1 + 100 / (1 + worst)))

    air = {"duration_s": 1, "epoch_ms": 500, "speed_kmh": 0, "traffic": "saturated"}
    *_, last = results_of(three_relays(backhaul=backhaul, packet_bytes=20, **air))
    true_bps = 90e3 * np.log2(1 + 100 / (1 + 100 * others))
    assert [2 * ue["carried_bits"] for ue in last["ues"]] == pytest.approx([true_bps] * 3, rel=0.01)


@pytest.mark.parametrize(
    "allocator",
    ["stable-matching", "centralized", "dual", "coordinated", "joint", "greedy", "optimum"],
)
def test_a_scheme_plans_its_second_hop_for_what_the_enb_hears(allocator):
    """Plans for the orthogonal backhaul deliver 44 to 97 % of their first hops' rates here."""
    (result,) = results_of(cell_of(allocator=allocator, **CUES))
    assert result["audit"]["clean"]
    least = 0.9 if allocator == "stable-matching" else 0.99  # it stops while powers still rise
    assert result["summary"]["delivered_bps"] > least * result["summary"]["planned_bps"] > 0


def test_direct_gives_its_cues_the_rates_of_the_model():
    cell = cell_of(**CUES | {"allocator": "direct", "d2d_pairs_per_relay": 1, "uncertainty": 0})
    (result,), channel = results_of(cell), cell.channel
    at_enb_w = np.zeros((channel.ues, channel.rbs))
    for index, ue in enumerate(result["ues"]):
        rbs = np.array(ue["rbs"], int) - 1
        if ue["kind"] == "cue":
            at_enb_w[index, rbs] = (
                channel.relay_to_rx[ue["relay"] - 1, 0, rbs] * ue["relay_power_w"]
            )
        else:
            at_enb_w[index, rbs] = channel.ue_to_rx[index, 0, rbs] * ue["power_w"]
    sinr = at_enb_w / (at_enb_w.sum(axis=0) - at_enb_w + NOISE_W)
    hop2_bps = 90e3 * np.log2(1 + sinr).sum(axis=1)[~channel.is_d2d]
    cues = [ue for ue in result["ues"] if ue["kind"] == "cue"]
    assert [ue["delivered_bps"] for ue in cues] == pytest.approx(hop2_bps, rel=0.01)
    assert any(ue["served"] for ue in cues)


def test_a_released_relay_is_refused():
    network = InProcessNetwork()
    populate(network, cell_of(**SMALL, backhaul="shared"), False, [])
    for name in ("x2bus", "relay-1", "ue-1"):
        network.nodes[name].features = (TIMED, NO_ACK)
    list(network.run(10))
    assert network.exits.keys() == {"relay-1"}
    assert 'too old for backhaul = "shared"' in network.exits["relay-1"].reason
