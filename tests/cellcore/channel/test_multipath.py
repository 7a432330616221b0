"""EPA, EVA and ETU, against what follows from their taps."""

from itertools import islice

import numpy as np
import pytest
from cells import cell_of
from scipy import special, stats

from cellcore.channel.fading import epochs_of
from cellcore.channel.modelled import ModelledChannel
from cellcore.channel.multipath import PROFILES
from cellcore.config.errors import InputError
from relaycell import simulate

CROWD = {"relays": 18, "cues_per_relay": 1, "d2d_pairs_per_relay": 40, "rbs": 25}
APART = (1, 6, 12)  # RBs
CORRELATION = {"epa": (0.998, 0.92, 0.75), "eva": (0.87, 0.25, 0.08), "etu": (0.66, 0.14, 0.11)}


def check_fading(channel, profile):
    """On both hops: Rayleigh on each RB, and correlated across them. All CUEs share the eNB."""
    down = channel.relay_to_rx / channel.mean_relay_to_rx[..., None]
    for fading in (channel.ue_to_relay / channel.mean_ue_to_relay[..., None], down):
        assert stats.kstest(fading[..., 9].ravel(), "expon").statistic < 0.04
        found = [
            np.corrcoef(fading[..., n:].ravel(), fading[..., :-n].ravel())[0, 1] for n in APART
        ]
        assert found == pytest.approx(CORRELATION[profile], abs=0.03)
    assert np.allclose(down[:, ~channel.is_d2d], down[:, :1])


@pytest.mark.parametrize(("profile", "spread_ns"), [("epa", 43), ("eva", 357), ("etu", 991)])
def test_the_taps_have_the_known_delay_spread_and_correlation(profile, spread_ns):
    delay_ns, power_db = map(np.array, PROFILES[profile])
    power = 10 ** (power_db / 10) / (10 ** (power_db / 10)).sum()
    assert round(np.sqrt(power @ delay_ns**2 - (power @ delay_ns) ** 2)) == spread_ns
    found = abs(np.exp(2j * np.pi * 180e-6 * np.outer(APART, delay_ns)) @ power) ** 2
    assert found == pytest.approx(CORRELATION[profile], abs=0.01)


@pytest.mark.parametrize("profile", PROFILES)
def test_every_epoch_of_a_snapshot_run_has_the_profile(profile):
    cell = cell_of(**CROWD, fading=profile, fading_correlation=0.7)
    channels = list(islice(epochs_of(cell.channel, cell.scenario), 4))
    for channel in channels:
        check_fading(channel, profile)
    first, second = (c.ue_to_relay / c.mean_ue_to_relay[..., None] for c in channels[:2])
    assert np.corrcoef(first.ravel(), second.ravel())[0, 1] == pytest.approx(0.49, abs=0.04)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_timed_run_has_the_profile_at_every_time_and_j0_over_time(profile):
    cell = cell_of(**CROWD, fading=profile, duration_s=1)
    air = ModelledChannel(cell)
    for time_ms in (0, 30, 5000):  # at 30 ms, half of the first draw's power is left
        check_fading(air.measured(time_ms), profile)

    doppler_hz = 3 / 3.6 * 2e9 / 299_792_458
    lags_s = np.linspace(0, 3 / doppler_hz, 20)
    waves = air.waves.at(air.movement.travelled_m(1000 * lags_s))
    h = (air.weights[0] @ waves[:, None]).reshape(-1, len(lags_s))
    assert abs(h[:, 0]) ** 2 == pytest.approx(air.fixed[0].ravel(), abs=1e-4)
    found = (h * h[:, :1].conj()).mean(axis=0)
    assert abs(found - special.j0(2 * np.pi * doppler_hz * lags_s)).max() < 0.05
    # No RB of a link stays better than another, which would flatter whoever picks RBs.
    assert np.allclose((abs(air.weights[0][..., :-1]) ** 2).sum(axis=-1), 1)


def test_wider_rbs_are_less_alike():
    narrow, wide = (
        cell_of(fading="eva", rbs=rbs, rb_bandwidth_hz=hz).channel.ue_to_relay
        for rbs, hz in ((13, 180e3), (7, 360e3))
    )
    assert wide == pytest.approx(narrow[..., ::2], rel=1e-9, abs=0)


def test_gains_over_time_take_no_profile():
    gains = np.full((1, 1, 2, 3), 1e-9)
    given = {"ue_to_relay": gains, "relay_to_rx": gains, "is_d2d": [False], "step_ms": 10}
    with pytest.raises(InputError, match='fading = "eva" needs a modelled channel'):
        simulate(channels=given, fading="eva")
