"""The links between UEs in air time, the medium on them, and discovery, against theory."""

import numpy as np
import pytest
from cells import cell_of
from scipy.special import j0
from walks import PLAIN, walking_cell

from cellcore.channel.gains import Channel
from cellcore.channel.model import Window
from cellcore.channel.modelled import ModelledChannel
from cellcore.config.settings import make_scenario
from cellcore.phy.audit import limit_use
from cellcore.phy.discovery import Discovery
from cellcore.phy.mixed_medium import MixedMedium
from cellcore.phy.powers import Allocation, Transmissions
from cellcore.phy.rates import cell_sinrs
from cellcore.scenario.cell import build_cell

TIMED = {"d2d_mode": "best", "duration_s": 1000}


def fading(model, time_ms):
    """[link, rb] |h|² of the links to pairs' receivers."""
    channel = model.measured(time_ms)
    power = (channel.ue_to_rx / channel.mean_ue_to_rx[..., None])[:, channel.is_d2d]
    return power.reshape(-1, channel.rbs)


def test_a_link_whose_ends_both_move_fades_as_the_product_of_two_bessel_functions():
    model = ModelledChannel(cell_of(**TIMED, speed_kmh=10.8, d2d_pairs_per_relay=10))
    now = fading(model, 5000).ravel()
    assert (now.mean(), now.var()) == pytest.approx((1, 15 / 16), abs=0.04)
    for lag_ms in (4, 8, 12, 30):
        expected = j0(2 * np.pi * 0.003 * lag_ms / 0.1499) ** 4
        found = np.corrcoef(now, fading(model, 5000 + lag_ms).ravel())[0, 1]
        assert found == pytest.approx(expected, abs=0.04)
        forecast = model.sidelinks.memory(5000, Window(lag_ms, 1).samples_ms())
        assert forecast[0, 0] == pytest.approx(expected, abs=1e-3)


def test_its_rbs_fade_together_as_the_multipath_profile_says():
    power = fading(ModelledChannel(cell_of(**TIMED, fading="eva", d2d_pairs_per_relay=10)), 9000)
    found = [np.corrcoef(power[:, 0], power[:, apart])[0, 1] for apart in (1, 6, 12)]
    assert found == pytest.approx([0.87, 0.25, 0.08], abs=0.08)


@pytest.mark.parametrize("propagation", ["simple", "3gpp"])
def test_the_air_starts_from_the_cells_gains_and_does_not_jump(propagation):
    cell = cell_of(**TIMED, propagation=propagation, speed_kmh=0.01)
    model = ModelledChannel(cell)
    assert np.array_equal(model.measured(0).ue_to_rx, cell.channel.ue_to_rx)
    ratio = model.measured(10).ue_to_rx / cell.channel.ue_to_rx
    assert np.percentile(abs(ratio - 1), 95) < 0.02


def test_a_receivers_track_sets_the_path_loss_of_both_its_links(tmp_path):
    channel = ModelledChannel(walking_cell(tmp_path)).measured(2000)
    found_db = -10 * np.log10([channel.ue_to_rx[0, 0, 0], channel.relay_to_rx[0, 0, 0]])
    assert found_db == pytest.approx([148 + 40 * np.log10(0.22), 103.8 + 20.9 * np.log10(0.25)])


def test_shadowing_keeps_its_deviation_while_both_ends_move():
    moving = TIMED | {"speed_kmh": 100, "d2d_pairs_per_relay": 10}
    gains = [
        ModelledChannel(cell_of(**moving | own)).measured(20_000).mean_ue_to_rx[:, 5:15]
        for own in ({}, PLAIN)
    ]
    assert np.std(10 * np.log10(gains[0] / gains[1])) == pytest.approx(10, abs=1)


