"""Working ahead of the wall clock, on a simulated one."""

import signal
from dataclasses import replace
from functools import partial
from itertools import pairwise

import pytest
from applications import free_port
from cells import SMALL, cell_of, essence, results_of
from processes import free_address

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


def test_real_time_changes_nothing_under_a_scheduler(monkeypatch):
    cell = cell_of(**SMALL, duration_s=0.6, scheduler="deadline")
    unpaced = list(map(essence, results_of(cell)))
    monkeypatch.setattr(in_process, "Enb", partial(Enb, real_time=True))
    paced = list(map(essence, results_of(cell)))
    assert [epoch.pop("real_time")["late_ms"] for epoch in paced] == [0] * 6
    assert paced == unpaced


def test_real_packets_are_refused_under_a_scheduler(processes):
    forward = "--forward", f"1:{free_port()}:127.0.0.1:{free_port()}"
    words = "--real-time", "--duration", 1, "--scheduler", "deadline"
    for gate in (forward, ("--tun", 1)):
        run = processes.start("relaycell", "run", *words, *gate).ends(2)
        assert "cannot go with a scheduler" in run.stderr and run.stderr.count("\n") == 1
    enb = processes.start("enb", *words, "--listen", address := free_address())
    ue = processes.start("ue-agent", "--id", 1, *forward, "--enb", address).ends(2)
    assert "cannot go with a scheduler" in ue.stderr
    enb.signal(signal.SIGTERM)
    enb.ends(0)
