"""What a relay computes in one turn, timed inside real in-process runs of the default cell.

Computing is the interference from X2, the allocator and the stop rule. It leaves out the UEs' part,
and the building, encoding and checking of messages, which is shown apart.
"""

import time
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import ExitStack
from statistics import median
from typing import Any
from unittest.mock import patch

import clarabel

from benchmarks.measuring import duration, show_faster
from cellcore.allocation.stable_matching import StableMatching
from cellcore.allocation.stop_rule import StopRule
from relay_node import epoch
from relay_node.machine import RelayNode
from relay_node.plug_in import PlugIn
from relaycell import simulate

DRAWS = 30
ALLOCATORS = ("stable-matching", "coordinated", "dual", "centralized")


def spent_per_turn(allocator: str, seed: int) -> dict[str, float]:
    spent: Counter[str] = Counter()
    calls: Counter[str] = Counter()

    def timed(account: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            calls[account] += 1
            start = time.perf_counter_ns()
            try:
                return function(*args)
            finally:
                spent[account] += time.perf_counter_ns() - start

        return call

    def negotiate(*args: Any, whole: Any = StableMatching.negotiate) -> Generator[Any, Any, Any]:
        send, answers = timed("computing", whole(*args).send), None
        try:
            while True:
                answers = yield send(answers)
        except StopIteration as end:
            return end.value

    def solver(*args: Any, make: Any = clarabel.DefaultSolver) -> Any:
        solution = timed("solver", lambda: make(*args).solve())()
        return type("Solved", (), {"solve": lambda _: solution})()

    with ExitStack() as stack:
        for home, name in ((epoch, "make_turn"), (StopRule, "settled"), (PlugIn, "allocate")):
            stack.enter_context(patch.object(home, name, timed("computing", getattr(home, name))))
        stack.enter_context(patch.object(StableMatching, "negotiate", negotiate))
        stack.enter_context(patch.object(RelayNode, "handle", timed("all", RelayNode.handle)))
        stack.enter_context(patch.object(clarabel, "DefaultSolver", solver))
        turns = 3 * simulate(allocator=allocator, seed=seed).to_dict()["rounds"]
    return {
        account: ns / 1e9 / (calls[account] if account == "solver" else turns)
        for account, ns in spent.items()
    }


def main() -> None:
    draws = [
        {name: spent_per_turn(name, seed) for name in ALLOCATORS} for seed in range(1, DRAWS + 1)
    ]

    def typical(allocator: str, account: str) -> float:
        return median(draw[allocator][account] for draw in draws)

    solve_s = typical("centralized", "solver")
    for name in ("stable-matching", "coordinated"):
        what = f"a turn of {name}, beside one P4 solve"
        show_faster(what, typical(name, "computing"), solve_s)
    for name in ("dual", "centralized"):
        print(f"  a turn of {name}: {duration(typical(name, 'computing'))}")
    everything = duration(typical("stable-matching", "all"))
    print(f"  all that a relay does for a turn of stable-matching, messages too: {everything}")