@pytest.mark.parametrize("backhaul", ["orthogonal", "shared"])
def test_the_medium_gives_the_sinrs_and_limits_of_the_snapshot_without_uncertainty(backhaul):
    cell = cell_of(**TIMED, uncertainty=0, backhaul=backhaul, speed_kmh=30)
    model, radio, random = ModelledChannel(cell), cell.scenario.radio(), np.random.default_rng(1)
    ue = (8 * np.arange(3)[:, None] + random.integers(8, size=(3, 13))).ravel()
    rb, direct = np.tile(np.arange(13), 3), cell.channel.is_d2d & (np.arange(24) % 3 > 0)
    power_w = (0.01 * random.random((2, len(ue)))).astype(np.float32)
    dense_w = np.zeros((2, 24, 13))
    dense_w[:, ue, rb] = power_w
    plan, channel = Allocation(*dense_w, direct=direct), model.measured(733)
    sent = Transmissions(ue, rb, power_w, np.ones(len(ue), np.float32))
    block = model.during(np.arange(730.0, 740))

    heard = MixedMedium(sent, channel, radio, direct).receive(block, slice(3, 6), slice(1))
    expected = np.array(cell_sinrs(channel, plan, radio))[:, ue, rb].T
    assert heard.sinr[..., 0] == pytest.approx(expected, rel=2e-3)

    alone = Allocation(*(dense_w * direct[:, None]), direct=direct)
    most_w = limit_use(channel, alone, radio)["hop 2 interference"] * radio.hop2_limit_w
    sent = sent._replace(power_w=power_w * direct[ue])
    for factor, count in ((0.99, 1), (1.01, 0)):
        strict = radio.model_copy(update={"hop2_limit_w": factor * most_w})
        heard = MixedMedium(sent, channel, strict, direct).receive(block, slice(3, 6), slice(1))
        assert heard.above_limits[1] == count


def crowd(pairs, gain=1e-9):
    """Pairs that all hear each other equally well, so that every collision is lost."""
    to_relay = np.full((pairs, 1, 1), 1e-9)
    across = np.full((pairs, pairs, 1), gain)
    channel = Channel(
        np.ones(pairs, int), np.ones(pairs, bool), to_relay, to_relay.swapaxes(0, 1), across
    )
    cell = build_cell(make_scenario(TIMED), channel)
    model = ModelledChannel(cell)
    return lambda from_ms=0: Discovery(cell, model.movement, model.sidelinks, from_ms)


@pytest.mark.parametrize(("pairs", "q"), [(1, 1), (10, 1), (30, 0.75), (50, 0.5), (100, 0.25)])
def test_beacons_are_heard_as_often_as_the_formula_says(pairs, q):
    discovery, periods = crowd(pairs)(), 8000 // pairs
    heard, sending = zip(*map(discovery.heard, range(periods)), strict=True)
    chance = q * (1 - q / 5) * (1 - q / 50) ** (2 * pairs - 2)
    assert set(sending) == {q}
    assert np.mean(heard) == pytest.approx(chance, abs=3.5 * np.sqrt(chance * (1 - chance) / 8000))


def test_the_time_to_discover_is_geometric_and_a_restart_remembers_as_much():
    make = crowd(100)
    discovery = make()
    discovery.advance(100_000)
    chance = 0.25 * 0.95 * 0.995**198
    waits_ms = list(discovery.discovered_ms.values())
    assert len(waits_ms) == 100
    assert np.mean(waits_ms) == pytest.approx(5 + 320 * (1 / chance - 1), rel=0.3)
    for time_ms in range(100_000, 130_000, 3000):
        discovery.advance(time_ms)
        assert np.array_equal(make(time_ms).known(time_ms), discovery.known(time_ms))


def test_a_weak_beacon_is_not_heard():
    least = 10**0.5 * 2 * 10**-20.4 * 180e3 / 10**-0.7  # 5 dB on two RBs, at 23 dBm
    for factor, found in ((0.99, False), (1.01, True)):
        assert crowd(1, factor * least)(3000).known(3000).tolist() == [found]
