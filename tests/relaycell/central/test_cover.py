"""What the proof of the bound rests on, checked with the cell's own rates and audit."""

import numpy as np
import pytest
from cells import cell_of

from cellcore.phy.audit import limit_use
from cellcore.phy.powers import silence
from cellcore.phy.rates import cell_rates
from relaycell.central.optimum.columns import realised
from relaycell.central.optimum.cover import Cover
from relaycell.central.optimum.links import RbLinks
from relaycell.central.optimum.master import Prices


def at_the_limits(cell, ue, rb, random):
    """Random powers for these UEs, raised on each hop until a limit is reached."""
    allocation = silence(cell.channel.ues, cell.channel.rbs)
    hops = allocation.power_w, allocation.relay_power_w
    for power_w in hops:
        power_w[ue, rb] = 10 ** random.uniform(-2, 0, len(ue))
    use = limit_use(cell.channel, allocation, cell.scenario.radio())
    hops[0][:] /= max(use["UE power"], use["hop 1 interference"])
    hops[1][:] /= max(use["relay power"], use["hop 2 interference"])
    return allocation


@pytest.mark.parametrize("link_model", ["shannon", "lte"])
@pytest.mark.parametrize("uncertainty", [0.25, 3])
def test_whatever_an_rb_can_carry_lies_in_a_box(link_model, uncertainty):
    few = {"cues_per_relay": 1, "d2d_pairs_per_relay": 1, "rbs": 2}
    cell = cell_of(**few, link_model=link_model, uncertainty=uncertainty)
    links, cover, random = RbLinks(cell), Cover(cell), np.random.default_rng(1)
    cover.refine(Prices(np.full(6, 1e6), np.zeros(6), np.zeros(3), np.zeros(2)), 1e3)
    boxes = cover.boxes
    for _ in range(150):
        ue, rb = np.array([random.choice(own) for own in links.members]), random.integers(2)
        allocation = at_the_limits(cell, ue, rb, random)
        rates = cell_rates(cell.channel, allocation, links.radio).delivered_bps[ue, None]
        power_w = np.stack([allocation.power_w[ue, rb], allocation.relay_power_w[ue, rb]])
        own = boxes.pick((boxes.rb == rb) & (boxes.ue == ue[:, None]).all(axis=0))
        inside = ((own.low_bps <= rates) & (rates <= own.high_bps)).all(axis=0)
        assert inside.any()
        assert (own.power_w[..., inside] <= power_w[..., None]).all()


def test_a_column_has_the_rates_asked_for_and_its_last_link_takes_the_room():
    cell, rb = cell_of(), np.arange(13)
    links = RbLinks(cell)
    ue = np.stack([own[rb % 8] for own in links.members])
    least, most = np.zeros((2, 3, 13))
    least[:2], most[2] = 50e3, 1e7
    columns = realised(links, rb, ue, least, most)
    assert len(columns.rb) >= 5
    assert columns.rate_bps[:2] == pytest.approx(50e3, rel=1e-6)
    for index in range(len(columns.rb)):
        column = columns.pick(np.array([index]))
        allocation = column.allocation(links)
        rates = cell_rates(cell.channel, allocation, links.radio).delivered_bps
        assert rates[column.ue] == pytest.approx(column.rate_bps)
        assert max(limit_use(cell.channel, allocation, links.radio).values()) <= 1 + 1e-9
    least = columns.rate_bps + np.array([0, 0, 2e3])[:, None]
    assert not len(realised(links, columns.rb, columns.ue, least, least).rb)
