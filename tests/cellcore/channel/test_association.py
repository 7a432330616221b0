"""Association by both hops, on gains that can be ranked by hand."""

import numpy as np
import pytest
from cells import results_of

from cellcore.channel.association import among_members
from cellcore.channel.gains import Channel, GainSeries
from cellcore.config.settings import make_scenario
from cellcore.scenario.cell import build_cell


def cell_with(hop1, hop2, **settings):
    """A pair and a CUE with the same gains [relay] or [relay, step of 100 ms], on one RB."""
    up, down = (
        1e-10 * np.array([hop, hop], float).reshape(2, len(hop), 1, -1) for hop in (hop1, hop2)
    )
    down = down.swapaxes(0, 1)
    series = GainSeries(100, up, down) if up.shape[3] > 1 else None
    channel = Channel(
        np.array([1, 1]), np.array([True, False]), up[..., 0], down[..., 0], series=series
    )
    return build_cell(make_scenario({"association": "both-hops"} | settings), channel)


def test_a_pair_joins_where_its_weaker_hop_is_best_and_a_cue_the_strongest():
    # Over the others' sum, hop 1 has 6/4, 3/7 and 1/9, and hop 2 has 1/9, 4/6 and 5/5.
    cell = cell_with([6, 3, 1], [100, 400, 500])
    assert [ue["relay"] for ue in next(results_of(cell))["ues"]] == [2, 1]
    # Hop 2's gains are the lower, yet hop 1 decides: 1/9 and 8/2 against 4/5 and 3/6.
    assert cell_with([100, 800, 100], [4, 3, 2]).channel.relay_of.tolist() == [2, 2]
    assert cell_with([1], [1]).channel.relay_of.tolist() == [1, 1]


def test_a_relay_that_is_away_interferes_with_nobody():
    # Between relays 2 and 3 alone, the weaker hops have 1/10 and 1/2.
    cell = cell_with([1000, 2, 1], [10, 1, 10])
    assert cell.channel.relay_of.tolist() == [1, 1]
    assert among_members(cell.channel, cell.scenario, [2, 3]).tolist() == [3, 2]


@pytest.mark.parametrize(
    ("association", "fallen", "relays"),
    [
        ("both-hops", 0.2, [1] * 6 + [2] * 2),  # 0.2 against 1/2, from 300 ms on, for 256 ms
        ("both-hops", 0.3, [1] * 8),  # behind, but by less than 3 dB
        ("strongest", 0.2, [1] * 8),
    ],
)
def test_a_pair_is_handed_over_when_its_receiver_fades_away(association, fallen, relays):
    hop1, hop2 = [[2] * 8, [1] * 8], [[4] * 3 + [fallen] * 5, [1] * 8]
    epochs = list(results_of(cell_with(hop1, hop2, association=association, allocator="greedy")))
    assert [[ue["relay"] for ue in epoch["ues"]] for epoch in epochs] == [[r, 1] for r in relays]
