"""A plug-in's memory, generator and feedback."""

import random
import threading
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from cells import SMALL, cell_of, essence, results_of
from msgspec import UNSET, structs
from storms import Stormy

import relaycell
from cellcore.protocol.messages import NO_ACK, PLUG_IN, TIMED, EpochStart
from enb.machine import Enb
from relaycell import Allocation, Allocator, CellError
from relaycell.inputs.classes import classes_named

OVERLOADED = SMALL | {"duration_s": 0.8, "cue_rate_kbps": 3000, "buffer_kb": 4}


class Diary(Allocator):
    """Puts all that it is told into its figures. It serves only its first UE."""

    def __init__(self, view):
        super().__init__(view)
        view.memory.setdefault("epochs", []).append(view.epoch)
        self.figures = {"count": len(view.memory["epochs"]), "sum": sum(view.memory["epochs"])}
        self.figures["lot"] = view.rng.random()
        for name in ("carried_bits", "dropped_bits", "delay_mean_ms"):
            for ue, value in zip(view.ue_ids, getattr(view, name), strict=True):
                self.figures[f"{name} {ue}"] = np.nan_to_num(value, nan=-1)

    def allocate(self, turn):
        power_w = turn.ceiling_w(5, 5) * (np.arange(len(self.view.ue_ids)) == 0)[:, None]
        return Allocation(power_w, power_w * turn.power_ratio, figures=self.figures)


@pytest.fixture
def diary():
    with classes_named({"allocator": Diary}) as named:
        yield named


def figures(epochs, name, relay=1):
    return [epoch["relays"][relay - 1]["figures"].get(name) for epoch in epochs]


def formed(cell, seed=0):
    board = Stormy(random.Random(seed), cell)
    board.jitter_s = 0.01
    board.form()
    return board


def test_each_relay_remembers_for_one_run_and_draws_by_seed_and_epoch(diary):
    runs = [list(results_of(cell_of(**SMALL | diary, epochs=3, seed=seed))) for seed in (1, 1, 2)]
    assert all(figures(run, "sum", relay) == [1, 3, 6] for run in runs for relay in (1, 2))
    lots = [figures(run, "lot", 1) + figures(run, "lot", 2) for run in runs]
    assert lots[0] == lots[1] and len({*lots[1], *lots[2]}) == 12
    assert figures(runs[0], "carried_bits 1") == [0] * 3


def test_feedback_is_the_last_epochs_result(diary):
    epochs = list(results_of(cell_of(**OVERLOADED | diary)))
    seen = set()
    for before, epoch in pairwise(epochs):
        for ue, now in zip(before["ues"], epoch["ues"], strict=True):
            packets = sum(ue["delay_counts"])
            ue["delay_mean_ms"] = ue["delay_sum_ms"] / packets if packets else -1
            for name in ("carried_bits", "dropped_bits", "delay_mean_ms"):
                assert figures([epoch], f"{name} {ue['id']}", now["relay"]) == [ue[name]]
                seen.add((name, ue[name] > 0))
    assert len(seen) == 6


@pytest.mark.parametrize("unrecorded", [0, 1, 5])
@pytest.mark.parametrize("settings", [OVERLOADED, SMALL | {"epochs": 8}], ids=["timed", "snapshot"])
def test_epochs_that_a_restarted_enb_repeats_find_the_memory_as_it_was(diary, settings, unrecorded):
    board = formed(cell := cell_of(**settings | diary), unrecorded)
    board.record(6)
    del board.nodes["enb"], board.results[6 - unrecorded :]
    board.play(board.now + 1)
    board.restart("enb")
    board.play(board.now + 1000)
    assert list(map(essence, board.results)) == list(map(essence, results_of(cell)))


def test_a_relay_takes_nothing_into_another_run_of_the_same_cell(diary):
    """The other run's eNB has recorded as many epochs, with other relays."""
    board = formed(cell := cell_of(**SMALL | diary, epochs=5))
    board.record(3)
    del board.nodes["enb"], board.results[3:]
    for epoch in board.results:
        epoch["transport"]["run_id"] = "another"
    board.restart("enb")
    board.play(board.now + 1000)
    assert figures(board.results, "count") == [1, 2, 3, 1, 2]

    board = formed(cell)
    board.record(3)
    board.results.clear()
    board.start(Enb(cell, board.identity()))
    board.play(board.now + 1000)
    assert figures(board.results, "count") == [1, 2, 3, 4, 5]


def test_a_relay_that_was_frozen_goes_on_from_its_last_finished_epoch(diary):
    board = formed(cell_of(**SMALL | diary, epochs=0, epoch_interval_s=0.5, node_timeout_s=1))
    board.record(2)
    board.stall("relay-1", 10)
    board.record(30)
    counts = figures(board.results, "count")
    assert None in counts and counts[-1]
    assert [*filter(None, counts)] == list(range(1, int(counts[-1]) + 1))


def test_an_instance_that_replaces_another_in_an_epoch_starts_from_the_same_memory():
    found = []

    class Restless(Diary):
        def __init__(self, view):
            super().__init__(view)
            if view.relay_id == 1:
                found.append((view.epoch, len(view.ue_ids), self.figures["count"]))

        def allocate(self, turn):
            return replace(super().allocate(turn), settled=len(found) != 2)

    with classes_named({"allocator": Restless}) as named:
        board = formed(cell_of(**SMALL | named, epochs=3, node_timeout_s=1))
        while len(found) < 2:
            board.play(board.now + 0.001)
        del board.nodes["ue-1"]
        board.play(board.now + 1000)
    assert found == [(1, 2, 1), (2, 2, 2), (2, 1, 2), (3, 1, 3)]


def test_memory_that_cannot_be_copied_is_named():
    class Locked(Diary):
        def allocate(self, turn):
            self.view.memory["lock"] = threading.Lock()
            return super().allocate(turn)

    with pytest.raises(CellError, match=r"view\.memory holds something .* cannot copy: .*lock"):
        relaycell.simulate(allocator=Locked, epochs=2, **SMALL)


def starts_to_relays(board, change=lambda start: start):
    starts, carry = [], board.carry

    def watched(sender, receiver, arrival):
        if isinstance(arrival.message, EpochStart):
            starts.append(arrival.message)
            arrival.message = change(arrival.message)
        carry(sender, receiver, arrival)

    board.carry = watched
    board.play(board.now + 1000)
    return starts


def test_only_a_plug_in_is_sent_more_and_never_the_seed(diary):
    plain = starts_to_relays(formed(cell_of(**SMALL)))
    assert plain and all(start.plug_in is start.options is UNSET for start in plain)
    starts = starts_to_relays(formed(cell_of(**SMALL | diary, seed=77)))
    assert starts and all(start.plug_in.seed != 77 for start in starts)


def test_an_old_enb_is_named(diary):
    board = formed(cell_of(**SMALL | diary))
    starts_to_relays(board, lambda start: structs.replace(start, plug_in=UNSET))
    assert "the eNB is too old for view.memory" in board.exits["enb"].reason


def test_an_old_relay_is_sent_nothing_new_and_is_named(diary, monkeypatch):
    monkeypatch.setattr("relay_node.machine.RelayNode.features", (TIMED, NO_ACK))
    monkeypatch.delattr("cellcore.allocation.interface.RelayView.memory")
    board = formed(cell_of(**SMALL | diary))
    starts = starts_to_relays(board)
    assert starts and all(start.plug_in is UNSET for start in starts)
    assert board.exits["enb"].reason.startswith(
        f"relay-1 is too old for a plug-in that reads view.memory (it lacks the feature `{PLUG_IN}`"
    )
