"""Random schedules of loss, duplication, delay, stalls and crashes, on a simulated clock."""

import random
from functools import cache
from itertools import islice, permutations

import pytest
from cells import cell_of, essence, results_of, whole
from storms import Stormy
from timed import check_books

from cellcore.protocol.events import Shutdown

SCHEDULES = {"snapshot": 400, "timed": 100, "scheduled": 50}
CELL = {"relays": 3, "cues_per_relay": 1, "d2d_pairs_per_relay": 1, "rbs": 4}
# Fast UEs with more traffic than they can send, so that there are handovers and queues.
TIMED = {"duration_s": 0.9, "speed_kmh": 400, "handover_ms": 40, "max_rounds": 3}
TIMED |= {"cue_rate_kbps": 320, "d2d_rate_kbps": 320, "buffer_kb": 4, "signalling_loss": 0.05}
KINDS = {"snapshot": {"epochs": 2}, "timed": TIMED}
WITH_SCHEDULER = KINDS | {"scheduled": TIMED | {"scheduler": "deadline", "duration_s": 0.35}}
NAMES = ["enb", "x2bus", "relay-1", "relay-2", "relay-3", "ue-1", "ue-2", "ue-4", "ue-6"]
HANG_S = 3000


@cache
def lossless(kind, seed, allocator):
    cell = cell_of(seed=seed, allocator=allocator, **CELL, **WITH_SCHEDULER[kind])
    return list(map(essence, results_of(cell)))


def check_traffic(results):
    """The books balance, and a UE that was never lost has offered one packet every 5 ms."""
    check_books(results)
    for result in results:
        lost = {event["node"] for r in results[: result["epoch"] + 1] for event in r["events"]}
        for ue, flow in zip(result["ues"], result["flows"], strict=True):
            assert flow["offered_bits"] <= 320 * result["end_ms"] + 1600
            if ue["present"] and not {ue["name"], "enb"} & lost:
                assert flow["offered_bits"] == pytest.approx(320 * result["end_ms"], abs=1600)


def play(kind, number):
    chance = random.Random(number)
    seed, allocator = chance.randrange(20), chance.choice(["stable-matching"] * 5 + ["coordinated"])
    impairment = {
        "loss": chance.choice([0, 0.03, 0.1, 0.1, 0.25]),
        "duplication": chance.choice([0, 0.2]),
        "delay_ms": chance.choice([0, 2, 30]),
    }
    cell = cell_of(
        seed=seed, allocator=allocator, give_up_s=60, **CELL, **WITH_SCHEDULER[kind], **impairment
    )
    board = Stormy(chance, cell)
    board.form(enb_stall_s=chance.choice([0, 0, 0, 5, 15]))
    faults, gone = [], set()
    for _ in range(chance.choice([0, 0, 1, 2, 4])):
        board.play(
            board.now
            + chance.expovariate(1 / ((30 if kind == "snapshot" else 60) * board.jitter_s))
        )
        name, fault = chance.choice(NAMES), chance.choice(["crash", "restart", "freeze", "stall"])
        if name not in board.nodes or "enb" not in board.nodes:
            continue
        faults.append((name, fault))
        away_s = chance.choice([0.01, 1, 5, 15])
        if fault == "freeze":
            board.thaws[board.nodes[name]] = board.now + away_s
            continue
        if fault == "stall":
            board.stall(name, away_s)
            continue
        del board.nodes[name]
        if fault == "crash":
            gone.add(name)
        else:
            board.play(board.now + away_s)
            board.restart(name)
    board.play(board.now + HANG_S)

    assert not board.nodes, f"hangs after {faults}"
    assert [result["epoch"] for result in board.results] == list(range(1, len(board.results) + 1))
    assert all(step["clean"] for result in board.results for step in result["history"])
    for result in board.results:
        assert all(ue["present"] or not ue["rbs"] for ue in result["ues"])
        assert whole(result) or any(r["events"] for r in board.results[: result["epoch"]])
    if not gone & {"enb", "x2bus"} and not gone >= {"relay-1", "relay-2", "relay-3"}:
        key, end = (
            ("epoch", 2) if kind == "snapshot" else ("end_ms", 1000 * cell.scenario.duration_s)
        )
        assert board.results[-1][key] == end, (faults, board.exits)
    if kind != "snapshot":
        check_traffic(board.results)
    for event in (event for result in board.results for event in result["events"]):
        assert "restarted as" not in event["detail"] or {
            (event["node"], "restart"),
            ("enb", "restart"),
        } & {*faults}
    if {*faults} <= {("enb", "stall"), ("enb", "freeze")}:
        assert not any(result["events"] for result in board.results)
        assert list(map(essence, board.results)) == lossless(kind, seed, allocator)
        assert {end.code for end in board.exits.values()} == {0}, board.exits
    return faults, board.results


@pytest.mark.parametrize(
    ("kind", "first"), [(kind, n) for kind in SCHEDULES for n in range(0, SCHEDULES[kind], 50)]
)
def test_no_schedule_hangs_breaks_a_limit_or_changes_a_result(kind, first):
    played = []
    for number in range(first, first + 50):
        try:
            played.append(play(kind, number))
        except Exception as error:
            error.add_note(f"in schedule {number}")
            raise
    assert sum(not faults for faults, _ in played) > 10
    assert sum(not all(map(whole, results)) for _, results in played) > 4


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("groups", [*permutations(["enb", "x2bus", "relay", "ue"])], ids="-".join)
def test_stopping_in_any_order_leaves_the_finished_epochs_and_nothing_else(kind, groups):
    chance = random.Random(f"{kind} {groups}")
    endless = {"duration_s": 0} if kind == "timed" else {"epochs": 0}
    cell = cell_of(**CELL, **KINDS[kind] | endless)
    board = Stormy(chance, cell)
    board.jitter_s = 0.02
    board.form()
    board.record(1)
    board.play(board.now + chance.random())
    names = chance.sample(sorted(board.nodes), len(board.nodes))
    if chance.random() < 0.7:
        names.sort(key=lambda name: groups.index(name.partition("-")[0]))
    for name in names:
        if name in board.nodes:
            board.post(board.nodes[name], Shutdown())
        board.play(board.now + chance.choice([0, 0.01, 0.3, 1]))
    board.play(board.now + HANG_S)
    assert not board.nodes and board.results
    undisturbed = islice(results_of(cell), len(board.results))
    assert list(map(essence, board.results)) == list(map(essence, undisturbed))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(8))
def test_a_bus_that_freezes_leaves_the_finished_epochs_and_nothing_else(kind, seed):
    endless = {"duration_s": 0} if kind == "timed" else {"epochs": 0}
    board = Stormy(random.Random(seed), cell_of(**CELL, **KINDS[kind] | endless, give_up_s=5))
    board.jitter_s = 0.02
    board.form()
    board.record(1)
    board.play(board.now + board.chance.random())
    board.thaws[board.nodes["x2bus"]] = board.now + 100
    board.play(board.now + 90)
    assert board.exits["enb"].code == 1
    assert board.results and all(map(whole, board.results))
