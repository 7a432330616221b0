"""Who gets into a cell of real processes, and what a stranger's frames do to it."""

import signal
import stat

import msgpack
import pytest
import zmq
from cells import SMALL, Launched, essence, until
from processes import PATIENCE_S
from zmq.utils.monitor import recv_monitor_message

import relaycell
from cellcore.config.errors import InputError
from cellcore.protocol.codec import MAX_FRAME_BYTES, encode
from cellcore.protocol.messages import Leave, PowerReport
from cellcore.transport.keys import read_key, write_key


@pytest.fixture
def context():
    context = zmq.Context()
    context.linger, context.rcvtimeo = 0, 1000 * PATIENCE_S
    yield context
    context.destroy()


def test_keygen_writes_a_private_key_and_never_replaces_one(cli, tmp_path):
    cli("keygen")
    path = tmp_path / "cell.key"
    key = read_key(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert "cell.key exists" in cli("keygen", code=2).stderr
    path.write_bytes(path.read_text().replace("\n", " \r\n").encode("utf-16"))
    assert read_key(path) == key
    path.write_text("relaycell-key-1 0123")
    with pytest.raises(InputError, match="does not hold one cell key"):
        read_key(path)


def test_a_node_with_a_wrong_key_or_none_is_kept_out_and_told_what_to_check(processes, tmp_path):
    for name in ("cell.key", "other.key"):
        write_key(tmp_path / name)
    cell = Launched(processes, "--key", "cell.key")
    cell.out.signal("ue-1", signal.SIGKILL)
    cell.out.next_epoch(lambda result: not result["ues"][0]["present"])
    for stranger in [cell.start("ue-1"), cell.start("ue-1", "--key", "other.key")]:
        assert "copies of the same key file" in stranger.ends(2).stderr
    assert ("ue-1", "back") not in cell.out.events()
    friend = cell.start("ue-1", "--key", "cell.key")
    cell.out.next_epoch(lambda result: result["ues"][0]["present"])
    cell.stop()
    friend.ends(0)
    assert ("a node", "refused") in cell.out.events()


def test_a_node_with_a_key_stays_out_of_a_cell_without(processes, tmp_path):
    write_key(tmp_path / "cell.key")
    cell = Launched(processes)
    assert "(or both get none)" in cell.start("ue-1", "--key", "cell.key").ends(2).stderr
    cell.stop()


def test_knowing_the_public_key_opens_no_socket(processes, tmp_path, context):
    write_key(tmp_path / "cell.key")
    key, cell = read_key(tmp_path / "cell.key"), Launched(processes, "--key", "cell.key")
    nodes = cell.out.nodes()
    doors = [(zmq.DEALER, nodes[name]["addresses"][0]) for name in ("enb", "relay-1", "relay-2")]
    doors += zip((zmq.PUB, zmq.SUB), nodes["x2bus"]["addresses"], strict=True)

    def handshake(kind, address, pair):
        with context.socket(kind) as client:
            client.curve_publickey, client.curve_secretkey = pair
            client.curve_serverkey = key.public
            events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
            with client.get_monitor_socket(events) as monitor:
                client.connect(f"tcp://{address}")
                event = recv_monitor_message(monitor)["event"]
                client.monitor(None, 0)
                return event

    for door in doors:
        assert handshake(*door, zmq.curve_keypair()) == zmq.EVENT_HANDSHAKE_FAILED_AUTH
        assert handshake(*door, key) == zmq.EVENT_HANDSHAKE_SUCCEEDED
    cell.stop()


@pytest.mark.parametrize("words", [["enb"], ["x2bus"], ["relay-node", "--id", 1]])
def test_listening_beyond_loopback_needs_a_key_or_no_auth(processes, words):
    (line,) = processes.start(*words, "--listen", "0.0.0.0").ends(2).stderr.splitlines()
    assert "give --key FILE" in line and "--no-auth" in line


def test_another_protocol_version_is_refused_with_the_reason(processes, context):
    cell = Launched(processes)
    with context.socket(zmq.DEALER) as node:
        node.connect(f"tcp://{cell.address}")
        node.send(msgpack.packb({"v": 2, "type": "hello", "sender": "ue-1", "new": True}))
        refusal = msgpack.unpackb(node.recv())
    assert "ue-1 speaks protocol version 2 and the eNB version 1" in refusal["reason"]
    until(cell.out.events, "the event")
    cell.stop()
    assert cell.out.events() == [("ue-1", "refused")]


def test_bad_frames_and_borrowed_names_change_nothing(processes, context):
    cell = Launched(processes, node_timeout_s=3)
    nodes = cell.out.nodes()
    with context.socket(zmq.SUB) as x2:
        x2.subscribe(b"")
        x2.connect(f"tcp://{nodes['x2bus']['addresses'][1]}")
        session = msgpack.unpackb(x2.recv())["session"]
    junk = [
        [b"\xc1"],
        [b"two", b"parts"],
        [bytes(MAX_FRAME_BYTES + 1)],
        [msgpack.packb({"v": 1, "type": "bsr", "sender": "ue-1", "power_w": [float("nan")]})],
        [encode(Leave(), sender="relay-1", session=session)],
        [encode(PowerReport(power_w=[9.0]), sender="ue-1", session=session, epoch=1)],
    ]
    with context.socket(zmq.DEALER) as a, context.socket(zmq.DEALER) as b:
        for client, name in ((a, "enb"), (b, "relay-1")):
            client.connect(f"tcp://{nodes[name]['addresses'][0]}")
            for parts in junk:
                client.send_multipart(parts)
        with context.socket(zmq.XPUB) as bus:
            bus.connect(f"tcp://{nodes['x2bus']['addresses'][0]}")
            bus.recv()  # the bus has subscribed
            for parts in junk:
                bus.send_multipart(parts)
            until(
                lambda: sum(r["transport"]["dropped_frames"] for r in cell.out.epochs()) >= 18,
                "the frames to be counted",
            )
    cell.stop()
    assert "enb: warning: dropped a frame (impostor: leave in the name of relay-1" in (
        cell.launcher.stderr
    )
    assert cell.out.events() == []
    last = cell.out.epochs()[-1]
    assert essence(last) == essence(relaycell.simulate(epochs=last["epoch"], **SMALL).to_dict())
