"""Processes that pass a default cell's messages and compute nothing: a round's floor.

Run as `python -m benchmarks.ping SIZES`, with the bytes of each type of message as JSON. It prints
the seconds of one round.
"""

import json
import multiprocessing
import sys
import time
from typing import Any

import zmq

RELAYS, UES, ROUNDS, WARM_UP = 3, 8, 300, 20
ANY_PORT = "tcp://127.0.0.1:*"


def bus(addresses: Any) -> None:
    context = zmq.Context()
    inlet, outlet = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
    inlet.bind(ANY_PORT)
    outlet.bind(ANY_PORT)
    addresses.put((inlet.last_endpoint, outlet.last_endpoint))
    zmq.proxy(inlet, outlet)


def ue(address: bytes, frames: dict[str, bytes]) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.connect(address.decode())
    socket.send(b"here")
    while True:
        socket.recv()
        socket.send(frames["sr"])
        socket.recv()
        socket.send(frames["bsr"])
        socket.recv()


def relay(
    me: int, x2: tuple[bytes, bytes], frames: dict[str, bytes], queue: Any, all_up: Any
) -> None:
    context = zmq.Context()
    server, publisher, subscriber = map(context.socket, (zmq.ROUTER, zmq.PUB, zmq.SUB))
    server.bind(ANY_PORT)
    queue.put(server.last_endpoint)
    publisher.connect(x2[0].decode())
    subscriber.connect(x2[1].decode())
    subscriber.subscribe(b"")
    links = [server.recv_multipart()[0] for _ in range(UES)]
    while not (subscriber.poll(10) and subscriber.recv() == bytes([me])):
        publisher.send(bytes([me]))
    all_up.wait()

    def send_all(kind: str) -> None:
        for link in links:
            server.send_multipart([link, frames[kind]])

    for round_ in range(WARM_UP + ROUNDS):
        if round_ == WARM_UP:
            start = time.perf_counter()
        for mover in range(RELAYS):
            if mover == me:
                for kind in ("utilities", "sg"):
                    send_all(kind)
                    for _ in links:
                        server.recv_multipart()
                publisher.send(frames["x2-update"])
                send_all("ack")
            while len(subscriber.recv()) == 1:  # a late probe
                pass
    queue.put((time.perf_counter() - start) / ROUNDS)
    all_up.wait()


def main() -> None:
    frames = {kind: bytes(size) for kind, size in json.loads(sys.argv[1]).items()}
    fork = multiprocessing.get_context("fork")
    queue, all_up = fork.SimpleQueue(), fork.Barrier(RELAYS)

    def start(*call: Any) -> None:
        fork.Process(target=call[0], args=call[1:], daemon=True).start()

    start(bus, queue)
    x2 = queue.get()
    for me in range(RELAYS):
        start(relay, me, x2, frames, queue, all_up)
        address = queue.get()
        for _ in range(UES):
            start(ue, address, frames)
    print(max(queue.get() for _ in range(RELAYS)))


if __name__ == "__main__":
    main()
