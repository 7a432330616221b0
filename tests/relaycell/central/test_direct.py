"""`direct`, checked from its result alone."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from cells import cell_of, results_of

from cellcore.channel.cell import Cell

POWERS = ["requirement", "highest"]
FEW_AND_NEAR = {"cues_per_relay": 2, "d2d_distance_m": 10.0}  # pairs then reuse several RBs


def run(**settings):
    cell = cell_of(allocator="direct", **settings)
    return cell, next(results_of(cell))


def of_kind(result, kind):
    return [ue for ue in result["ues"] if ue["kind"] == kind]


def rate_bps(cell, result, ue):
    """The delivered rate, link by link."""
    channel, radio, me = cell.channel, cell.scenario.radio(), ue["id"] - 1

    def sinr(signal, terms):
        return signal / (sum(terms) + radio.xi_interference * math.hypot(*terms) + radio.noise_w)

    total = 0.0
    for rb, power, relay_power in zip(ue["rbs"], ue["power_w"], ue["relay_power_w"], strict=True):
        others = [
            (other["id"] - 1, other["power_w"][other["rbs"].index(rb)])
            for other in result["ues"]
            if other is not ue and rb in other["rbs"]
        ]
        across, up = (
            channel.ue_to_rx[:, me, rb - 1],
            channel.ue_to_relay[:, ue["relay"] - 1, rb - 1],
        )
        if ue["kind"] == "d2d":
            total += math.log2(1 + sinr(power * across[me], [p * across[u] for u, p in others]))
        else:
            first = sinr(power * up[me], [p * up[u] for u, p in others])
            down = channel.relay_to_rx[ue["relay"] - 1, me, rb - 1]
            second = sinr(
                relay_power * down, [p * across[u] for u, p in others if channel.is_d2d[u]]
            )
            total += math.log2(1 + min(first, second)) / 2
    return total * radio.rb_bandwidth_hz


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize(
    "settings",
    [
        {"seed": 10000},
        {"seed": 10001, "d2d_distance_m": 140.0},
        {"seed": 10002, "rbs": 6, "d2d_pairs_per_relay": 6},
        {"seed": 10003, "cue_rate_kbps": 900.0, "ue_power_dbm": -10.0} | FEW_AND_NEAR,
        {"seed": 10004, "relays": 1, "uncertainty": 0.0},
        {"seed": 10005, "hop1_limit_dbm": -115.0, "hop2_limit_dbm": -115.0},
    ],
)
def test_the_rules_of_the_underlay_hold(power, settings):
    cell, result = run(direct_power=power, **settings)
    assert result["audit"]["clean"]
    for ue in result["ues"]:
        assert ue["delivered_bps"] == pytest.approx(rate_bps(cell, result, ue), rel=1e-9, abs=1e-6)

    hosts = {(cue["relay"], *cue["rbs"]) for cue in of_kind(result, "cue")}
    sending = [pair for pair in of_kind(result, "d2d") if pair["rbs"]]
    assert sending
    for pair in sending:
        hosts.remove((pair["relay"], *pair["rbs"]))  # all of one CUE's RBs, and no CUE twice
        assert pair["served"] and not any(pair["relay_power_w"])
        assert power == "highest" or pair["delivered_bps"] < 1.03 * pair["requirement_bps"]

    _, alone = run(**settings | {"d2d_rate_kbps": 1e7})
    assert not any(pair["rbs"] for pair in of_kind(alone, "d2d"))
    for before, after in zip(of_kind(alone, "cue"), of_kind(result, "cue"), strict=True):
        assert after["rbs"] == before["rbs"] and after["served"] >= before["served"]


def test_the_highest_power_is_where_the_cue_can_just_answer():
    cell = cell_of(
        allocator="direct",
        direct_power="highest",
        relays=1,
        rbs=1,
        cues_per_relay=1,
        d2d_pairs_per_relay=1,
        uncertainty=0.0,
    )
    channel = replace(
        cell.channel,
        ue_to_relay=np.array([1e-10, 1e-8]).reshape(2, 1, 1),
        relay_to_rx=np.full((1, 2, 1), 1e-6),
        ue_to_rx=np.array([[0, 1e-13], [1e-13, 1e-8]]).reshape(2, 2, 1),
    )
    cue, pair = next(results_of(Cell(cell.scenario, channel)))["ues"]
    radio, needed_sinr = cell.scenario.radio(), 2 ** (2 * 128 / 180) - 1
    limit_w = (radio.ue_power_w * 1e-10 / needed_sinr - radio.noise_w) / 1e-8
    assert cue["served"] and cue["power_w"] == [radio.ue_power_w]
    assert 0.97 * limit_w <= pair["power_w"][0] <= limit_w


@pytest.mark.parametrize("settings", [{}, {"cues_per_relay": 0}, {"d2d_pairs_per_relay": 0}])
def test_results_have_the_shape_of_every_other_allocator(settings):
    usual = next(results_of(cell_of(**settings)))
    results = list(results_of(cell_of(allocator="direct", epochs=2, **settings)))
    assert [result["epoch"] for result in results] == [1, 2]
    for result in results:
        assert result.keys() == usual.keys()
        for key in ("ues", "history", "relays"):
            assert result[key][0].keys() - {"mode"} == usual[key][0].keys()
        assert result["transport"].keys() == usual["transport"].keys()
        for key in ("planned_bps", "delivered_bps", "served_share"):
            assert result["summary"][key] == result["history"][-1][key]
        assert result["rounds"] == len(result["history"])
    assert (results[0]["ues"] == results[1]["ues"]) == ("cues_per_relay" in settings)


def test_a_remembered_cue_allocation_is_not_used_for_another_task():
    for rate in (128.0, 64.0):
        _, result = run(seed=10000, cue_rate_kbps=rate)
        rates = [cue["delivered_bps"] for cue in of_kind(result, "cue")]
        assert np.median(rates) == pytest.approx(1020 * rate, rel=0.01)


def test_the_command_runs_it_in_process_and_says_so_otherwise(cli, tmp_path):
    assert "--in-process" in cli("run", "--allocator", "direct", code=2).stderr
    cli("run", "--allocator", "direct", "--in-process", "--no-report")
    assert json.loads((tmp_path / "out/result.json").read_text()) == run()[1]


def test_a_pair_aims_at_exactly_its_requirement_and_margin():
    (result,) = results_of(cell_of(allocator="direct", seed=1))
    assert result["summary"]["delivered_bps"] == pytest.approx(135970.7101958607, rel=1e-12)
