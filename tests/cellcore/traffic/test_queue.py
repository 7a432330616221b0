"""Sources and queues."""

from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cellcore.traffic import delays
from cellcore.traffic.queue import Queue
from cellcore.traffic.sources import SOURCES, poisson, voip


@pytest.mark.parametrize("name", SOURCES)
@given(cuts=st.lists(st.integers(0, 5000)), per_ms=st.sampled_from([0.0, 0.08, 1.0, 1 / 3]))
def test_a_source_gives_the_same_packets_however_time_is_cut(name, cuts, per_ms):
    edges = sorted([0, *cuts, 5000])
    pieces = [ms for a, b in pairwise(edges) for ms in SOURCES[name]("key", per_ms, a, b)]
    assert pieces == pytest.approx(list(SOURCES[name]("key", per_ms, 0, 5000)))


def test_poisson_gaps_are_exponential():
    gaps = np.diff(list(poisson("key", 0.02, 0, 500_000)))
    assert stats.kstest(gaps, stats.expon(scale=50).cdf).pvalue > 0.01


def test_voice_talks_half_of_the_time_in_spurts_of_two_seconds():
    times = np.array(list(voip("key", 0, 0, 3_000_000)))
    assert len(times) == pytest.approx(75_000, rel=0.06)
    spurts = groupby(np.round((times - times[0]) / 20) - np.arange(len(times)))
    assert np.mean([len(list(spurt)) for _, spurt in spurts]) == pytest.approx(100, rel=0.1)


def test_a_queue_worked_by_hand():
    queue = Queue(250, 10)
    queue.extend([100, 0, 50, 200], 10)
    assert list(queue.leaving(10.5)) == []
    assert [queue.offer((10.5, 100)) for _ in range(3)] == [True, True, False]
    assert list(queue.leaving(13.25)) == [((10.5, 100), 13.0)]
    resumed = Queue(250, 20, queue.backlog())  # half of the second packet is out
    resumed.extend([100], 20)
    assert list(resumed.leaving(21)) == [((10.5, 100), 20.5)]


def test_a_percentile_from_bins_is_within_a_bin_of_the_true_one():
    values = np.random.default_rng(0).lognormal(3, 1, 5000)
    bins, counts = np.unique([delays.bin_of(v) for v in values], return_counts=True)
    found = delays.percentile_ms(dict(zip(bins.tolist(), counts.tolist(), strict=True)), 95)
    assert found == pytest.approx(np.percentile(values, 95), rel=0.022)
