"""Line of sight of moving UEs, under 3GPP's laws."""

import numpy as np
import pytest
from cells import cell_of

from cellcore.channel.large_scale import LargeScale, MovingLinks
from cellcore.channel.movement import StraightLines
from cellcore.config.settings import Scenario


def test_sight_changes_with_distance_and_keeps_its_chance():
    """UEs walk round their relay, 70 m away, where the chance is 5·exp(−7/3)."""
    scenario, ues, chance = Scenario(propagation="3gpp", access_shadowing_db=0.0), 2000, 0.4849
    start = np.full(ues, 70 + 0j)
    links = MovingLinks(scenario, "ue to relay", np.zeros(1, complex), start, np.ones((ues, 1)))
    links._first_shadowing_db[:] = 0
    travelled_m = np.arange(1.0, 201)[None]
    moved = 70 * np.exp(1j * travelled_m / 70) - start[:, None]
    loss_db = -10 * np.log10(links.gains(moved, travelled_m)[:, 0])
    assert np.unique(loss_db.round(2)) == pytest.approx([79.66, 102.09])
    sight = loss_db < 90
    assert sight.mean(axis=0) == pytest.approx(chance, abs=0.04)
    changed = 2 * chance * (1 - chance)  # between two independent draws
    for metres, wanted in ((5, changed / 10), (25, changed / 2), (50, changed), (150, changed)):
        assert (sight[:, metres:] != sight[:, :-metres]).mean() == pytest.approx(wanted, rel=0.07)
    assert (sight[:, 1:51] != sight[:, :50]).sum(axis=1).max() == 1


@pytest.mark.parametrize("hop", [0, 1])
def test_a_link_starts_with_the_sight_that_was_drawn(hop):
    cell = cell_of(propagation="3gpp", duration_s=1.0, access_shadowing_db=0)
    large_scale = LargeScale(
        cell.scenario, cell.channel, StraightLines(cell.scenario, cell.channel)
    )
    gains_db = 10 * np.log10(large_scale.gains(hop, np.array([0.0, 1.0])))
    assert gains_db[..., 1] == pytest.approx(gains_db[..., 0], abs=0.01)
    shadowing_db = large_scale._hops[hop]._first_shadowing_db[cell.channel.is_d2d]
    assert shadowing_db == pytest.approx(0, abs=1e-9)
