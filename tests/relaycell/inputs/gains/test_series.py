"""Gains over time: a fourth axis, and step_ms."""

import numpy as np
import pytest
import scipy.io
from gain_files import GAINS, read, stored, with_hops
from user_files import refusal

from cellcore.config.settings import Scenario
from cellcore.scenario.cell import build_cell
from relaycell.inputs.channel_file import read_channel, write_channel
from relaycell.inputs.gains.series import MAX_SERIES_GAINS
from relaycell.results.folder import open_folder
from relaycell.results.saved import read_setting


def series(ues=4, relays=2, rbs=3, steps=7):
    random = np.random.default_rng(10000)
    return {
        "relay_of": np.arange(ues) % relays + 1,
        "is_d2d": np.arange(ues) % 3 == 1,
        "ue_to_relay": 1e-9 * random.exponential(size=(ues, relays, rbs, steps)),
        "relay_to_rx": 1e-9 * random.exponential(size=(relays, ues, rbs, steps)),
        "step_ms": 12.5,
    }


def assert_is(channel, named):
    assert channel.series.step_ms == named["step_ms"]
    for name in ("ue_to_relay", "relay_to_rx"):
        np.testing.assert_array_equal(getattr(channel.series, name), named[name], strict=True)
        np.testing.assert_array_equal(getattr(channel, name), named[name][..., 0], strict=True)


@pytest.mark.parametrize("shape", [(4, 2, 3, 7), (4, 1, 1, 2), (1, 1, 1, 5)])
def test_a_series_is_read_and_written_back_exactly(tmp_path, shape):
    named = series(*shape)
    scipy.io.savemat(tmp_path / "cell.mat", named)
    channel = read_channel(tmp_path / "cell.mat")
    assert_is(channel, named)
    with (tmp_path / "channels.npz").open("wb") as file:
        write_channel(channel, file)
    assert_is(read_channel(tmp_path / "channels.npz"), named)


def test_the_run_lasts_as_long_as_the_series():
    assert build_cell(Scenario(), read_channel(series(steps=8))).scenario.duration_s == 0.1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"relay_to_rx": series(steps=6)["relay_to_rx"]}, "has 7 steps and relay_to_rx 6"),
        ({"relay_to_rx": series()["relay_to_rx"][..., 0]}, "has 7 steps and relay_to_rx 1"),
        (series(steps=0), "no steps"),
        ({"step_ms": None}, "step_ms must say how long each step holds"),
        ({"step_ms": 0}, "step_ms is 0: it must be above 0"),
        ({"step_ms": -1}, "step_ms is -1"),
        ({"step_ms": np.nan}, "step_ms is nan"),
        ({"step_ms": np.inf}, "step_ms is inf"),
        ({"step_ms": "10"}, "step_ms must hold numbers"),
        ({"step_ms": np.arange(7)}, "step_ms is 7, but must be one number"),
    ],
)
def test_a_fault_of_a_series_is_named(change, cause):
    named = {name: array for name, array in (series() | change).items() if array is not None}
    assert cause in refusal(read_channel, named)


def test_a_wrong_gain_is_named_with_its_step():
    named = series()
    named["relay_to_rx"][1, 2, 0, 5] = np.nan
    assert "at relay 2, UE 3, RB 1, step 6" in refusal(read_channel, named)


def test_a_list_of_steps_from_octave():
    channel, clean = read_channel(GAINS / "octave/series.mat"), stored()
    over_time = with_hops(lambda gains: gains[..., None] * [1, 2, 4], clean)
    assert_is(channel, over_time | {"step_ms": 10})


def test_a_series_is_converted_and_turned_as_a_snapshot_is():
    named = series()
    channel = read_channel(with_hops(lambda g: 10 * np.log10(g).swapaxes(0, 1), named))
    np.testing.assert_allclose(channel.series.relay_to_rx, named["relay_to_rx"], rtol=1e-13)


def test_a_step_that_does_nothing_or_is_in_seconds_is_warned_of():
    channel, said = read(stored() | {"step_ms": "unrelated"})
    assert channel.series is None
    assert "warning: channels: step_ms is ignored" in said
    assert "warning: channels: step_ms is 0.2" in read(series() | {"step_ms": 0.2})[1]
    assert "is it in seconds?" in refusal(read_channel, series() | {"step_ms": 0.01})


def test_too_long_a_series_is_refused_unread():
    steps = MAX_SERIES_GAINS // 24 + 1
    named = with_hops(lambda g: np.broadcast_to(g[..., :1], (*g.shape[:3], steps)), series())
    assert "the limit is 67,108,864" in refusal(read_channel, named)


def test_an_output_folder_keeps_the_series(tmp_path):
    open_folder(tmp_path, build_cell(Scenario(), read_channel(series()))).finish()
    assert_is(read_channel(tmp_path / "channels.npz"), series())
    assert read_setting(tmp_path)[0].duration_s == 0.0875
