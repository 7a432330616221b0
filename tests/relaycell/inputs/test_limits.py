"""A cell that cannot run is refused before its gains are drawn."""

import tracemalloc

import numpy as np
import pytest
from user_files import refusal

from relaycell import simulate, sweep

WIDE = {"relays": 64, "rbs": 275}
LARGEST = WIDE | {"cues_per_relay": 16, "d2d_pairs_per_relay": 16}  # its gains take 577 MB
UES = {"name": [f"car {n}" for n in range(500)], "x_m": [*range(500)], "y_m": [20] * 500}
TRACKS = {key: 2 * column for key, column in UES.items()} | {"time_s": [0] * 500 + [1] * 500}


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (LARGEST | {"duration_s": 1}, "at most 2,097,152 UEs × relays × RBs, and this cell has 36"),
        (WIDE | {"mobility": TRACKS}, "and this cell has 8,800,000"),
        (LARGEST | {"allocator": "optimum"}, "optimum takes at most 7 relays"),
        (WIDE | {"ues": UES, "allocator": "optimum"}, "optimum takes at most 7 relays"),
        (LARGEST | {"allocator": "optimum", "duration_s": 1}, "cannot run in air time"),
        (LARGEST | {"traffic": "voip"}, "traffic needs air time"),
    ],
)
def test_a_refusal_takes_little_memory(cell, words):
    tracemalloc.start()
    try:
        assert words in refusal(simulate, **cell)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_sweep_keeps_the_points_that_optimum_can_take():
    cell = {"allocator": "optimum", "rbs": 2, "cues_per_relay": 1, "d2d_pairs_per_relay": 0}
    with pytest.warns(RuntimeWarning, match="1 of 2 runs failed.*at most 7 relays"):
        small, large = sweep({"relays": [1, 8]}, **cell, draws=1)
    assert small["delivered_bps"] > 0 and large["delivered_bps"] is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"duration_s": 1}, "this cell has 8,800,000"),
        ({"mobility": TRACKS}, "this cell has 8,800,000"),
        ({"allocator": "optimum"}, "optimum takes at most 7 relays, and this cell has 64"),
    ],
)
def test_gains_are_refused_by_their_shapes(settings, words):
    hops = {"ue_to_relay": (500, 64, 275), "relay_to_rx": (64, 500, 275)}
    arrays = {name: np.broadcast_to(1e-9, shape) for name, shape in hops.items()}
    test_a_refusal_takes_little_memory(
        settings | {"channels": arrays | {"is_d2d": np.zeros(500)}}, words
    )
