"""What a dead node costs in a timed run, bit for bit."""

from itertools import pairwise

import pytest
from cells import cell_of, essence, results_of
from storms import with_crash

# Both hops are overloaded, and no queue fills up: so all that is dropped was lost with a node.
CELL = {"relays": 2, "cues_per_relay": 2, "d2d_pairs_per_relay": 0, "rbs": 2, "handover_db": 300}
CELL |= {"allocator": "greedy", "cue_rate_kbps": 1600, "buffer_kb": 1000, "relay_power_dbm": -10}
CELL |= {"duration_s": 1.2, "traffic": "poisson"}


def with_restart(name, seed, away_s):
    return with_crash(cell_of(**CELL), name, seed, away_s, end_ms=1200)


@pytest.mark.parametrize("seed", range(6))
def test_a_dead_relay_loses_its_queues_and_its_ues_lose_nothing(seed):
    epochs = with_restart("relay-1", seed, 4)
    before = next(e for e, next_ in pairwise(epochs) if next_["events"])
    lost = [ue["relay_queued_bits"] * (ue["relay"] == 1) for ue in before["ues"]]
    assert any(lost)
    assert [flow["dropped_bits"] for flow in epochs[-1]["flows"]] == lost
    undisturbed = list(results_of(cell_of(**CELL)))[-1]
    offered = [[flow["offered_bits"] for flow in e["flows"]] for e in (epochs[-1], undisturbed)]
    assert offered[0] == offered[1]


@pytest.mark.parametrize("seed", range(6))
def test_a_dead_ue_loses_its_own_queue_and_not_the_relays(seed):
    epochs = with_restart("ue-1", seed, 3.9)
    ues = [epoch["ues"][0] for epoch in epochs]
    at = next(index for index, ue in enumerate(ues) if ue["dropped_bits"])
    assert sum(ue["dropped_bits"] > 0 for ue in ues) == 1
    assert ues[at]["queued_bits"] == ues[at]["relay_queued_bits"] > 0
    if not ues[at]["offered_bits"]:
        own_bits = ues[at - 1]["queued_bits"] - ues[at - 1]["relay_queued_bits"]
        assert ues[at]["dropped_bits"] == own_bits
    assert not any(flow["dropped_bits"] for flow in epochs[-1]["flows"][1:])


@pytest.mark.parametrize("name", ["enb", "x2bus"])
@pytest.mark.parametrize("seed", range(6))
def test_a_restarted_enb_or_bus_changes_nothing(name, seed):
    epochs = with_restart(name, seed, 1)
    assert list(map(essence, epochs)) == list(map(essence, results_of(cell_of(**CELL))))
