"""The floor of a whole run: the same imports, and 29 forked processes that connect and exit."""

import os
from importlib import import_module

import zmq

MEMBERS = 28


def enb(pipe: int) -> None:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as server:
        os.write(pipe, b"%d" % server.bind_to_random_port("tcp://127.0.0.1"))
        for link in [server.recv_multipart()[0] for _ in range(MEMBERS)]:
            server.send_multipart([link, b"stop"])


def member(port: int) -> None:
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.connect(f"tcp://127.0.0.1:{port}")
        socket.send(b"hello")
        socket.recv()


def main() -> None:
    for module in ("main", "run"):
        import_module(f"relaycell.commands.{module}")
    reader, writer = os.pipe()
    if not os.fork():
        enb(writer)
        os._exit(0)
    port = int(os.read(reader, 5))
    for _ in range(MEMBERS):
        if not os.fork():
            member(port)
            os._exit(0)
    for _ in range(MEMBERS + 1):
        os.wait()


if __name__ == "__main__":
    main()
