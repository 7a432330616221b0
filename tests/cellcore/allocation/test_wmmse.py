"""`wmmse` against the textbook's iteration and its published values, and in the default cell."""

import numpy as np
import pytest
from cells import cell_of
from timed import NOISE_W

from cellcore.channel.gains import Channel
from cellcore.config.settings import make_scenario
from cellcore.scenario.cell import build_cell
from relaycell.running.in_process import results_of

RBS = 275


def rayleigh(links, seed, draws=RBS):
    """[transmitter, receiver, draw] Gains of the Gaussian interference channel."""
    return np.random.default_rng(seed).exponential(size=(links, links, draws))


def by_the_allocator(gains, hop=1):
    """The mean sum rate in bit/s/Hz, in a cell with a draw on each RB and a pair at each relay.

    One hop has these gains, with unit noise and power, and the other is perfect.
    """
    links = len(gains)
    perfect = np.eye(links)[:, :, None] * np.ones(RBS) + 1e-29
    hops = (gains * NOISE_W / (0.1 / RBS), perfect)[:: 1 if hop == 1 else -1]
    settings = {"allocator": "wmmse", "uncertainty": 0, "ue_power_dbm": 20, "relay_power_dbm": 20}
    settings |= {"hop1_limit_dbm": 80, "hop2_limit_dbm": 80}
    channel = Channel(np.arange(1, links + 1), np.ones(links, bool), *hops)
    (epoch,) = results_of(build_cell(make_scenario(settings), channel))
    assert epoch.audit.clean
    return links * epoch.summary.delivered_bps / RBS / 90e3


def by_the_textbook(gains):
    """From full power, for 100 steps or until a step gains less than 0.001 bit/s/Hz."""
    h = np.sqrt(np.einsum("kkd->kd", gains))
    v, rate, going = np.ones(h.shape), -np.inf, True
    for _ in range(101):
        u = h * v / (np.einsum("trd,td->rd", gains, v * v) + 1)
        w = 1 / (1 - u * h * v)
        before, rate = rate, np.log2(w).sum(axis=0)
        going = going & (rate - before > 1e-3)
        v = np.where(going, np.minimum(w * u * h / np.einsum("trd,rd->td", gains, w * u * u), 1), v)
    return rate.mean()


@pytest.mark.parametrize(("links", "published"), [(10, 2.79), (20, 3.66), (30, 4.12)])
def test_the_textbooks_iteration_gives_the_published_sum_rates(links, published):
    """Those are known to 0.02, and this mean to 0.03."""
    assert by_the_textbook(rayleigh(links, 2, 2000)) == pytest.approx(published, abs=0.05)


@pytest.mark.parametrize(("links", "hop"), [(10, 1), (10, 2), (20, 1), (30, 1)])
def test_the_allocator_reaches_the_textbooks_sum_rate_on_the_same_draws(links, hop):
    gains = rayleigh(links, 1)
    assert by_the_allocator(gains, hop) == pytest.approx(by_the_textbook(gains), rel=0.01)


@pytest.mark.parametrize("settings", [{}, {"backhaul": "shared"}, {"link_model": "lte"}])
def test_it_keeps_the_limits_and_gains_on_its_own_start(settings):
    for seed in (1, 2, 3):
        (epoch,) = results_of(cell_of(allocator="wmmse", seed=seed, **settings))
        assert all(round_.clean for round_ in epoch.history)
        assert epoch.summary.delivered_bps > 1.1 * epoch.history[0].delivered_bps
