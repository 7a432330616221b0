import json
from itertools import islice

import numpy as np
import pytest
from cells import cell_of
from processes import CASES

from cellcore.channel.fading import epochs_of
from cellcore.channel.gains import Channel
from cellcore.channel.placement import place_relays
from cellcore.config.settings import Scenario
from cellcore.phy.audit import LIMITS, broken_limits, limit_use
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import cell_rates, worst_sum
from cellcore.scoring import record

EXAMPLE = json.loads((CASES / "worked-example.json").read_text())
GAINS = ("relay_of", "is_d2d", "ue_to_relay", "relay_to_rx")


@pytest.mark.parametrize("expected", EXAMPLE["expected"], ids=lambda case: case["uncertainty"])
def test_worked_example(expected):
    channel = Channel(**{name: np.array(EXAMPLE[name]) for name in GAINS})
    allocation = Allocation(np.array(EXAMPLE["power_w"]), np.array(EXAMPLE["relay_power_w"]))
    radio = Scenario(uncertainty=float(expected["uncertainty"])).radio()
    rates = cell_rates(channel, allocation, radio)
    assert rates.planned_bps == pytest.approx(expected["planned_bps"], abs=1e-3)
    assert rates.delivered_bps == pytest.approx(expected["delivered_bps"], abs=1e-3)
    assert limit_use(channel, allocation, radio) == pytest.approx(expected["limit_use"], rel=1e-6)


def test_the_worst_case_is_the_top_of_the_ellipsoid():
    random = np.random.default_rng(0)
    terms = random.exponential(size=3)
    directions = random.standard_normal((100_000, 3))
    errors = 0.25 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    sampled = ((1 + errors) @ terms).max()
    assert sampled <= worst_sum(terms, 0.25) < 1.0001 * sampled


@pytest.mark.parametrize(
    ("limit", "entries"),
    [
        ("one UE per RB", [(0, 0, 1e-9, 0), (1, 0, 1e-9, 0)]),
        ("UE power", [(0, 0, 0.11, 0), (0, 1, 0.11, 0)]),
        ("relay power", [(0, 0, 0, 0.45), (1, 1, 0, 0.45)]),  # 0.9 W, and 1.06 W at worst
        ("hop 1 interference", [(0, 2, 0.09, 0)]),
        ("hop 2 interference", [(0, 2, 0, 0.09)]),
    ],
)
def test_the_audit_finds_each_broken_limit_alone(limit, entries):
    gain = np.array([1e-13, 1e-13, 1e-9])
    channel = Channel(
        np.array([1, 1, 2]), np.ones(3, bool), np.tile(gain, (3, 2, 1)), np.tile(gain, (2, 3, 1))
    )
    power = np.zeros((2, 3, 3))
    for ue, rb, *powers in entries:
        power[:, ue, rb] = powers
    assert broken_limits(limit_use(channel, Allocation(*power), Scenario().radio())) == [limit]


def test_nan_fails_the_audit():
    assert broken_limits(dict.fromkeys(LIMITS, np.nan)) == list(LIMITS)


def test_placement_is_uniform_by_area():
    channel = cell_of(cues_per_relay=340, d2d_pairs_per_relay=340, rbs=1).channel
    assert np.linalg.norm(channel.relay_xy_m, axis=1) == pytest.approx([125] * 3)
    metres = np.linalg.norm(channel.tx_xy_m - channel.relay_xy_m[channel.relay_of - 1], axis=1)
    for kind, outer in ((~channel.is_d2d, 200), (channel.is_d2d, 50)):
        area = (metres[kind] ** 2 - 100) / (outer**2 - 100)
        assert np.sort(area) == pytest.approx(np.linspace(0, 1, 1020), abs=0.06)
        assert 0 <= area.min() <= area.max() <= 1
    apart = np.linalg.norm(channel.tx_xy_m - channel.rx_xy_m, axis=1)
    assert apart[channel.is_d2d] == pytest.approx(50)


