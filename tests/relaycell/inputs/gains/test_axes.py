"""Axes in other orders are read where one reading remains."""

from itertools import permutations, product

import numpy as np
import pytest
from gain_files import GAINS, assert_holds, read, stored, with_hops, without
from user_files import refusal

from cellcore.config.errors import InputError
from relaycell.inputs.channel_file import read_channel


def cell(ues, relays, rbs):
    random = np.random.default_rng(10000)
    return {
        "relay_of": np.arange(ues) % relays + 1,
        "is_d2d": np.arange(ues) % 3 == 1,
        "ue_to_relay": 1e-9 * random.random((ues, relays, rbs)),
        "relay_to_rx": 1e-9 * random.random((relays, ues, rbs)),
    }


@pytest.mark.parametrize("shape", [(6, 2, 5), (6, 3, 2), (6, 2, 6), (6, 1, 5), (6, 3, 1)])
def test_no_order_of_distinct_axes_is_misread_in_silence(shape):
    named, right = cell(*shape), 0
    for up, down in product(permutations(range(3)), repeat=2):
        turned = {
            "ue_to_relay": named["ue_to_relay"].transpose(up),
            "relay_to_rx": named["relay_to_rx"].transpose(down),
        }
        try:
            channel, said = read(named | turned)
        except InputError as error:
            assert "either" in str(error) or "the cell's relays are" in str(error)
            assert not up[2] == down[2] == 2
            continue
        if all(np.array_equal(getattr(channel, name), named[name]) for name in turned):
            right += 1
        else:
            assert shape[0] == shape[2] or "warning" in said
    assert right >= 4


def test_the_other_arrays_follow_the_hops():
    random = np.random.default_rng(10000)
    named = stored() | {
        "ue_to_rx": 1e-9 * random.random((4, 4, 5)),
        "mean_ue_to_rx": 1e-9 * random.random((4, 4)),
        "mean_relay_to_rx": 1e-9 * random.random((2, 4)),
    }
    turned = {name: a.swapaxes(0, 1) if "_to_" in name else a for name, a in named.items()}
    channel = read_channel(turned)
    for name, array in named.items():
        np.testing.assert_array_equal(getattr(channel, name), array)
    message = refusal(read_channel, turned | {"relay_to_rx": named["relay_to_rx"]})
    assert "transmitters × receivers × RBs or receivers × transmitters × RBs" in message


def test_positions_may_be_columns():
    xy = np.arange(8.0).reshape(4, 2)
    channel = read_channel(stored() | {"relay_xy_m": xy[:2], "tx_xy_m": xy.T, "rx_xy_m": xy.T})
    np.testing.assert_array_equal(channel.tx_xy_m, xy)
    np.testing.assert_array_equal(channel.relay_xy_m, xy[:2])


def test_matrices_that_ran_as_one_rb_still_do_with_a_warning():
    channel, said = read(GAINS / "one-relay.mat")
    assert (channel.ues, channel.relays, channel.rbs) == (4, 5, 1)
    assert "warning: " in said
    assert "read as 5 relays and 1 RB" in said
    assert "for 1 relay and 5 RBs, reshape the hops to 4 × 1 × 5 and 1 × 4 × 5" in said
    assert read(GAINS / "one-relay-clean.mat")[1] == ""
    assert read(stored("one-relay") | {"relay_of": [1, 2, 5, 5]})[1] == ""


ONE = stored("one-relay-clean")
UP, DOWN = ONE["ue_to_relay"][:, 0], ONE["relay_to_rx"][0]


@pytest.mark.parametrize(
    "change",
    [
        {"ue_to_relay": UP},
        {"ue_to_relay": UP, "relay_to_rx": DOWN},
        {"ue_to_relay": UP.T, "relay_to_rx": DOWN.T},
        {"ue_to_relay": UP, "relay_to_rx": DOWN.T, "mean_ue_to_relay": UP.mean(axis=1)},
    ],
)
def test_one_relays_matrices_are_read_where_something_decides(change):
    channel, said = read(ONE | change)
    assert_holds(channel, ONE)
    assert "read ue_to_relay as" in said


def test_more_columns_than_a_cell_has_relays_are_rbs():
    named = cell(4, 1, 100)
    matrices = {"ue_to_relay": named["ue_to_relay"][:, 0], "relay_to_rx": named["relay_to_rx"][0].T}
    assert_holds(read_channel(named | matrices), named)


@pytest.mark.parametrize(
    ("named", "both"),
    [
        (without("relay_of", stored("one-relay")), ["5 relays and 1 RB", "1 relay and 5 RBs"]),
        (
            with_hops(lambda g: g.transpose(2, 0, 1), cell(3, 3, 5)),
            ["3 relays and 5 RBs (RBs × ", "5 relays and 3 RBs (relays × "],
        ),
    ],
)
def test_two_readings_are_both_named(named, both):
    message = refusal(read_channel, named)
    assert all(reading in message for reading in both)


def test_with_as_many_relays_as_ues_the_cues_show_a_swap():
    named = cell(3, 3, 5)
    named["relay_to_rx"][:, 2] = named["relay_to_rx"][:, 0]
    assert (
        read(named)[1] == "channels: with as many relays as UEs, took the first axis for the sender"
    )
    assert "axes may be swapped" in read(with_hops(lambda g: g.swapaxes(0, 1), named))[1]
