import random

import pytest

from cellcore.protocol.reliable import ReliableChannel
from cellcore.protocol.traffic import Packet


@pytest.mark.parametrize("seed", range(20))
def test_parcels_come_once_and_in_order_whatever_the_network_does(seed):
    chance, lanes = random.Random(seed), [ReliableChannel(1), ReliableChannel(1)]
    under_way, arrived = [], [[], []]
    for step in range(20_000):
        now = step / 1000
        for end, lane in enumerate(lanes):
            if step < 200:
                lane.put(Packet(step, 0.0, 0.0, 8, False, b""))
            for data in lane.due(now):
                copies = chance.choice([0, 1, 1, 1, 2])
                under_way += [(now + chance.random() / 50, 1 - end, data) for _ in range(copies)]
        for due_at, end, data in under_way:
            arrived[end] += [p.id for p in lanes[end].take(data, now)] if due_at <= now else []
        under_way = [each for each in under_way if each[0] > now]
        if step > 200 and not under_way and all(lane.wake_at > 1e9 for lane in lanes):
            break
    assert arrived == [list(range(200))] * 2
    assert step < 19_999
