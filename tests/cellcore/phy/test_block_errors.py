"""The error curves, against ns-3's test points and the definition of EESM."""

import math

import numpy as np
import pytest

from cellcore.mac.link_adaptation import block_cqi, largest_block
from cellcore.phy.block_errors import block_error_rate, effective_sinr, safe_sinrs
from cellcore.phy.link import EFFICIENCY, STEP_SINR, cqi_of


def linear(db):
    return 10 ** (db / 10)


# From lte-test-phy-error-model.cc. MCS 2, 12 and 16 have the modulation and, within 7 %, the code
# rate of CQI 2, 7 and 9. The last is lte-test-harq.cc's MCS 0 after two attempts at −9.91 dB.
@pytest.mark.parametrize(
    ("cqi", "bits", "sinr_db", "rate", "within_db"),
    [
        (2, 256, -5.51, 0.33, 0.2),
        (2, 528, -5.51, 0.11, 0.2),
        (2, 1088, -5.51, 0.02, 0.2),
        (7, 4800, 4.43, 0.3, 0.2),
        (7, 1632, 4.43, 0.55, 0.2),
        (9, 3648, 8.48, 0.075, 0.2),
        (1, 528, -9.91 + 10 * math.log10(2), 0.074, 0.4),
    ],
)
def test_the_curves_pass_ns3s_test_points(cqi, bits, sinr_db, rate, within_db):
    worse, better = (
        block_error_rate(linear(sinr_db + db), cqi, bits / EFFICIENCY[cqi])
        for db in (-within_db, within_db)
    )
    assert worse > rate > better


def test_ns3s_first_attempt_always_fails():
    assert block_error_rate(linear(-9.91), 1, 528 / EFFICIENCY[1]) > 0.999


@pytest.mark.parametrize(("cqi", "sinr_db"), [(1, -6.934), (8, 6.528), (15, 19.83)])
def test_a_tenth_fails_at_the_published_threshold(cqi, sinr_db):
    assert block_error_rate(linear(sinr_db), cqi, 864) == pytest.approx(0.1)


@pytest.mark.parametrize("symbols", [0.4, 72, 936, 1e6])
def test_errors_fall_with_the_sinr_and_rise_with_the_cqi(symbols):
    sinrs = [0, *np.logspace(-4, 30, 400)]
    rates = np.array([[block_error_rate(s, cqi, symbols) for s in sinrs] for cqi in range(1, 16)])
    assert (np.diff(rates, axis=1) <= 0).all() and (np.diff(rates, axis=0) >= 0).all()
    assert (rates[:, 0] == 1).all() and (rates[:, -1] < 1e-12).all()


@pytest.mark.parametrize("symbols", [0.4, 72, 936])
def test_one_block_in_a_million_fails_at_the_safe_sinr(symbols):
    rates = [block_error_rate(safe_sinrs(symbols)[cqi], cqi, symbols) for cqi in range(1, 16)]
    assert rates == pytest.approx([1e-6] * 15, rel=1e-3)


def test_the_effective_sinr_is_eesms():
    sinrs = np.array([2.0, 9.0, 30.0])
    expected = -6.16 * np.log(np.exp(-sinrs / 6.16).mean())
    assert effective_sinr(sinrs.tolist(), 9) == pytest.approx(expected)
    assert effective_sinr([1e9, 1e30], 1) == pytest.approx(1e9)


def test_a_block_takes_the_highest_cqi_that_its_effective_sinr_reaches():
    chance = np.random.default_rng(1)
    for _ in range(500):
        sinrs = linear(chance.normal(chance.uniform(-5, 30), 5, chance.integers(1, 14))).tolist()
        reached = [c for c in range(1, 16) if effective_sinr(sinrs, c) >= STEP_SINR[c]]
        assert block_cqi(sinrs) == max(reached, default=1)
        sinrs.sort(reverse=True)
        sizes = [n * EFFICIENCY[block_cqi(sinrs[:n])] for n in range(1, len(sinrs) + 1)]
        count, cqi = largest_block(sinrs)
        assert count * EFFICIENCY[cqi] == max(sizes) and cqi == block_cqi(sinrs[:count])
    assert [block_cqi([s]) for s in STEP_SINR[1:]] == cqi_of(STEP_SINR[1:]).tolist()
