"""`report_error_db`: schemes plan on wrong gains, and are judged on the true ones."""

import random

import numpy as np
import pytest
from cells import SMALL, Output, cell_of, essence, results_of, write_scenario
from processes import CASES
from scipy import stats
from storms import Stormy
from timed import NOISE_W

from cellcore.channel.cell import Cell
from cellcore.channel.modelled import ModelledChannel
from cellcore.channel.reports import reported
from cellcore.phy.audit import limit_use
from cellcore.phy.rates import cell_rates
from cellcore.phy.subframes import SubframeMedium
from cellcore.scoring.record import allocation_of
from relaycell import load, simulate
from relaycell.running import in_process


def errors_db(cell, epoch, name):
    told = reported(cell.channel, cell.scenario, epoch)
    return 10 * np.log10(getattr(told, name) / getattr(cell.channel, name))


@pytest.mark.parametrize("name", ["ue_to_relay", "relay_to_rx", "ue_to_rx"])
def test_errors_are_normal_in_db_and_new_in_each_epoch(name):
    cell = cell_of(report_error_db=2, d2d_pairs_per_relay=30, rbs=20, allocator="direct")
    first, second = (errors_db(cell, epoch, name) for epoch in (1, 2))
    pairs = cell.channel.is_d2d
    if name != "ue_to_relay":
        assert np.allclose(first[:, ~pairs], first[:, :1])  # the eNB is one receiver
        first, second = first[:, pairs], second[:, pairs]
    assert stats.kstest(first.ravel(), stats.norm(scale=2).cdf).statistic < 0.025
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.05


@pytest.mark.parametrize("allocator", ["stable-matching", "joint", "optimum"])
def test_the_plan_is_that_of_the_reports_and_its_rates_are_those_of_the_truth(allocator):
    cell = cell_of(**SMALL, allocator=allocator, report_error_db=3)
    (wrong,), radio = in_process.results_of(cell), cell.scenario.changed(uncertainty=0).radio()
    told = Cell(cell.scenario.changed(report_error_db=0), reported(cell.channel, cell.scenario, 1))
    (believed,) = in_process.results_of(told)
    assert [ue.power_w for ue in wrong.ues] == [ue.power_w for ue in believed.ues]

    plan = allocation_of(wrong.ues, cell.channel.rbs)
    true_bps = cell_rates(cell.channel, plan, radio).delivered_bps
    assert [ue.delivered_bps for ue in wrong.ues] == pytest.approx(true_bps)
    assert wrong.audit.limit_use == pytest.approx(limit_use(cell.channel, plan, radio))
    assert wrong.summary.delivered_bps < believed.summary.delivered_bps
    assert wrong.bound_bps is None


def test_direct_is_judged_on_the_true_gains_with_new_errors_in_each_epoch():
    alone = {"relays": 1, "cues_per_relay": 1, "d2d_pairs_per_relay": 1, "rbs": 1, "seed": 2}
    still = {"fading": "none", "epochs": 2, "d2d_distance_m": 10}
    cell = cell_of(**alone, **still, allocator="direct", report_error_db=1)
    channel, powers = cell.channel, []
    for result in results_of(cell):
        cue, pair = result["ues"]
        (cue_w,), (relay_w,), (pair_w,) = cue["power_w"], cue["relay_power_w"], pair["power_w"]
        up, across = channel.ue_to_relay[:, 0, 0], channel.ue_to_rx[..., 0]
        hop1 = cue_w * up[0] / (pair_w * up[1] + NOISE_W)
        hop2 = relay_w * channel.relay_to_rx[0, 0, 0] / (pair_w * across[1, 0] + NOISE_W)
        direct = pair_w * across[1, 1] / (cue_w * across[0, 1] + NOISE_W)
        assert hop1 != pytest.approx(hop2, rel=1e-3)  # as the relay meant them to be
        assert cue["delivered_bps"] == pytest.approx(90e3 * np.log2(1 + min(hop1, hop2)))
        assert pair["delivered_bps"] == pytest.approx(180e3 * np.log2(1 + direct))
        powers.append(cue["planned_bps"])
    assert powers[0] != pytest.approx(powers[1], rel=1e-3)


def test_a_schedulers_reports_have_the_error_in_every_subframe():
    def reports(error_db):
        cell = cell_of(scheduler="max-rate", duration_s=1, forecast=False, report_error_db=error_db)
        own = {1: (np.flatnonzero(cell.channel.relay_of == 1) + 1).tolist()}
        medium = SubframeMedium(ModelledChannel(cell), cell.scenario, cell.channel, own, 0)
        return medium.reports(8, 108)[1][:, : len(own[1])]

    wrong_db = 10 * np.log10(reports(2) / reports(0))
    assert stats.kstest(wrong_db.ravel(), stats.norm(scale=2).cdf).statistic < 0.025
    assert abs(np.corrcoef(wrong_db[:50].ravel(), wrong_db[50:].ravel())[0, 1]) < 0.05


@pytest.mark.parametrize(
    "length", [{"epochs": 8}, {"duration_s": 0.8}, {"duration_s": 0.8, "scheduler": "deadline"}]
)
def test_a_restarted_enb_has_the_same_reports_fading_and_energy(length):
    links = {"report_error_db": 2, "fading": "eva", "backhaul": "shared", "circuit_power_w": 0.1}
    cell = cell_of(**SMALL, **links, **length, allocator="greedy")
    network = Stormy(random.Random(1), cell)
    network.jitter_s = 0.01
    network.form()
    network.record(3)
    del network.nodes["enb"]
    network.restart("enb")
    network.play(network.now + 1000)
    assert any(result["events"] for result in network.results)
    assert [*map(essence, network.results)] == [*map(essence, results_of(cell))]


def test_processes_agree_and_show_the_energy(processes, tmp_path):
    links = {"report_error_db": 1, "fading": "etu", "backhaul": "shared", "circuit_power_w": 0.1}
    settings = SMALL | links | {"duration_s": 0.3, "allocator": "coordinated"}
    scenario = write_scenario(tmp_path, **settings)
    said = processes.start("relaycell", "run", scenario, "--no-report").ends(0).stdout
    epochs = Output(tmp_path / "out").epochs()
    assert [*map(essence, epochs)] == [*map(essence, results_of(cell_of(**settings)))]
    assert f"energy: {epochs[-1]['summary']['bits_per_joule'] / 1e6:,.3f} Mbit per joule" in said


def test_a_stored_run_opens_and_its_channel_gives_it_again():
    folder = CASES / "format-1/links"
    stored = load(folder)
    again = simulate(folder / "scenario.toml", channels=folder / "channels.npz")
    assert stored.to_dict() == Output(folder).epochs()[-1]
    assert again.flows.relay_energy_j == pytest.approx(stored.flows.relay_energy_j, rel=1e-4)
    assert again.bits_per_joule == pytest.approx(stored.bits_per_joule, rel=0.02)
