"""The air against theory."""

import numpy as np
import pytest
from cells import cell_of
from scipy import special, stats

from cellcore.channel.model import Window
from cellcore.channel.modelled import ModelledChannel
from cellcore.phy.medium import Medium
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import cell_rates
from cellcore.protocol.entries import to_entries, transmissions

CROWD = {"cues_per_relay": 50, "d2d_pairs_per_relay": 50, "rbs": 25, "duration_s": 1}


def air_of(**settings):
    return ModelledChannel(cell_of(**CROWD | settings))


def fading_at(air, time_ms):
    channel = air.measured(time_ms)
    return channel.ue_to_relay / channel.mean_ue_to_relay[..., None]


@pytest.mark.parametrize("first_ms", [0, 5000, 10**9])
@pytest.mark.parametrize(("kmh", "ghz"), [(3, 2), (30, 3.5)])
def test_the_amplitudes_autocorrelation_is_j0(kmh, ghz, first_ms):
    air = air_of(speed_kmh=kmh, carrier_ghz=ghz)
    doppler_hz = kmh / 3.6 * ghz * 1e9 / 299_792_458
    lags_s = np.linspace(0, 3 / doppler_hz, 40)
    waves = air.waves.at(air.movement.travelled_m(first_ms + 1000 * lags_s))
    h = (air.weights[0] @ waves[:, None]).reshape(-1, len(lags_s))
    found = (h * h[:, :1].conj()).mean(axis=0)
    assert np.abs(found - special.j0(2 * np.pi * doppler_hz * lags_s)).max() < 0.035


@pytest.mark.parametrize("time_ms", [20, 70, 3000])
def test_the_amplitude_is_rayleigh_at_every_time(time_ms):
    amplitudes = np.sqrt(fading_at(air_of(), time_ms)).ravel()
    assert stats.kstest(amplitudes, stats.rayleigh(scale=0.5**0.5).cdf).statistic < 0.015


def test_one_link_fades_as_often_as_rice_says():
    """It crosses its mean power upwards √(2π)·f_D/e times a second."""
    air = air_of(cues_per_relay=1, d2d_pairs_per_relay=0, speed_kmh=10)
    waves = air.waves.at(air.movement.travelled_m(np.arange(20_000.0)))
    above = np.abs(air.weights[0][0, :, 0] @ waves[0]) > 1
    crossings = (above[:, 1:] & ~above[:, :-1]).sum(axis=1).mean() / 20
    assert crossings == pytest.approx((2 * np.pi) ** 0.5 * 18.53 / np.e, rel=0.05)


def test_the_air_starts_from_the_snapshots_draw_and_moves_on_from_it_smoothly():
    air, snapshot = air_of(), cell_of(**CROWD | {"duration_s": None}).channel
    assert np.array_equal(air.measured(0).ue_to_relay, snapshot.ue_to_relay)
    assert np.array_equal(air.measured(0).relay_to_rx, snapshot.relay_to_rx)
    assert np.abs(np.sqrt(fading_at(air, 1)) - np.sqrt(fading_at(air, 0))).max() < 0.1


def test_only_links_with_a_moving_end_change():
    air = air_of()
    first, later = air.measured(0), air.measured(700)
    same = np.isclose(first.relay_to_rx, later.relay_to_rx, rtol=1e-9, atol=0).all(axis=(0, 2))
    assert np.array_equal(same, ~first.is_d2d)
    still = air_of(speed_kmh=0).measured(700, Window(50, 100))
    assert np.array_equal(still.ue_to_relay, first.ue_to_relay)


def test_shadowing_keeps_its_deviation_and_decorrelates_over_50_m():
    air = air_of(speed_kmh=36, cues_per_relay=600, d2d_pairs_per_relay=0, rbs=1)
    time_ms = np.array([0, 1000, 5000, 10_000, 15_000.0])  # at 10 m/s
    relays = air.first.relay_xy_m @ [1, 1j]
    metres = np.abs(air.movement.place(time_ms)[:, None] - relays[:, None])
    path_loss_db = 103.8 + 20.9 * np.log10(np.maximum(metres, 10) / 1000)
    shadow = (-10 * np.log10(air.before_fading(0, time_ms)) - path_loss_db).reshape(-1, 5)
    assert shadow.std(axis=0) == pytest.approx(10, rel=0.04)
    expected = np.exp(-np.abs(time_ms[:, None] - time_ms) / 100 / 50)
    assert np.corrcoef(shadow.T) == pytest.approx(expected, abs=0.04)


def test_ues_move_like_billiard_balls():
    movement = air_of(speed_kmh=360, cues_per_relay=5, d2d_pairs_per_relay=0).movement
    assert movement.edge_m == 325
    place = movement.place(np.zeros(1))[:, 0]
    step = (movement.place(np.ones(1))[:, 0] - place) / 2
    assert np.abs(step) == pytest.approx(0.05)
    for _ in range(30_000):
        place = place + step
        outward = place / abs(place)
        along = (step / outward).real
        step = np.where((abs(place) > 325) & (along > 0), step - 2 * along * outward, step)
    assert np.abs(movement.place(np.array([15_000.0]))[:, 0] - place).max() < 2


def test_a_forecast_is_the_expected_gain_over_its_window():
    air, window = air_of(), Window(5, 30)
    forecast = air.measured(400, window)
    expected = (forecast.ue_to_relay / forecast.mean_ue_to_relay[..., None]).ravel()
    true = np.mean([fading_at(air, 405 + ms) for ms in range(0, 30, 3)], axis=0).ravel()
    assert np.polyfit(expected, true, 1) == pytest.approx([1, 0], abs=0.06)
    assert np.polyfit(fading_at(air, 400).ravel(), true, 1)[0] < 0.85


@pytest.mark.parametrize("link_model", ["shannon", "lte"])
def test_capacities_are_the_snapshot_rates_of_the_true_gains_without_uncertainty(link_model):
    cell = cell_of(duration_s=1, speed_kmh=30, uncertainty=0, link_model=link_model)
    air, radio, random = ModelledChannel(cell), cell.scenario.radio(), np.random.default_rng(0)
    held = np.zeros((3, 8, 13))
    held[np.arange(3)[:, None], random.integers(8, size=(3, 13)), np.arange(13)] = 1
    power_w = held.reshape(24, 13) * random.random((24, 13)) * 1e-2
    entries = to_entries(Allocation(power_w, 5 * power_w), np.arange(1, 25))
    stretch = air.during(np.arange(300.0, 320))
    medium = Medium(transmissions([entries]), cell.channel, radio)
    bits = medium.bits(medium.receive(stretch, slice(0, 20), slice(0)).sinr)
    rates = cell_rates(air.measured(313), Allocation(power_w, 5 * power_w), radio)
    assert 1000 * bits[:, 0, 13] == pytest.approx(rates.planned_bps, rel=1e-3, abs=1)
    one_rb = held.sum(axis=2).ravel() == 1
    slower = 1000 * bits[one_rb, :, 13].min(axis=1)
    assert slower == pytest.approx(rates.delivered_bps[one_rb], rel=1e-3, abs=1)
