"""Working ahead of the wall clock, on a simulated one."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import pytest
from cells import cell_of

from cellcore.allocation.stable_matching import StableMatching
from cellcore.protocol.events import Output
from enb.machine import Enb
from relaycell.running import in_process


class Uneven(StableMatching):
    """Takes 4 rounds in an epoch that begins in an odd second, and 20 in any other."""

    def negotiate(self, turn):
        allocation = yield from super().negotiate(turn)
        rounds = 4 if self.view.time_ms // 1000 % 2 else 20
        return replace(allocation, settled=turn.round >= rounds)


class Slow(in_process.InProcessNetwork):
    """A turn of Algorithm 3 takes 22 ms of air time, and here six messages."""

    def __init__(self, slowness):
        super().__init__()
        self.delay_s = slowness * 0.022 / 6

    def carry(self, sender, receiver, arrival):
        self.post(receiver, arrival, self.delay_s)


@pytest.mark.parametrize(("slowness", "keeps_up"), [(0.35, True), (1.5, False)])
def test_a_long_epoch_after_a_short_one_is_late_only_on_a_slow_host(
    monkeypatch, slowness, keeps_up
):
    monkeypatch.setattr(in_process, "Enb", partial(Enb, real_time=True))
    cell = cell_of(duration_s=4, allocator=f"{__name__}:Uneven")
    news = in_process.run_in_process(cell, board=Slow(slowness))
    epochs = [said.value for _, said in news if isinstance(said, Output) and said.kind == "result"]
    lengths_ms = [epoch.end_ms - epoch.start_ms for epoch in epochs]
    assert any(a < 300 and b > 1000 for a, b in pairwise(lengths_ms))
    assert (epochs[-1].real_time.late_ms == 0) == keeps_up
