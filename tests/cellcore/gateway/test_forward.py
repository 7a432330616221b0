"""Real programs' traffic through real processes."""

import hashlib
import random
import signal
import socket
from contextlib import closing, suppress
from http.client import HTTPConnection

import psutil
import pytest
from applications import RealTime, cell_files, free_port, udp_socket, web_server
from cells import SMALL, Output, essence, whole, write_scenario
from processes import PATIENCE_S, free_address
from timed import check_books

import relaycell
from cellcore.transport.keys import write_key

FILE = random.Random(0).randbytes(3_000_000)


def http(port, method, body=None):
    with closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)) as connection:
        connection.request(method, "/", body)
        return connection.getresponse().read()


def uploads(port, size):
    return http(port, "POST", FILE[:size]) == hashlib.sha256(FILE[:size]).digest()


@pytest.mark.parametrize("faults", [{}, {"loss": 0.03, "delay_ms": 1}], ids=["clean", "lossy"])
def test_files_keep_their_hash_across_handovers_under_a_key(processes, tmp_path, faults):
    write_key(tmp_path / "cell.key")
    ports, size = [free_port() for _ in range(3)], 100_000 if faults else 400_000
    with web_server(FILE) as target:
        forwards = [f"1:{ports[0]}:localhost:{target}", f"2:{ports[1]}:127.0.0.1:{target}"]
        forwards.append(f"1:{ports[2]}:127.0.0.1:{free_port()}")
        options = [word for forward in forwards for word in ("--forward", forward)]
        cell = RealTime(processes, *options, "--key", "cell.key", live=2, **faults)
        with pytest.raises(ConnectionError):
            http(ports[2], "GET")
        assert http(ports[1], "GET") == FILE
        sent = 0
        while not any(
            before["ues"][0]["relay_queued_bits"] + before["ues"][0]["carried_bits"] > 10_000
            and before["ues"][0]["relay"] != after["ues"][0]["relay"]
            and after["ues"][0]["carried_bits"] > 10_000
            for before, after in zip(cell.out.epochs(), cell.out.epochs()[1:], strict=False)
        ):
            assert uploads(ports[0], size)
            sent += size
        flow = cell.drained(1)
        cell.stop()
    assert flow["dropped_bits"] == 0
    assert 8 * sent * 1500 / 1460 < flow["carried_bits"] < 8 * sent * 1.2
    assert cell.out.epochs()[-1]["flows"][2]["carried_bits"] > 0
    assert "cannot reach the target (Connection refused)" in cell.launcher.stderr


def test_datagrams_arrive_whole_and_in_order_or_are_counted_as_dropped(processes):
    port, datagrams = free_port(), [FILE[n : 2 * n + 100] for n in range(0, 1200, 3)]
    with udp_socket() as target, udp_socket() as client:
        cell = RealTime(processes, "--forward", f"1:{port}:127.0.0.1:{target.getsockname()[1]}/udp")
        client.sendto(b"", ("127.0.0.1", port))
        _, far_end = target.recvfrom(2**16)
        target.sendto(b"reply", far_end)
        assert client.recvfrom(2**16) == (b"reply", ("127.0.0.1", port))
        for index, datagram in enumerate(datagrams):
            client.sendto(datagram, ("127.0.0.1", port))
            if index % 80 == 79:
                cell.out.next_epoch()
        flow = cell.drained(1)
        cell.stop()
        target.setblocking(False)
        arrived = []
        with suppress(BlockingIOError):
            while True:
                arrived.append(target.recv(2**16))
    assert arrived == [datagram for datagram in datagrams if datagram in arrived]
    assert 0 < len(arrived) < len(datagrams)
    assert flow["offered_bits"] == sum(8 * (len(d) + 28) for d in [b"", *datagrams])
    assert flow["carried_bits"] == sum(8 * (len(d) + 28) for d in [b"", *arrived])
    assert flow.get("on_time_share") is None
    assert all(e["ues"][0].get("on_time_packets") is None for e in cell.out.epochs()[-3:])


def test_clients_that_send_too_fast_grow_no_node(processes):
    port = free_port()
    with socket.create_server(("127.0.0.1", 0)) as deaf, udp_socket() as flood:
        forward = f"2:{port}:127.0.0.1:{deaf.getsockname()[1]}"
        cell = RealTime(processes, "--forward", forward, "--forward", f"{forward}/udp")
        nodes = [psutil.Process(cell.out.nodes()[n]["pid"]) for n in ("ue-2", "relay-2")]
        cell.out.next_epoch()
        before, sent = [node.memory_info().rss for node in nodes], 0
        with socket.create_connection(("127.0.0.1", port)) as stream:
            stream.setblocking(False)
            while sent < 300e6:
                with suppress(BlockingIOError):
                    sent += stream.send(FILE)
                sent += flood.sendto(FILE[:20_000], ("127.0.0.1", port))
            cell.out.next_epoch(lambda epoch: epoch["flows"][1]["dropped_bits"] > 8 * 200e6)
            grown = [node.memory_info().rss - rss for node, rss in zip(nodes, before, strict=True)]
        cell.stop()
    assert max(grown) < 15e6


