"""What programs, the books and the user are told when real traffic does not simply cross."""

import re
import signal
import socket
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection

import pytest
from applications import RealTime, free_port, udp_socket, web_server
from processes import PATIENCE_S

SENT = bytes(range(256)) * 600


@contextmanager
def stream_through_ue_2(processes, **settings):
    """The cell, and the stream's near and far sockets."""
    port = free_port()
    with ExitStack() as opened:
        server = opened.enter_context(socket.create_server(("127.0.0.1", 0)))
        server.settimeout(PATIENCE_S)
        forward = f"2:{port}:127.0.0.1:{server.getsockname()[1]}"
        cell = RealTime(processes, "--forward", forward, **settings)
        near = opened.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE_S))
        far = opened.enter_context(server.accept()[0])
        far.settimeout(PATIENCE_S)
        yield cell, near, far


def read(end, size):
    data = b""
    while len(data) < size and (more := end.recv(size - len(data))):
        data += more
    return data


def test_a_killed_ue_resets_both_ends_of_its_streams(processes):
    with stream_through_ue_2(processes) as (cell, near, far):
        near.sendall(b"half of an upload")
        far.sendall(b"half of a download")
        assert (read(far, 4), read(near, 4)) == (b"half", b"half")
        cell.out.signal("ue-2", signal.SIGKILL)
        for end in (far, near):
            with pytest.raises(ConnectionResetError):
                read(end, 1000)
    cell.stop()


def test_a_frozen_ue_drops_no_bit_of_a_stream_that_arrives_whole(processes):
    with stream_through_ue_2(processes, node_timeout_s=1.5) as (cell, near, far):
        near.sendall(SENT)
        near.shutdown(socket.SHUT_WR)
        cell.out.next_epoch(lambda epoch: epoch["ues"][1]["queued_bits"] > 100_000)
        cell.out.signal("ue-2", signal.SIGSTOP)
        cell.out.next_epoch(lambda epoch: not epoch["ues"][1]["present"])
        cell.out.signal("ue-2", signal.SIGCONT)
        assert read(far, len(SENT) + 1) == SENT
        cell.out.next_epoch(lambda epoch: epoch["ues"][1]["present"])
        flow = cell.drained(2)
        rows = [epoch["ues"][1] for epoch in cell.out.epochs()]
    cell.stop()
    assert flow["dropped_bits"] == 0
    segments = sum(sum(row["delay_counts"]) for row in rows)
    assert flow["offered_bits"] == flow["carried_bits"] == 8 * (len(SENT) + 40 * segments)
    assert "unshaped" not in cell.launcher.stderr


def test_a_datagram_that_fits_in_no_queue_and_a_download_are_each_explained_once(processes):
    port = free_port()
    with web_server(SENT) as target, udp_socket() as client:
        forward = f"2:{port}:127.0.0.1:{target}"
        cell = RealTime(processes, "--forward", forward, "--forward", f"{forward}/udp", buffer_kb=2)
        for size in (1972, 1973, 3000):
            client.sendto(bytes(size), ("127.0.0.1", port))
        assert cell.drained(2)["dropped_bits"] == 8 * (2001 + 3028)
        with closing(HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)) as connection:
            connection.request("GET", "/")
            assert connection.getresponse().read() == SENT
        cell.stop()
    (large,) = [line for line in cell.launcher.stderr.splitlines() if "buffer_kb" in line]
    assert "ue-2: warning: a packet of 2,001 bytes" in large and "buffer_kb = 2" in large
    (replies,) = [line for line in cell.launcher.stderr.splitlines() if "unshaped" in line]
    assert re.match("ue-2: warning: 9[56] % of its real traffic was replies", replies)
