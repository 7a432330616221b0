"""Any IP program through `--tun`. Tests must not share a UE, as its names are the machine's."""

import fcntl
import json
import os
import re
import signal

import psutil
import pytest
from applications import RealTime, free_port
from cells import Output, until, whole, write_scenario
from namespaces import need, run
from walks import CELL, write_walk

from cellcore.config.errors import InputError
from cellcore.gateway.gateway import prepared
from cellcore.gateway.plan import GatewayPlan
from cellcore.gateway.tun import FAR_IP, NAMES, names_of


@pytest.fixture(autouse=True)
def may_make_namespaces():
    need("ip", "ping", "iperf3")
    try:
        with prepared([GatewayPlan(1000 + os.getpid() % 1000, tun=True)]):
            pass
    except InputError as error:
        pytest.skip(str(error))


@pytest.fixture
def ue_1():
    """Those that need this one take turns."""
    with open(__file__) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def left_of(ue):
    return [name for name in names_of(ue) if os.path.lexists(NAMES / name)]


def test_ping_and_iperf3_cross_the_cell_and_its_handovers(ue_1, processes):
    cell = RealTime(processes, "--tun", 1)
    near, far = (("ip", "netns", "exec", name) for name in names_of(1))
    assert " ".join(near) in cell.launcher.stderr
    pings = run(*near, "ping", "-c", "5", "-i", "0.05", "-w", "50", FAR_IP).stdout
    assert min(map(float, re.findall(r"time=([\d.]+)", pings))) > 4  # the return delay
    assert cell.drained(1)["carried_bits"] % (84 * 8) == 0

    server = processes.start(*far, "iperf3", "-s", "-1", "--forceflush")
    until(lambda: "listening" in server.stdout, "iperf3")
    end = json.loads(run(*near, "iperf3", "-c", FAR_IP, "-t", "2", "-J").stdout)["end"]
    server.ends(0)
    assert 10_000 < end["sum_received"]["bytes"] < cell.drained(1)["carried_bits"] / 8

    other = processes.start("relaycell", "run", "--real-time", "--duration", 1, "--tun", 1)
    assert "another run has the namespace" in other.ends(2).stderr
    cell.stop()
    assert left_of(1) == []


def test_two_ues_are_said_to_be_apart_and_outlive_their_devices(processes):
    cell = RealTime(processes, "--tun", 2, "--tun", 3, live=2)
    for ue in (2, 3):
        near, far = names_of(ue)
        assert f"{near} (10.45.0.2) reaches only {far} (10.45.0.1)" in cell.launcher.stderr
    for name in (names_of(2)[0], names_of(3)[1]):
        run("ip", "netns", "exec", name, "ip", "link", "delete", "cell0")
        cell.launcher.says(f"cell0 in {name} is gone")
    assert whole(cell.out.next_epoch())
    cell.stop()
    assert cell.launcher.stderr.count("is gone") == 2
    assert left_of(2) == left_of(3) == []


@pytest.mark.parametrize(("ue", "ending"), [(4, "ctrl-c"), (5, "killed UE"), (6, "all killed")])
def test_nothing_is_left_however_the_run_ends(processes, cli, ue, ending):
    port = free_port()
    words = ["--real-time", "--duration", 0, "--tun", ue, "--forward", f"{ue}:{port}:127.0.0.1:9"]
    launcher = processes.start("relaycell", "run", *words, "--allocator", "greedy", "--no-report")
    launcher.says("on the air")
    assert len(left_of(ue)) == 2
    owner = int((NAMES / names_of(ue)[0]).readlink().parts[2])
    if ending == "all killed":
        os.killpg(launcher.pid, signal.SIGKILL)
        launcher.ends(-signal.SIGKILL)
        until(lambda: not processes.alive(), "the nodes to die")
        cli("run", "--in-process", "--no-report", "--allocator", "greedy")
    else:
        if ending == "killed UE":
            os.kill(owner, signal.SIGKILL)
            launcher.says(f"warning: ue-{ue} ")
        launcher.signal(signal.SIGINT if ending == "ctrl-c" else signal.SIGTERM)
        launcher.ends(0)
    assert left_of(ue) == []
    assert not [
        c for c in psutil.net_connections() if c.laddr.port == port and c.status == "LISTEN"
    ]


def test_without_the_right_it_is_one_line(processes, tmp_path):
    need("setpriv")
    words = ["relaycell", "run", "--real-time", "--duration", 1, "--tun", 7]
    refused = processes.start("setpriv", "--bounding-set", "-sys_admin", *words).ends(2)
    (line,) = refused.stderr.splitlines()
    assert "needs the right to make a network namespace" in line
    assert not (tmp_path / "out").exists()


def test_pings_follow_a_pair_that_switches_modes(ue_1, processes):
    ues, walk = write_walk(processes.cwd, 2, times=200)
    words = [write_scenario(processes.cwd, **CELL), "--ues", ues, "--mobility", walk, "--no-report"]
    cell = processes.start("relaycell", "run", *words, "--real-time", "--tun", 1)
    cell.says("on the air")
    near, out = ("ip", "netns", "exec", names_of(1)[0]), Output(processes.cwd / "out")
    pings = run(*near, "ping", "-c", "100", "-i", "0.02", "-w", "50", FAR_IP).stdout
    assert list(map(int, re.findall(r"icmp_seq=(\d+)", pings))) == list(range(1, 101))
    out.next_epoch()
    cell.signal(signal.SIGTERM)
    cell.ends(0)
    rows = [epoch["ues"][0] for epoch in out.epochs()]
    assert {row["mode"] for row in rows if row["carried_bits"]} == {"direct", "relayed"}
