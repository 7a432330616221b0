"""A plug-in that is given as a class, which no other process could import."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor

import pytest
from cells import SMALL

import relaycell
from cellcore.config.plug_ins import lent_class
from relaycell import Allocation, Allocator, CellError, InputError
from relaycell.inputs.classes import classes_named, portable


def marked(mark):
    class Marked(Allocator):
        def allocate(self, turn):
            zero = 0 * turn.hop1_sinr_per_w
            return Allocation(zero, zero, figures={"mark": 1 / mark})

    return Marked


def mark_of(result):
    return result.to_dict()["relays"][0]["figures"]["mark"]


def test_simulate_takes_the_class_that_it_is_given_and_then_lets_go_of_it():
    first, second = (relaycell.simulate(allocator=marked(mark), **SMALL) for mark in (1, 2))
    assert (mark_of(first), mark_of(second)) == (1, 0.5)
    name = first.to_dict()["allocator"]
    assert name == second.to_dict()["allocator"] == f"{__name__}:marked.Marked"
    assert lent_class(name) is None


def test_a_wrong_class_or_an_instance_is_named():
    with pytest.raises(CellError, match=r"ZeroDivisionError \(test_classes.py, line"):
        relaycell.simulate(allocator=marked(0), **SMALL)
    with pytest.raises(InputError, match=r"'builtins:dict' is not a subclass of relaycell\.Alloc"):
        relaycell.simulate(allocator=dict)
    with pytest.raises(InputError, match="give the class Marked itself"):
        relaycell.simulate(allocator=marked(1)(None))


def test_classes_of_one_name_are_told_apart():
    one, other = marked(1), marked(2)
    with classes_named({"allocator": (one, "dual", other, one), "rbs": [3]}) as named:
        name = f"{__name__}:marked.Marked"
        assert named == {"allocator": [name, "dual", f"{name}_2", name], "rbs": [3]}
        assert mark_of(relaycell.simulate(allocator=f"{name}_2", **SMALL)) == 0.5


def test_a_spawned_process_gets_the_class():
    with (
        classes_named({"allocator": marked(4)}) as named,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        there = pool.submit(portable(eval, named.values()), f"""(
            __import__("relaycell").simulate(**{named | SMALL}).to_dict()["relays"][0]["figures"]
        )""")  # fmt: skip
        assert there.result() == {"mark": 0.25}


def test_a_class_that_cannot_travel_is_refused_with_the_cause():
    with (
        classes_named({"allocator": marked(threading.Lock())}) as named,
        pytest.raises(InputError, match=r"cannot be sent to the workers \(TypeError: .*lock"),
    ):
        portable(print, named.values())