def test_a_stream_outlives_its_relay_and_the_enb(processes):
    port = free_port()
    with socket.create_server(("127.0.0.1", 0)) as server:
        forward = f"2:{port}:127.0.0.1:{server.getsockname()[1]}"
        cell = RealTime(processes, "--forward", forward, node_timeout_s=1.5)
        server.settimeout(PATIENCE_S)
        with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as near:
            near.sendall(FILE[:200_000])
            far, _ = server.accept()
            with far, far.makefile("rb") as arriving:
                far.settimeout(PATIENCE_S)
                assert arriving.read(20_000) == FILE[:20_000]
                cell.out.signal("relay-2", signal.SIGKILL)
                assert arriving.read(180_000) == FILE[20_000:200_000]
                near.sendall(FILE[:200_000])
                near.shutdown(socket.SHUT_WR)
                cell.out.signal("enb", signal.SIGKILL)
                cell.launcher.says("to go on, start: ")
                line = cell.launcher.stderr.split("to go on, start: ")[1].splitlines()[0]
                enb = processes.start(*line.split())
                assert arriving.read() == FILE[:200_000]
    cell.drained(2)
    enb.signal(signal.SIGTERM)
    enb.ends(0)
    cell.launcher.ends(0)
    check_books(cell.out.epochs())


def test_a_host_that_falls_behind_does_not_pass_for_a_bad_radio(processes):
    port = free_port()
    with udp_socket() as target, udp_socket() as client:
        cell = RealTime(
            processes,
            "--forward",
            f"2:{port}:127.0.0.1:{target.getsockname()[1]}/udp",
            node_timeout_s=1,
            give_up_s=60,
        )
        cell.out.signal("enb", signal.SIGSTOP)
        cell.launcher.says("ue-2: waiting for the eNB")
        for _ in range(60):
            client.sendto(bytes(972), ("127.0.0.1", port))
        cell.out.signal("enb", signal.SIGCONT)
        flow = cell.drained(2)
        cell.stop()
    late = cell.out.epochs()[-1]["real_time"]
    assert late["late_dropped_bits"] == flow["dropped_bits"] == 8000 * (60 - 32)
    assert late["late_ms"] > 300
    assert "does not keep up" in cell.launcher.stderr


def test_real_time_takes_its_time_and_changes_no_modelled_result(cli, tmp_path):
    cli("run", write_scenario(tmp_path, **SMALL), "--duration", 1.5, "--real-time", "--no-report")
    epochs = Output(tmp_path / "out").epochs()
    written_s = [
        (tmp_path / "out" / name).stat().st_mtime for name in ("nodes.json", "epochs.jsonl")
    ]
    assert written_s[1] - written_s[0] > 1.5
    assert all(epoch.pop("real_time")["late_dropped_bits"] == 0 for epoch in epochs)
    unpaced = relaycell.simulate(**SMALL, duration_s=1.5).epochs
    assert list(map(essence, epochs)) == [essence(result.to_dict()) for result in unpaced]


def test_nodes_started_by_hand_forward_too(processes, tmp_path):
    address, port = free_address(), free_port()
    with web_server() as target:
        forward = ["--forward", f"2:{port}:127.0.0.1:{target}"]
        nodes = [processes.start("enb", *cell_files(tmp_path), "--listen", address)]
        commands = [["x2bus"], ["relay-node", "--id", 1], ["relay-node", "--id", 2]]
        for words in [*commands, ["ue-agent", "--id", "1-3", *forward]]:
            nodes.append(processes.start(*words, "--enb", address))
        nodes[-1].says("on the air")
        assert uploads(port, 50_000)
    assert whole(Output(tmp_path / "out").next_epoch())
    nodes[0].signal(signal.SIGTERM)
    for node in nodes:
        node.ends(0)


def test_an_enb_that_is_not_in_real_time_refuses_a_ue_that_forwards(processes):
    address = free_address()
    enb = processes.start("enb", "--duration", 1, "--listen", address)
    words = ["--id", 1, "--forward", f"1:{free_port()}:127.0.0.1:9", "--enb", address]
    assert "need an eNB with --real-time" in processes.start("ue-agent", *words).ends(2).stderr
    enb.signal(signal.SIGTERM)
    enb.ends(0)


LIVE = "--real-time --duration 1"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (f"{LIVE} --forward 1:TAKEN:127.0.0.1:9", "Address already in use"),
        (f"{LIVE} --forward 25:FREE:127.0.0.1:9", "the cell has UEs 1 to 24"),
        (f"{LIVE} --forward 1:FREE:127.0.0.1:FREE", "leads back to its own port"),
        (f"{LIVE} --forward 1:FREE:127.0.0.1:9 --forward 2:FREE:127.0.0.1:9", "another --forward"),
        (f"{LIVE} --forward 1:70000:127.0.0.1:9", "ports run from 1 to 65535"),
        (f"{LIVE} --forward FREE:127.0.0.1:9", "give UE:PORT:HOST:PORT"),
        (f"{LIVE} --in-process", "leave --in-process out"),
        ("--duration 1 --forward 1:FREE:127.0.0.1:9", "need --real-time"),
        ("--real-time", "needs air time"),
    ],
)
def test_bad_input_gets_one_line_before_any_node_starts(cli, tmp_path, words, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = words.replace("TAKEN", str(taken.getsockname()[1]))
        (line,) = cli(
            "run", *words.replace("FREE", str(free_port())).split(), code=2
        ).stderr.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()
