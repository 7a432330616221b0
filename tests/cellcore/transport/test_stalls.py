"""A node's main thread stalls while its peers dial again under the routing ids that they had."""

import pytest
import zmq
from cells import SMALL, SMALL_MEMBERS, ByHand, Launched, essence, until, whole
from stalls import Stalls, until_dialled

import relaycell
from cellcore.host.addresses import Address
from cellcore.transport.keys import read_key, write_key
from cellcore.transport.sockets import Sockets


@pytest.fixture
def stalls(tmp_path, monkeypatch):
    return Stalls(tmp_path, monkeypatch)


def test_an_enb_that_stalls_before_any_node_has_joined_serves_them_all(processes, stalls):
    cell = ByHand(processes).start("enb")
    enb = cell.nodes["enb"]
    enb.says("listening on")
    with stalls.of(enb.pid):
        cell.start(*SMALL_MEMBERS)
        until_dialled(enb.pid, 2 * len(SMALL_MEMBERS))
    cell.ends(0)
    (result,) = cell.out.epochs()
    assert result["events"] == []
    assert essence(result) == essence(relaycell.simulate(**SMALL).to_dict())
    assert "dropped a frame" not in enb.stderr


def test_every_node_stalls_in_turn_and_only_silent_ones_count_as_lost(processes, stalls):
    cell = Launched(processes, node_timeout_s=1.5)
    pids = {name: node["pid"] for name, node in cell.out.nodes().items()}
    with stalls.of(pids["enb"]):
        until_dialled(pids["enb"], 3 * len(SMALL_MEMBERS))
    expected = []
    for name in ("x2bus", "relay-1", "ue-2"):
        cell.out.next_epoch(whole)
        with stalls.of(pids[name]):
            cell.launcher.says(f"{name} lost")
        expected += [(name, "lost"), (name, "back")]
        until(lambda name=name: (name, "back") in cell.out.events(), f"{name} to be back")
    cell.out.next_epoch(lambda result: all(ue["rbs"] for ue in result["ues"]))
    cell.stop()
    assert cell.out.events() == expected
    for false_word in ("restarted", "impostor", "routing id"):
        assert false_word not in cell.launcher.stderr


@pytest.mark.parametrize("keyed", [False, True])
@pytest.mark.parametrize("link", [b"ticket", b"t\xff\x00\xfe"])
def test_a_replaced_connection_is_not_taken_for_a_node_without_an_id(tmp_path, keyed, link):
    """The eNB and the relays listen with these sockets. A node that sets no id is still heard, so
    that the eNB can admit it, and a relay can tell it what its id should be."""
    write_key(tmp_path / "cell.key")
    key = read_key(tmp_path / "cell.key") if keyed else None
    server, heard = Sockets(key, lambda: None, print), {}
    (port,) = server.listen("server", Address("127.0.0.1", 0))

    def dial(routing_id, frame):
        with zmq.Context() as own, own.socket(zmq.DEALER) as client:  # it lingers until sent
            if routing_id:
                client.routing_id = routing_id
            if key:
                client.curve_publickey, client.curve_secretkey = key
                client.curve_serverkey = key.public
            client.connect(f"tcp://127.0.0.1:{port}")
            client.send(frame)

    def all_heard():
        server.wait(0)
        heard.update({arrival.frame: arrival.link for arrival in server.receive()})
        return heard.keys() >= {b"new", b"no id"}

    try:
        for routing_id, frame in ((link, b"old"), (link, b"new"), (b"", b"no id")):
            dial(routing_id, frame)
        until(all_heard, "the frames")
    finally:
        server.close()
    assert heard.pop(b"no id")[0] == 0
    assert set(heard.values()) == {link}
