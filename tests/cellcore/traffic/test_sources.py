"""Video, files and mixes against their models."""

from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pytest
from cells import cell_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from user_files import refusal, write

from cellcore.traffic.sources import offered
from relaycell import simulate
from relaycell.inputs.toml_file import read_scenario, scenario_toml


def bursts(packets):
    """The time and the bits of each frame or file."""
    bits = defaultdict(int)
    for time_ms, size in packets:
        bits[time_ms] += size
    return np.array(list(bits.items())).T


@pytest.mark.parametrize("kind", ["video", "ftp"])
@settings(max_examples=30)
@given(cuts=st.lists(st.floats(0, 3000) | st.integers(0, 3000)), key=st.integers(0, 99))
def test_the_packets_are_the_same_however_time_is_cut(kind, cuts, key):
    def between(from_ms, to_ms):
        return offered(kind, str(key), 8e6, 96_000, from_ms, to_ms)

    whole = between(0, 3000)
    edges = sorted([0, *cuts, *(ms for ms, _ in whole[:1]), 3000])
    assert [packet for a, b in pairwise(edges) for packet in between(a, b)] == whole
    assert sorted(whole, key=lambda packet: packet[0]) == whole


def test_video_frames_have_the_sizes_and_jitter_of_tr_38_838():
    packets = offered("video", "key", 6e6, 12_000, 1000, 101_000)
    assert all(0 < bits <= 12_000 and bits % 8 == 0 for _, bits in packets)
    time_ms, bits = bursts(packets)
    assert len(bits) == pytest.approx(6000, abs=1)
    size = stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105, loc=1, scale=0.105)
    assert stats.kstest(bits / (6e6 / 60), size.cdf).pvalue > 0.01
    jitter_ms = time_ms - np.arange(len(bits)) * 1000 / 60
    assert 7.9 < np.ptp(jitter_ms) <= 8
    jitter_ms -= (jitter_ms.max() + jitter_ms.min()) / 2
    assert stats.kstest(jitter_ms, stats.truncnorm(-2, 2, scale=2).cdf).pvalue > 0.01
    assert abs(np.corrcoef(bits, jitter_ms)[0, 1]) < 0.05


def test_files_of_half_a_megabyte_come_as_a_poisson_process():
    time_ms, bits = bursts(offered("ftp", "key", 20e6, 480_000, 0, 600_000))
    assert set(bits) == {8 * 500_000}
    assert stats.kstest(np.diff(time_ms), stats.expon(scale=200).cdf).pvalue > 0.01


@pytest.mark.parametrize("kind", ["constant", "poisson", "video", "ftp"])
def test_no_rate_gives_no_packets(kind):
    assert offered(kind, "key", 0.0, 1600, 0, 5000) == []


@pytest.mark.parametrize(
    ("mix", "counts"),
    [
        ({"voip": 0.5, "video": 0.5}, [12, 12]),
        ({"voip": 1, "ftp": 2, "video": 5}, [3, 6, 15]),
        ({"voip": 0.9, "ftp": 0.1}, [22, 2]),
    ],
)
def test_a_mix_gives_each_kind_its_share_of_the_ues_by_lot(mix, counts):
    draws = [cell_of(duration_s=1, traffic=mix, seed=seed).traffic for seed in (1, 2)]
    assert draws[0] != draws[1]
    assert all(Counter(kinds) == dict(zip(mix, counts, strict=True)) for kinds in draws)
    assert cell_of(duration_s=1, traffic=dict(reversed(mix.items()))).traffic == draws[0]


@pytest.mark.parametrize(
    "text",
    [
        "traffic = {voip = 1, video = 0.5}",
        "[traffic]\nvoip = 1\nvideo = 0.5",
        "traffic.voip = 1\ntraffic.video = 0.5",
        'Traffic = {VoIP = 1, "Video" = 0.5}',
    ],
)
def test_a_scenario_file_gives_a_mix_in_any_of_tomls_ways(tmp_path, text):
    scenario = read_scenario(write(tmp_path / "cell.toml", f"duration_s = 1\n{text}"))
    assert scenario.traffic == {"voip": 1, "video": 0.5}
    again = read_scenario(write(tmp_path / "again.toml", scenario_toml(scenario)))
    assert again.traffic == scenario.traffic


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"traffic": "web"}, "'web' is no kind of traffic; choose from constant,"),
        ({"traffic": {"voip": 1, "web": 1}}, "'web' is no kind of traffic"),
        ({"traffic": {}}, "no kind of traffic"),
        ({"traffic": {"voip": 1, "ftp": 0}}, "the share of ftp must be above 0"),
        ({"traffic": {"voip": -1}}, "the share of voip must be above 0"),
        ({"traffic": {"voip": float("nan")}}, "the share of voip must be above 0"),
        ({"traffic": {"voip": "half"}}, "the share of voip must be above 0"),
        ({"traffic": {"voip": 10**400}}, "the share of voip must be above 0"),
        ({"load": -1}, "load = -1"),
        ({"load": 1000, "cue_rate_kbps": 1e4}, "packets a second"),
        ({"deadline_ms": 0}, "deadline_ms = 0"),
        ({"warmup_s": 1}, "warmup_s = 1 leaves nothing"),
        ({"duration_s": None, "load": 2}, "load needs air time"),
        ({"association": "both"}, "'both-hops'"),
    ],
)
def test_bad_input_gets_one_line(given, cause):
    assert cause in refusal(simulate, **{"duration_s": 1} | given)
