"""Real packets are booked once and as they fared, whichever node stalls, on a simulated clock."""

import random

import pytest
from cells import SMALL, cell_of
from storms import Stormy
from timed import check_books

from cellcore.protocol.events import Deliver, Offered
from enb.machine import Enb
from ue_agent.live import LiveUe

PACKET_BYTES = 500


class Counting(Stormy):
    arrived = 0

    def deliver(self, node, event):
        instructions = super().deliver(node, event)
        self.arrived += sum(isinstance(each, Deliver) for each in instructions)
        return instructions


@pytest.mark.parametrize("seed", range(24))
def test_a_stream_is_counted_as_it_arrived_though_nodes_stall_and_the_enb_restarts(seed):
    chance = random.Random(seed)
    alone = {"relays": 1, "d2d_pairs_per_relay": 0} if seed % 3 == 0 else {}
    settings = {"duration_s": 0, "epoch_ms": 250, "allocator": "greedy", "node_timeout_s": 0.5}
    board = Counting(chance, cell_of(**SMALL | alone | settings), real_time=True)
    board.jitter_s = 0.02
    board.start(Enb(board.cell, board.identity(), real_time=True))
    board.start(ue := LiveUe(1, board.identity()))
    for name in board.nodes["enb"].names:
        if name not in board.nodes:
            board.restart(name)
    board.record(1)
    offered = 0
    for name in ("ue-1", *chance.choices(["ue-1", "relay-1", "enb"], k=2)):
        board.post(ue, Offered([(b"", PACKET_BYTES, True)] * 20))
        offered += 20
        board.play(board.now + 0.4 * chance.random())
        board.stall(name, seconds := chance.choice([0.3, 0.65, 0.8, 2]))
        board.play(board.now + seconds + chance.random())
    if seed % 2:
        board.post(ue, Offered([(b"", PACKET_BYTES, True)] * 20))
        offered += 20
        board.play(board.now + 0.4 * chance.random())
        board.restart("enb")
    while board.arrived < offered:
        board.record(len(board.results) + 1)
    board.record(len(board.results) + 6)
    check_books(board.results)
    flow = board.results[-1]["flows"][0]
    assert flow["dropped_bits"] == 0
    assert flow["offered_bits"] == flow["carried_bits"] == 8 * PACKET_BYTES * offered
