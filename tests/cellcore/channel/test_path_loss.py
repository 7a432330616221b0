"""3GPP's laws against values worked out term by term from the sources in docs/lte.md."""

import numpy as np
import pytest
from cells import cell_of

from cellcore.channel.path_loss import ignored_settings, path_loss_db
from cellcore.config.errors import InputError
from cellcore.config.settings import make_scenario

NO_SHADOW = {f"{link}_shadowing_db": 0 for link in ("access", "backhaul", "direct")}
IN_SIGHT, OUT_OF_SIGHT = -1.0, 2.0  # covers


def loss_db(link, metres, cover, **settings):
    scenario = make_scenario({"propagation": "3gpp", **settings})
    return path_loss_db(scenario, link, np.array([float(metres)]), np.array([cover]))[0]


@pytest.mark.parametrize(
    ("link", "metres", "ghz", "in_sight", "out_of_sight"),
    [
        ("ue to relay", 100, 2, 103.8 - 20.9, 145.4 - 37.5),
        ("relay to ue", 1000, 2, 103.8, 145.4),
        ("relay to ue", 1000, 4, 103.8 + 6.02, 145.4 + 6.02),
        ("relay to enb", 100, 2, 100.7 - 23.5, 125.2 - 36.3),
        ("ue to enb", 100, 2, 103.4 - 24.2, 131.1 - 42.8),
        # The slope out of sight is 44.9 − 6.55 × 0.1761 = 43.747, and 5.83 × 0.1761 = 1.027.
        ("ue to ue", 100, 2, 80 + 7.56 + 3.353 + 0.813, 87.493 + 1.027 + 18.38 + 6.924 - 5),
        ("ue to ue", 100, 1.8, 80 + 7.56 + 3.353 + 0.689, 87.493 + 1.027 + 14.78 + 8.927 - 5),
        ("ue to ue", 100, 0.7, 80 + 7.56 + 3.353 - 0.418, 87.493 + 1.027 + 16.33 - 4.052 - 5),
        # B1 gives 55.7 dB in sight, which is less than free space.
        ("ue to ue", 10, 2, 20 + 46.4 - 7.959, 43.747 + 1.027 + 18.38 + 6.924 - 5),
    ],
)
def test_each_law(link, metres, ghz, in_sight, out_of_sight):
    for cover, wanted in ((IN_SIGHT, in_sight), (OUT_OF_SIGHT, out_of_sight)):
        assert loss_db(link, metres, cover, carrier_ghz=ghz) == pytest.approx(wanted, abs=0.005)


@pytest.mark.parametrize(
    ("link", "metres", "chance"),
    [
        ("ue to relay", 50, 0.5 - 5 * 0.04416 + 0.5),
        ("ue to relay", 100, 0.5 - 0.5 + 5 * 0.03567),
        ("relay to enb", 125, 0.144 * (1 - 0.1762) + 0.1762),
        ("ue to enb", 100, 0.18 * (1 - 0.2045) + 0.2045),
        ("ue to ue", 50, 0.36 * (1 - 0.2494) + 0.2494),
        ("ue to ue", 18, 1),
    ],
)
def test_the_chance_of_sight(link, metres, chance):
    assert loss_db(link, metres, chance - 2e-4) == loss_db(link, metres, IN_SIGHT)
    assert loss_db(link, metres, chance + 2e-4) == loss_db(link, metres, OUT_OF_SIGHT)


def test_sight_is_drawn_for_each_link():
    size = {"cues_per_relay": 0, "d2d_pairs_per_relay": 170, "rbs": 1}
    channel = cell_of(propagation="3gpp", **size, **NO_SHADOW).channel
    losses = -10 * np.log10(channel.mean_ue_to_rx.diagonal())  # each pair is 50 m apart
    values, counts = np.unique(losses.round(2), return_counts=True)
    assert values == pytest.approx([79.68, 95.65], abs=0.011)
    assert counts[0] / len(losses) == pytest.approx(0.52, abs=0.06)


@pytest.mark.parametrize(
    ("settings", "wanted"),
    [
        ({}, [10, 6, 8, 7]),
        ({"access_shadowing_db": 3}, [3, 6, 3, 7]),
        ({"direct_shadowing_db": 10, "backhaul_shadowing_db": 1}, [10, 1, 8, 10]),
    ],
)
def test_each_link_has_its_own_shadowing_unless_the_user_sets_one(settings, wanted):
    def gains_db(**chosen):
        channel = cell_of(**chosen, propagation="3gpp").channel
        down, across = channel.mean_relay_to_rx, channel.mean_ue_to_rx  # UE 0 is a CUE, 5 a pair
        return 10 * np.log10([down[0, 5], down[0, 0], across[1, 0], across[5, 5]])

    flat, unit = gains_db(**NO_SHADOW), gains_db(**dict.fromkeys(NO_SHADOW, 1))
    assert (gains_db(**settings) - flat) / (unit - flat) == pytest.approx(wanted)


def test_settings_that_the_laws_replace_are_named():
    settings = {"direct_slope_db": 30, "access_loss_db": 90, "access_shadowing_db": 3}
    assert ignored_settings(make_scenario(settings)) == []
    named = ignored_settings(make_scenario(settings | {"propagation": "3gpp"}))
    assert named == ["access_loss_db", "direct_slope_db"]


def test_a_carrier_beyond_the_laws_is_refused():
    with pytest.raises(InputError, match=r"carrier_ghz = 28: .* from 0\.45 to 6 GHz"):
        cell_of(propagation="3gpp", carrier_ghz=28)
