import numpy as np
import pytest
from cells import cell_of, results_of

from cellcore.config.settings import Scenario
from cellcore.phy.link import GAP, STEP_SINR, cqi_of, rb_rate_bps, sinr_for_rate, step_rates_bps

LTE = Scenario(link_model="lte").radio()

# What ns-3's lte-test-link-adaptation.cc expects at -5, -4, ... 30 dB. Its MCS is 2 × (CQI − 1),
# and -1 where nothing is sent.
NS3_MCS = [-1, -1, -1, 0, 0, 2, 2, 2, 4, 4, 6, 6, 8, 8, 10, 12, 12, 14, 14, 16, 18, 18, 20, 20]
NS3_MCS += [22, 22, 24, 24, 26, 26, 28, 28, 28, 28, 28, 28]
NS3_EFFICIENCY = {-5: 0.08024, 0: 0.23983, 10: 1.48981, 20: 4.25439, 30: 7.50663}


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_the_cqi_is_what_ns3_expects(precision):
    sinr = (10 ** (np.arange(-5, 31) / 10)).astype(precision).reshape(2, 3, 6)
    assert cqi_of(sinr).ravel().tolist() == [mcs // 2 + 1 for mcs in NS3_MCS]
    rate = rb_rate_bps(sinr, LTE)
    assert (rate.shape, rate.dtype) == (sinr.shape, precision)


def test_the_gap_is_that_of_ns3():
    for db, efficiency in NS3_EFFICIENCY.items():
        assert np.log2(1 + 10 ** (db / 10) / GAP) == pytest.approx(efficiency, abs=1e-5)


def test_an_rb_carries_144_symbols_a_millisecond_for_half_the_time():
    # Nothing; QPSK at 78/1024; 16QAM at 378/1024; 64QAM at 948/1024, however good the link.
    rates = rb_rate_bps(np.array([0.0, 0.7, 10.0, 1e9]), LTE)
    assert rates == pytest.approx([0, 10_968.75, 106_312.5, 399_937.5])


@pytest.mark.parametrize("link_model", ["shannon", "lte"])
def test_the_sinr_for_a_rate_is_the_least_that_carries_it(link_model):
    radio = Scenario(link_model=link_model).radio()
    wanted = np.append(np.linspace(1, 399_000, 500), step_rates_bps(LTE)[1:])
    sinr = sinr_for_rate(wanted, radio)
    assert (rb_rate_bps(sinr, radio) >= wanted).all()
    assert (rb_rate_bps(sinr * 0.9999, radio) < wanted).all()
    assert sinr_for_rate(0, radio) == 0
    assert sinr_for_rate(1e12, radio) == np.inf


def test_single_precision_keeps_a_planned_step():
    assert cqi_of(STEP_SINR.astype(np.float32) * np.float32(1 - 1e-6)).tolist() == [*range(16)]


def test_a_result_gives_the_cqis_that_make_its_rates():
    (result,) = results_of(cell_of(link_model="lte", allocator="greedy"))
    steps = step_rates_bps(LTE)
    assert result["summary"]["delivered_bps"] > 0
    for ue in result["ues"]:
        assert len(ue["cqi"]) == len(ue["relay_cqi"]) == len(ue["rbs"])
        assert ue["planned_bps"] == pytest.approx(steps[ue["cqi"]].sum())
        lower = list(map(min, ue["cqi"], ue["relay_cqi"]))
        assert ue["delivered_bps"] == pytest.approx(steps[lower].sum())
    (shannon,) = results_of(cell_of(allocator="greedy"))
    assert "cqi" not in shannon["ues"][0]
