"""Direct pairs under a scheduler."""

import numpy as np
import pytest
from cells import cell_of, results_of
from timed import NOISE_W, check_books
from walks import CELL, write_walk

import relaycell
from cellcore.channel.modelled import ModelledChannel
from cellcore.config.errors import InputError
from cellcore.mac.direct import DirectBuffers, DirectReordering
from cellcore.phy.limits import guarded_receivers
from cellcore.phy.mixed_subframes import MixedSubframeMedium
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import cell_sinrs
from cellcore.traffic.queue import Backlog
from relaycell.inputs.loading import load_cell

SCHEDULERS = ["round-robin", "max-rate", "proportional-fair", "deadline"]


@pytest.mark.parametrize("backhaul", ["orthogonal", "shared"])
def test_the_medium_and_its_reports_are_those_of_the_snapshot(backhaul):
    settings = {"d2d_mode": "best", "duration_s": 1, "uncertainty": 0, "forecast": False}
    cell = cell_of(**settings, backhaul=backhaul, speed_kmh=30)
    model, random = ModelledChannel(cell), np.random.default_rng(1)
    ues_of = {relay: list(range(8 * relay - 7, 8 * relay + 1)) for relay in (1, 2, 3)}
    direct = cell.channel.is_d2d & (np.arange(24) % 3 > 0)
    medium = MixedSubframeMedium(model, cell.scenario, cell.channel, ues_of, 700, direct)
    rows = random.integers(-1, 8, (3, 8, 13), np.int16)
    power_w = (0.01 * random.random((3, 2, 8, 13)) * (rows >= 0)[:, None]).astype(np.float32)
    heard = medium.receive(720, 728, {r: (rows[r - 1], power_w[r - 1]) for r in ues_of})
    reports = medium.reports(734, 735)

    channel, dense_w, rb = model.measured(726), np.zeros((2, 24, 13)), np.arange(13)
    ue = 8 * np.arange(3)[:, None] + rows[:, 6] % 8
    dense_w[:, ue, rb] = power_w[:, :, 6].swapaxes(0, 1)
    sinr = np.array(cell_sinrs(channel, Allocation(*dense_w, direct=direct), cell.scenario.radio()))
    for relay, (found, heard_w) in heard.items():
        assert found[:, 6] == pytest.approx(sinr[:, ue[relay - 1], rb], rel=2e-3)
        row, told = rows[relay - 1, 6] % 8, reports[relay][0].reshape(4, 8, 13)
        ears_w = heard_w[6, [9 + row, 1 + row], rb] + NOISE_W
        promised = told[:2, row, rb] * power_w[relay - 1, :, 6] / ears_w
        assert promised == pytest.approx(found[:, 6], rel=2e-3)
        pair, guarded = 8 * relay - 1, guarded_receivers(channel.is_d2d, channel.relay_of, relay)
        if direct[pair]:
            strongest = channel.ue_to_rx[pair, guarded].max(axis=0)
            assert told[3, 7] == pytest.approx(strongest, rel=2e-3, abs=0)


def alone(folder, **settings):
    """One saturated, direct pair 20 m apart, whose budget gives each of two RBs 13.4 dB."""
    own = {"d2d_mode": "direct", "traffic": "saturated", "ue_power_dbm": -25, "duration_s": 0.5}
    files = write_walk(folder, 1000, far_m=50)
    return load_cell(
        None, None, *files, settings=CELL | own | {"allocator": "full-reuse"} | settings
    )


@pytest.mark.parametrize("allocator", ["full-reuse", "coordinated"])
@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_a_direct_pair_gets_both_halves_within_its_budget(tmp_path, scheduler, allocator):
    *_, last = results_of(alone(tmp_path, scheduler=scheduler, allocator=allocator))
    ue, seconds = last["ues"][0], (last["end_ms"] - last["start_ms"]) / 1000
    snr = 10 ** (-5.5 - (148 + 40 * np.log10(0.02)) / 10) / 2 / NOISE_W
    assert ue["carried_bits"] == pytest.approx(seconds * 360e3 * np.log2(1 + snr), rel=0.02)
    assert ue["ue_energy_j"] == pytest.approx(10**-5.5 * seconds, rel=1e-3)
    assert ue["relay_energy_j"] == ue["relay_queued_bits"] == 0


def test_harq_holds_its_target_on_both_halves_of_a_direct_link(tmp_path):
    harq = {"scheduler": "max-rate", "harq": True, "link_model": "lte", "duration_s": 2}
    epochs = list(results_of(alone(tmp_path, **harq)))
    check_books(epochs)
    flow = epochs[-1]["flows"][0]
    assert flow["block_errors"] / flow["blocks"] == pytest.approx(0.1, abs=0.02)
    assert flow["blocks"] + flow["retransmissions"] == pytest.approx(2 * 2000, rel=0.02)
    assert not any(epoch["ues"][0]["relay_queued_bits"] for epoch in epochs)
    (*_, steps) = results_of(alone(tmp_path, **harq | {"harq": False}))
    assert 0.9 < flow["carried_bits"] / steps["flows"][0]["carried_bits"] < 1.6


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_a_mixed_cell_carries_its_load_within_the_limits(scheduler):
    epochs = list(results_of(cell_of(scheduler=scheduler, d2d_mode="best", duration_s=0.6)))
    check_books(epochs)
    pairs = [ue for ue in epochs[-1]["ues"] if ue["mode"] == "direct"]
    assert 3 < len(pairs) < 9
    flows = [epochs[-1]["flows"][ue["id"] - 1] for ue in pairs]
    assert sum(f["carried_bits"] for f in flows) > 0.95 * sum(f["offered_bits"] for f in flows)
    assert max(epochs[-1]["above_limit_share"].values()) < 0.05


def test_the_second_half_takes_no_bits_beyond_the_queue():
    buffers = DirectBuffers(10**6, Backlog(((0.0, 800),)), Backlog())
    bits = DirectReordering(buffers)
    assert bits.decoded(0, bits.take(0, 500)) == 500
    assert bits.decoded(1, bits.take(1, 500)) == 300
    assert buffers.carry(500, 300) == [(0.0, 800)] and buffers.status()[0] == 0


class First(relaycell.Scheduler):
    def schedule(self, subframe):
        assert subframe.view.direct.tolist() == [True]
        if subframe.time_ms > 50:  # one RB at the whole budget, in both halves
            snr = 10 ** (-5.5 - (148 + 40 * np.log10(0.02)) / 10) / NOISE_W
            assert subframe.bits[0, 0] == pytest.approx(180 * np.log2(1 + snr), rel=1e-4)
        return [0, -1]


class Aware(First):
    direct_pairs = True


def test_a_plug_in_must_opt_in_and_then_sees_the_bits_of_both_halves(tmp_path):
    with pytest.raises(InputError, match=r"cannot schedule direct pairs .* direct_pairs = True"):
        list(results_of(alone(tmp_path, scheduler=f"{__name__}:First")))
    *_, last = results_of(alone(tmp_path, scheduler=f"{__name__}:Aware"))
    assert last["ues"][0]["carried_bits"] > 90_000
