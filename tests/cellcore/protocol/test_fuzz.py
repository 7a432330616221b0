"""No frame crashes the decoder or a node, or gets a broken limit into an allocation."""

import math
import random
import re
from functools import cache

import msgpack
import pytest
from cells import SMALL, cell_of, essence, results_of
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcore.protocol.codec import MAX_FRAME_BYTES, BadFrame, decode, encode
from cellcore.protocol.events import Arrival, Notice, Output
from relaycell.running.in_process import InProcessNetwork, populate

CELL = cell_of(**SMALL)


class Tampered(InProcessNetwork):
    """Sends what `forge` makes of each frame ahead of that frame."""

    def __init__(self, forge):
        super().__init__()
        self._forge = forge
        populate(self, CELL, False, [])
        said = [said for _, said in self.run(until_s=1000)]
        self.results = [
            s.value.stored() for s in said if isinstance(s, Output) and s.kind == "result"
        ]
        self.logged = [s.text for s in said if isinstance(s, Notice) and "dropped" in s.text]

    def carry(self, sender, receiver, arrival):
        if (frame := self._forge(msgpack.unpackb(arrival.frame))) is not None:
            frame = frame if isinstance(frame, bytes) else msgpack.packb(frame)
            super().carry(sender, receiver, Arrival(arrival.port, arrival.link, frame))
        super().carry(sender, receiver, arrival)


@cache
def real_messages():
    seen = {}
    Tampered(lambda fields: seen.update({fields["type"]: fields}))
    return list(seen.values())


LEAVES = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=5)
    | st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=4))
)
VALUES = st.recursive(
    LEAVES, lambda v: st.lists(v, max_size=3) | st.dictionaries(st.text() | st.integers(0, 9), v)
)


def numbers_in(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in numbers_in(item)]
    return [value] if isinstance(value, float) else []


def refused_or_sound(frame):
    try:
        message = decode(frame)
    except BadFrame as fault:
        return len(str(fault)) <= 200 and str(fault).isprintable()
    finite = all(map(math.isfinite, numbers_in(msgpack.unpackb(encode(message)))))
    return finite and decode(encode(message)) == message


@settings(max_examples=300)
@given(st.binary(max_size=200))
def test_random_bytes(frame):
    assert refused_or_sound(frame)


@settings(max_examples=200)
@given(st.data())
def test_real_messages_with_a_field_replaced(data):
    fields = data.draw(st.sampled_from(real_messages()))
    key = data.draw(st.sampled_from([*fields, "extra"]))
    assert refused_or_sound(msgpack.packb(fields | {key: data.draw(VALUES)}))


def test_real_frames_with_bytes_changed_or_cut_off():
    chance = random.Random(0)
    for _ in range(10_000):
        frame = bytearray(msgpack.packb(chance.choice(real_messages())))
        frame[chance.randrange(len(frame))] = chance.randrange(256)
        assert refused_or_sound(bytes(frame[: chance.choice([None, chance.randrange(len(frame))])]))


@pytest.mark.parametrize(
    "frame", [b"\x91" * 10**5, b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff"]
)
def test_deep_and_boastful_frames(frame):
    with pytest.raises(BadFrame, match="not msgpack"):
        decode(frame)


def on(kind, **changes):
    def forge(fields):
        if fields["type"] == kind:
            return fields | {key: change(fields[key]) for key, change in changes.items()}

    return forge


FORGERIES = {
    "not msgpack": (lambda fields: b"\xc1", "malformed"),
    "oversized": (lambda f: bytes(MAX_FRAME_BYTES + 1) if f["type"] == "sr" else None, "oversized"),
    "wrong type": (on("sr", quota=str), "malformed"),
    "wrong shape": (on("utilities", utility=lambda row: row[1:]), "malformed"),
    "repeated RB": (on("sr", preferences=lambda rbs: rbs[:1] * 2), "malformed"),
    "NaN power": (on("bsr", power_w=lambda w: [math.nan] * len(w)), "malformed"),
    "negative power": (on("bsr", power_w=lambda w: [-1.0] * len(w)), "malformed"),
    "power above the ceiling": (on("bsr", power_w=lambda w: [9.0] * len(w)), "above ceiling"),
    "NaN gain": (on("epoch", ues_to_me=lambda data: b"\xff" * len(data)), "malformed"),
    "too few gains": (on("epoch", ues_to_me=lambda data: data[8:]), "malformed"),
    "old epoch": (on("bsr", epoch=lambda e: 0, power_w=lambda w: [0.0] * len(w)), "stale"),
    "old session": (on("x2-update", session=lambda s: b"old", settled=lambda s: True), "stale"),
    "another UE's name": (on("sr", sender=lambda s: "ue-2" if s == "ue-1" else "ue-1"), "impostor"),
    "another relay's name": (
        on("report", sender=lambda s: "relay-2" if s == "relay-1" else "relay-1"),
        "impostor",
    ),
    "another relay's UEs": (
        on("x2-update", allocation=lambda a: a | {"ues": [5 - ue for ue in a["ues"]]}),
        "malformed",
    ),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_a_bad_frame_is_counted_logged_once_and_changes_nothing(name):
    forge, kind = FORGERIES[name]
    board = Tampered(forge)
    (result,) = board.results
    assert essence(result) == essence(next(results_of(CELL)))
    assert any(kind in text for text in board.logged)
    assert len(board.logged) <= 8
    if name not in ("wrong shape",):  # a UE's count reaches the eNB with its next heartbeat
        assert result["transport"]["dropped_frames"] > 0


def test_well_formed_nonsense_crashes_no_node():
    """Any node may be sent any type of message, with any field taken from a list of extremes."""
    extremes = [0, 1, 2, 63, 274, 500, 2**62, 0.0, 1e-300, 1e30, [], [0], [64], [0.0], b"", "enb"]
    for seed in range(150):
        chance = random.Random(seed)

        def forge(fields, chance=chance):
            if chance.random() < 0.05:
                header = {key: fields[key] for key in ("sender", "session", "epoch", "ref")}
                other = chance.choice(real_messages()) | header
                forged = chance.choice([fields, fields, other])
                return forged | {chance.choice(list(forged)[2:]): chance.choice(extremes)}

        for result in Tampered(forge).results:
            assert all(map(math.isfinite, numbers_in(result))), seed


@pytest.mark.parametrize("kind", ["srs", "receipt"])
def test_a_frame_under_an_unknown_routing_id_is_logged(kind):
    class Misrouted(Tampered):
        def carry(self, sender, receiver, arrival):
            fields = msgpack.unpackb(arrival.frame)
            if fields["type"] == kind and arrival.port == "server":
                frame = msgpack.packb(fields | {"session": b""})
                InProcessNetwork.carry(self, sender, receiver, Arrival("server", b"guess", frame))
            InProcessNetwork.carry(self, sender, receiver, arrival)

    assert any(f"unknown routing id: {kind} from ue-" in text for text in Misrouted(None).logged)


def test_each_new_reason_is_logged_once_with_the_name_of_its_field():
    def forge(fields):
        changes = {"sr": {"quota": "1"}, "bsr": {"power_w": [-1.0]}, "srs": {"rate": 1}}
        return fields | changes[fields["type"]] if fields["type"] in changes else None

    logged = Tampered(forge).logged
    assert len(logged) == 3 * CELL.channel.relays
    for words in ("sr: .*`quota`", r"bsr: .*`power_w\[0\]`", "srs: .*unknown field `rate`"):
        assert sum(bool(re.search(words, text)) for text in logged) == CELL.channel.relays
