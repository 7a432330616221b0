"""No wait is silent or wasteful."""

import signal

import psutil
from cells import SMALL, Output, cell_of, essence, results_of, write_scenario
from processes import free_address

from cellcore.protocol.codec import decode
from relaycell.running.in_process import InProcessNetwork, run_in_process


def test_the_wait_for_the_bus_ends_on_time_though_other_nodes_are_absent_too(processes):
    enb = processes.start("enb", "--listen", free_address(), "--wait", 1).ends(1, timeout=30)
    assert "gave up waiting for the X2 bus (x2bus) after 1 s" in enb.stderr


def test_a_plug_in_that_hangs_in_a_cell_of_one_relay_is_named(processes, tmp_path):
    (tmp_path / "stuck.py").write_text(
        "import threading, relaycell\n"
        "class Stuck(relaycell.Allocator):\n"
        "    def allocate(self, turn):\n"
        "        threading.Event().wait()\n"
    )
    scenario = write_scenario(tmp_path, **SMALL | {"relays": 1, "node_timeout_s": 1})
    run = processes.start("relaycell", "run", scenario, "--allocator", "stuck:Stuck")
    run.says("relay-1: waiting for its allocator, in round 1")
    run.signal(signal.SIGTERM)
    run.ends(0)


def test_in_one_process_the_interval_between_epochs_is_slept(processes, tmp_path):
    scenario = write_scenario(tmp_path, **SMALL, epochs=0, epoch_interval_s=0.5)
    run = processes.start("relaycell", "run", scenario, "--in-process", "--no-report")
    out, process = Output(tmp_path / "out"), psutil.Process(run.pid)
    out.next_epoch()
    before = sum(process.cpu_times()[:2])
    out.next_epoch(lambda epoch: epoch["epoch"] >= 5)
    assert sum(process.cpu_times()[:2]) - before < 0.7
    run.signal(signal.SIGTERM)
    run.ends(0)


class Counting(InProcessNetwork):
    def __init__(self):
        super().__init__()
        self.kinds = []

    def carry(self, sender, receiver, arrival):
        self.kinds.append(decode(arrival.frame).type)
        super().carry(sender, receiver, arrival)


def test_a_long_interval_is_not_filled_with_heartbeats():
    board = Counting()
    list(run_in_process(cell_of(**SMALL, epochs=2, epoch_interval_s=3600), board=board))
    assert board.kinds.count("hello") < 20


def test_an_ack_wakes_no_ue_and_is_counted_all_the_same():
    cell, quiet, traced = cell_of(**SMALL), Counting(), Counting()
    list(run_in_process(cell, board=quiet))
    said = [
        s.value for _, s in run_in_process(cell, True, traced) if getattr(s, "kind", 0) == "result"
    ]
    result = next(results_of(cell))
    assert essence(said[0].stored()) == essence(result)
    assert quiet.kinds.count("ack") == 0
    assert traced.kinds.count("ack") == result["messages"]["ack"]["count"] > 0
