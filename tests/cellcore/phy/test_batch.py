"""The kernels for many cells, and for many queues, are held to the one rule of each."""

import numpy as np
import pytest
from cells import cell_of

from cellcore.channel.batch import batch_of, draw_batch
from cellcore.config.settings import make_scenario
from cellcore.phy import limits
from cellcore.phy.batch import LinkBatch, RbGrants
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import cell_rates
from cellcore.traffic.batch import QueueBatch, newly_offered
from cellcore.traffic.queue import Queue


@pytest.mark.parametrize(
    "settings",
    [{}, {"relays": 7, "layout": "hexagonal", "rbs": 2, "cues_per_relay": 0, "access_loss_db": 30}],
)
def test_cells_drawn_together_are_those_drawn_alone(settings):
    seeds = [0, 1, 2**32, 2**63 - 1]
    alone = batch_of([cell_of(seed=seed, **settings).channel for seed in seeds])
    for ours, theirs in zip(draw_batch(make_scenario(settings), seeds), alone, strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("backhaul", ["orthogonal", "shared"])
def test_rates_and_reference_gains_are_those_of_one_cell(backhaul):
    cells = [cell_of(seed=seed, association="strongest", backhaul=backhaul) for seed in (1, 2)]
    radio, random = cells[0].scenario.radio(), np.random.default_rng(0)
    attached = random.random((2, 24)) < 0.8
    links = LinkBatch(batch_of([cell.channel for cell in cells]), attached, 20, radio)
    row = random.integers(links.own.present.sum(axis=2, keepdims=True), size=(2, 3, 13))
    grants = RbGrants(row, random.random((2, 2, 3, 13)) * (random.random((2, 3, 13)) < 0.8))
    rb_bps = links.receive(grants).delivered_bps
    for at, channel in enumerate(cell.channel for cell in cells):
        ue, power_w = np.take_along_axis(links.ue[at], row[at], 1), np.zeros((2, 24, 13))
        power_w[:, ue, np.arange(13)] = grants.power_w[:, at]
        expected = cell_rates(channel, Allocation(*power_w), radio).delivered_bps
        assert np.bincount(ue.ravel(), rb_bps[at].ravel(), 24) == pytest.approx(expected, rel=1e-12)
        own = np.flatnonzero((channel.relay_of == 2) & attached[at])
        hop1, hop2 = links.own.reference_gain[:, at, 1, : len(own)]
        foreign = channel.is_d2d & (channel.relay_of != 2)
        assert np.array_equal(hop1, limits.hop1_reference_gain(channel.ue_to_relay[own], 2))
        assert (hop2 == limits.hop2_reference_gain(channel.relay_to_rx[1], foreign)).all()


def test_queues_served_together_are_those_served_alone():
    random, rooms = np.random.default_rng(0), [900, 3000, 10**6]
    together, alone = QueueBatch(rooms), [Queue(room, 0) for room in rooms]
    dropped = [0] * 3
    for from_ms in range(0, 400, 20):
        bits = (random.exponential(400, (3, 20)) * (random.random((3, 20)) < 0.5)).astype("f4")
        times = np.sort(from_ms + 20 * random.random((3, random.integers(20)))).tolist()
        offers = [[(ms, int(random.integers(1, 900))) for ms in own] for own in times]
        left = []
        for ue, queue in enumerate(alone):
            queue.extend(bits[ue].tolist(), from_ms)
            for packet in offers[ue]:
                left += queue.leaving(packet[0])
                dropped[ue] += 0 if queue.offer(packet) else packet[1]
            left += queue.leaving(from_ms + 20)
        together.extend(from_ms, bits)
        served = together.serve(newly_offered(offers))
        assert served.packets == [packet for packet, _ in left]
        assert served.at_ms == pytest.approx([at_ms for _, at_ms in left], rel=1e-12)
        assert together.bits == [queue.bits for queue in alone]
    assert together.dropped_bits == dropped and dropped[1] and not dropped[2]
