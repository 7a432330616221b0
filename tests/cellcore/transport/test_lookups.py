"""Host names: a slow one holds up nobody else, and one that moves is followed."""

import queue
import signal
import socket
import threading
import time

import pytest
import zmq
from cells import ENDLESS, SMALL, Output, command_of, write_scenario
from namespaces import Network
from processes import PATIENCE_S

from cellcore.host.addresses import Address
from cellcore.protocol.events import Connect, Send
from cellcore.transport import lookups
from cellcore.transport.sockets import Sockets


class Dialler:
    """Real sockets, with a name service that answers only when the test does."""

    def __init__(self, monkeypatch):
        self.answers, self.warnings, self.context = queue.Queue(), [], zmq.Context()
        monkeypatch.setattr(socket, "gethostbyname", self._look_up)
        self.sockets = Sockets(None, lambda: None, lambda reason, _: self.warnings.append(reason))
        self.servers = []

    def _look_up(self, name):
        if (address := self.answers.get()) is None:
            raise socket.gaierror
        return address

    def server(self, host, port="*"):
        self.servers.append(server := self.context.socket(zmq.ROUTER))
        server.linger = 0
        server.bind(f"tcp://{host}:{port}")
        return server, int(server.last_endpoint.rpartition(b":")[2])

    def heard_by(self, server, again=None):
        end = time.monotonic() + PATIENCE_S
        while time.monotonic() < end:
            self.sockets.wait(0)
            list(self.sockets.receive())
            if again:
                self.sockets.send(again)
            if server.poll(10) and (frame := server.recv_multipart()[1]):
                return frame
        raise AssertionError("nothing came")

    def close(self):
        self.sockets.close()
        self.context.destroy(0)
        for _ in range(9):
            self.answers.put(None)


@pytest.fixture
def dialler(monkeypatch):
    made = Dialler(monkeypatch)
    yield made
    made.close()


def test_a_message_waits_for_its_peers_name_and_others_do_not(dialler):
    (enb, enb_port), (relay, relay_port) = dialler.server("127.0.0.1"), dialler.server("127.0.0.1")
    dialler.sockets.connect(Connect("relay", (f"relay.test:{relay_port}",), b"a"))
    dialler.sockets.connect(Connect("enb", (f"127.0.0.1:{enb_port}",), b"a"))
    dialler.sockets.send(Send("relay", b"", b"to the relay"))
    dialler.sockets.send(Send("enb", b"", b"heartbeat"))
    assert dialler.heard_by(enb) == b"heartbeat"
    dialler.answers.put(None)  # as under Compose, before that service is up
    dialler.answers.put("127.0.0.1")
    assert dialler.heard_by(relay) == b"to the relay"


@pytest.mark.parametrize("port", ["enb", "relay"])
def test_a_name_is_looked_up_again_when_its_peer_moves(dialler, port):
    old, number = dialler.server("127.0.0.1")
    new, _ = dialler.server("127.0.0.2", number)
    connect, hello = Connect(port, (f"peer.test:{number}",), b"a"), Send(port, b"", b"hello")
    dialler.sockets.connect(connect)
    dialler.answers.put("127.0.0.1")
    assert dialler.heard_by(old, hello) == b"hello"
    old.close()
    dialler.answers.put("127.0.0.2")
    if port == "relay":  # the eNB announces a relay's return, and nobody its own
        dialler.sockets.connect(connect)
    assert dialler.heard_by(new, hello) == b"hello"


def test_a_message_of_several_frames_is_named(dialler):
    (number,) = dialler.sockets.listen("server", Address("127.0.0.1", 0))
    with dialler.context.socket(zmq.REQ) as client:
        client.connect(f"tcp://127.0.0.1:{number}")
        client.send(b"hello")
        while not list(dialler.sockets.receive()):
            dialler.sockets.wait(PATIENCE_S)
    assert dialler.warnings == ["parts"]


# Runs a command where the only name server is one on loopback that never answers.
DEAF = """
import os, socket, subprocess, sys
subprocess.run(["mount", "--bind", "resolv.conf", "/etc/resolv.conf"], check=True)
server = socket.socket(type=socket.SOCK_DGRAM)
server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
server.bind(("127.0.0.1", 53))
server.set_inheritable(True)
os.execvp(sys.argv[1], sys.argv[1:])
"""


@pytest.fixture
def network(tmp_path):
    made = Network(tmp_path)
    yield made
    made.close()


def test_ues_keep_their_heartbeat_while_a_name_server_is_silent(network, processes, tmp_path):
    network.add_host("main")
    (tmp_path / "resolv.conf").write_text("nameserver 127.0.0.1\noptions timeout:30\n")
    scenario, here = write_scenario(tmp_path, **SMALL | ENDLESS), network.on("main")
    nodes = [processes.start(*here, "enb", scenario, "--no-report")]
    nodes += [processes.start(*here, *command_of(name)) for name in ("x2bus", "relay-1")]
    nodes.append(processes.start(*here, *command_of("relay-2"), "--advertise", "slow.test"))
    nodes.append(processes.start(*here, "python", "-c", DEAF, "ue-agent", "--id", "1-4"))
    out = Output(tmp_path / "out")
    out.next_epoch(lambda result: result["epoch"] >= 2)
    events = set(out.events())
    nodes[0].signal(signal.SIGTERM)
    for node in nodes:
        node.ends(0, timeout=20)
    assert events == {("ue-3", "unreachable"), ("ue-4", "unreachable")}


def test_a_lookup_that_hangs_neither_holds_up_nor_undoes_the_next(monkeypatch):
    began, given_up, rung = threading.Event(), threading.Event(), threading.Semaphore(0)

    def numeric(name):
        if began.is_set():
            return "127.0.0.2"
        began.set()
        given_up.wait(60)
        return "127.0.0.1"

    monkeypatch.setattr(lookups, "numeric", numeric)
    monkeypatch.setattr(lookups, "OVERDUE_S", 0)
    names = lookups.Lookups(rung.release)
    names.ask("x2bus")
    assert began.wait(20)
    names.ask("x2bus")
    assert rung.acquire(timeout=20) and list(names.take()) == [("x2bus", "127.0.0.2")]
    given_up.set()
    assert rung.acquire(timeout=20) and list(names.take()) == []