def test_hexagonal_sites_are_evenly_spaced():
    sites = place_relays(Scenario(relays=57, layout="hexagonal", relay_spacing_m=200.0))
    apart = np.linalg.norm(sites[:, None] - sites, axis=2) + 1e9 * np.eye(57)
    assert apart.min(axis=1) == pytest.approx(200)
    assert np.isclose(apart[:12], 200).sum(axis=1).tolist() == [6] * 12


def test_path_loss():
    flat = {f"{link}_shadowing_db": 0 for link in ("access", "backhaul", "direct")}
    channel = cell_of(fading="none", **flat).channel
    km = np.linalg.norm(channel.tx_xy_m[:, None] - channel.relay_xy_m, axis=2) / 1000
    loss_db = 103.8 + 20.9 * np.log10(np.maximum(km, 0.01))
    assert -10 * np.log10(channel.ue_to_relay[:, :, 4]) == pytest.approx(loss_db)
    assert -10 * np.log10(channel.relay_to_rx[1, 0, 0]) == pytest.approx(79.4774, abs=1e-4)
    assert -10 * np.log10(channel.ue_to_rx[5, 5, 0]) == pytest.approx(95.9588, abs=1e-4)


def test_shadowing_is_per_link_and_fading_per_rb():
    size = {"cues_per_relay": 300, "d2d_pairs_per_relay": 0}
    channel, plain = cell_of(**size).channel, cell_of(access_shadowing_db=0, **size).channel
    shadow_db = 10 * np.log10(channel.ue_to_relay / plain.ue_to_relay)
    assert shadow_db.std(axis=2).max() < 1e-9
    assert shadow_db.std() == pytest.approx(10, rel=0.05)
    fading = channel.ue_to_relay / channel.mean_ue_to_relay[:, :, None]
    assert (fading.mean(), fading.std()) == pytest.approx((1, 1), rel=0.03)


def test_one_seed_fixes_a_channel():
    first, again, other = (cell_of(seed=seed).channel.ue_to_relay for seed in (7, 7, 8))
    assert np.array_equal(first, again)
    assert not np.isclose(first, other, atol=0).any()


@pytest.mark.parametrize("rho", [0.0, 0.9])
def test_fading_evolves_with_its_correlation_and_keeps_its_law(rho):
    cell = cell_of(cues_per_relay=200, fading_correlation=rho)
    channels = list(islice(epochs_of(cell.channel, cell.scenario), 30))
    before, after = (c.ue_to_relay / c.mean_ue_to_relay[:, :, None] for c in channels[-2:])
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] == pytest.approx(rho**2, abs=0.03)
    assert (after.mean(), after.std()) == pytest.approx((1, 1), rel=0.04)
    to_enb = channels[-1].relay_to_rx[:, ~cell.channel.is_d2d]
    assert (to_enb == to_enb[:, :1]).all()


@pytest.mark.parametrize("rounds_in_a_batch", [1, 2, 5])
def test_rounds_rated_together_are_rated_as_each_alone(monkeypatch, rounds_in_a_batch):
    cell, random = cell_of(), np.random.default_rng(0)
    channel, radio = cell.channel, cell.scenario.radio()
    monkeypatch.setattr(record, "_BATCH_GAINS", rounds_in_a_batch * channel.ue_to_relay.size)
    powers = random.random((5, 2, 24, 13)) * (random.random((5, 1, 24, 13)) < 0.3)
    rounds = [Allocation(*each * 10.0**-index) for index, each in enumerate(powers)]
    rounds[3] = Allocation(*powers[3] * 1e-9, share=np.full((24, 13), 0.1))
    history = record.epoch_result(cell, channel, 1, rounds, converged=True).history
    assert [row.clean for row in history] == [False, False, False, True, False]
    for row, allocation in zip(history, rounds, strict=True):
        assert row.delivered_bps == cell_rates(channel, allocation, radio).delivered_bps.mean()
