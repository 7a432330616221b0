"""Says so when a run takes long. Nothing is cut short, as a slow run and a hung one look alike."""

import sys
import threading
import traceback
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from cellcore.config.settings import Scenario
from cellcore.host.command import say

PATIENCE_S = 15.0  # each later word comes after twice the wait of the one before


@contextmanager
def watched(scenario: Scenario, sources: Collection[Path | None]) -> Iterator[None]:
    """The thread has ended when the block has, so the process may fork between runs."""
    runner, ended = threading.get_ident(), threading.Event()

    name = " with ".join(filter(None, (scenario.allocator, scenario.scheduler)))

    def watch() -> None:
        waited_s, due_s = 0.0, PATIENCE_S
        while not ended.wait(due_s - waited_s):
            waited_s, due_s = due_s, 2 * due_s
            say(
                f"relaycell: still waiting for {name} on seed {scenario.seed}, "
                f"after {waited_s:g} s{_place(runner, sources)}"
            )

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


def _place(thread: int, sources: Collection[Path | None]) -> str:
    """The innermost line of those files that the thread is on."""
    for frame, line in traceback.walk_stack(sys._current_frames()[thread]):
        if (file := Path(frame.f_code.co_filename)) in sources:
            return f"; it is in {file.name}, line {line}"
    return ""
