"""A scheduler's options and generator, and its state across runs."""

import random

import numpy as np
import pytest
from cells import SMALL, cell_of, essence, results_of
from storms import Stormy

import relaycell
from relaycell.inputs.classes import classes_named

CELL = SMALL | {"duration_s": 0.5, "traffic": "saturated"}
LOTTERY = """\
import relaycell

class Lottery(relaycell.Scheduler):
    def schedule(self, subframe):
        ues, rbs = subframe.bits.shape
        return subframe.view.rng.integers(subframe.view.options["low"], ues, rbs)
"""


class Hoarder(relaycell.Scheduler):
    """Holds on to its first view. From 300 ms on, it leaves some RBs silent."""

    view = None

    def schedule(self, subframe):
        self.view = self.view or subframe.view
        ues, rbs = subframe.bits.shape
        used = self.view.options["rbs"] if subframe.time_ms >= 300 else rbs
        return np.where(np.arange(rbs) < used, self.view.rng.integers(ues, size=rbs), -1)


@pytest.fixture
def cell():
    with classes_named({"scheduler": Hoarder}) as named:
        yield cell_of(**CELL | named, scheduler_options={"rbs": 2})


def after_a_restart(cell, run_id=None):
    board = Stormy(random.Random(1), cell)
    board.jitter_s = 0.001
    board.form()
    board.record(4)
    del board.nodes["enb"], board.results[2:]
    for epoch in board.results:
        epoch["transport"]["run_id"] = run_id or epoch["transport"]["run_id"]
    board.restart("enb")
    board.play(board.now + 1000)
    return list(map(essence, board.results))


def test_options_reach_the_class_and_an_unread_one_is_named():
    with pytest.warns(UserWarning, match="the scheduler never read the option 'x'$"):
        result = relaycell.simulate(scheduler=Hoarder, scheduler_options={"rbs": 2, "x": 1}, **CELL)
    assert [relay["rb_use"] for relay in result.to_dict()["relays"]] == [[1, 1, 0, 0, 0]] * 2


def test_a_repeated_epoch_draws_the_same_and_another_run_starts_afresh(cell):
    undisturbed = list(map(essence, results_of(cell)))
    assert after_a_restart(cell) == undisturbed
    assert after_a_restart(cell, "another")[2] != undisturbed[2]


def test_the_generator_follows_the_seed_the_relay_and_the_epoch():
    lots = {}

    class Peeking(Hoarder):
        def schedule(self, subframe):
            if subframe.time_ms in (50, 150):
                lots.setdefault(seed, []).append(subframe.view.rng.bit_generator.seed_seq.entropy)
            return np.zeros(subframe.bits.shape[1])

    for seed in (1, 2):
        relaycell.simulate(scheduler=Peeking, seed=seed, **CELL | {"duration_s": 0.2})
    assert len({np.random.default_rng(key).random() for key in lots[1] + lots[2]}) == 8


def test_a_sweep_takes_the_class():
    rows = relaycell.sweep(
        {"scheduler_options.rbs": [0, 5]}, scheduler=Hoarder, draws=2, jobs=2, **CELL
    )
    assert rows[0]["carried_bps"] < 0.7 * rows[1]["carried_bps"]


def test_check_tries_a_scheduler(cli, tmp_path):
    (tmp_path / "mine.py").write_text(LOTTERY)
    done = cli("check", "mine:Lottery", "--option", "low=-1")
    assert "ok     as processes\n" in done.stdout and not done.stderr
