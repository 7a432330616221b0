"""The eNB admits a node only if it can honour the run's settings."""

import pytest
from cells import SMALL, cell_of, essence, results_of

from cellcore.protocol.events import Output
from cellcore.protocol.messages import NO_ACK, TIMED
from relaycell.running.in_process import InProcessNetwork, populate

OLD = ("x2bus", "relay-1", "ue-1")
ON_TIME = ("on_time_share", "on_time_packets", "late_packets", "overdue_packets")


def released_part(result):
    """Old nodes do not count the packets that are on time."""
    for row in result["ues"] + result.get("flows", []):
        for key in ON_TIME:
            row.pop(key, None)
    return essence(result)


@pytest.mark.parametrize(
    ("settings", "cause", "refused"),
    [
        ({}, "", ()),
        ({"allocator": "coordinated", "propagation": "3gpp"}, "", ()),
        ({"link_model": "lte"}, 'link_model = "lte"', ("relay-1",)),
        ({"allocator": "joint"}, "the allocator joint", ("relay-1",)),
        ({"allocator": "random"}, "the allocator random", ("relay-1",)),
        ({"allocator": "greedy"}, "the allocator greedy", ("relay-1",)),
        ({"duration_s": 0.1}, "a timed run", OLD),
    ],
)
@pytest.mark.parametrize("features", [(), (TIMED, NO_ACK)], ids=["first release", "second"])
def test_a_node_is_refused_for_a_setting_that_it_cannot_honour(settings, cause, refused, features):
    board, cell = InProcessNetwork(), cell_of(**SMALL | settings)
    populate(board, cell, False, [])
    for name in OLD:
        board.nodes[name].features = features
    said = [each for _, each in board.run(10) if isinstance(each, Output) and each.kind == "result"]
    if features or not refused:
        found = [each.value.stored() for each in said]
        shares = [flow["on_time_share"] for flow in found[-1].get("flows", ())]
        assert [share is None for share in shares] in ([], [True, True, False, False])
        assert [*map(released_part, found)] == [*map(released_part, results_of(cell))]
        return
    assert not said and board.exits.keys() == set(refused)
    for name, end in board.exits.items():
        assert end.code == 2 and f"{name} is too old for {cause}" in end.reason


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"allocator": "wmmse"}, "the allocator wmmse"),
        ({"allocator_options": {"beta": 1}}, "allocator_options"),
    ],
)
def test_a_released_relay_is_refused_for_options_and_for_wmmse(settings, cause):
    board = InProcessNetwork()
    populate(board, cell_of(**SMALL | settings), False, [])
    board.nodes["relay-1"].features = (TIMED, NO_ACK)
    list(board.run(10))
    assert f"relay-1 is too old for {cause}" in board.exits["relay-1"].reason
