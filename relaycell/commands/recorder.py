"""Puts what a cell records into the output folder, and what it says on the terminal."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from cellcore.config.errors import CellError
from cellcore.config.settings import Scenario
from cellcore.host.streams import say
from cellcore.protocol.events import Notice, Output
from cellcore.scoring.result import Epoch
from cellcore.transport.serve import announce
from relaycell.commands.terminal import epoch_line, print_result
from relaycell.inputs import notes
from relaycell.phrases import counted, node_names, short_of_end
from relaycell.results.atomic import write_atomically
from relaycell.results.cautions import Cautions
from relaycell.results.folder import Folder
from relaycell.results.run import was_cut_short
from relaycell.results.setbacks import Setbacks
from relaycell.results.totals import RunTotals

EVERY_EPOCH_UP_TO = 20  # later ones, and all of a timed run, get at most one line a second
LARGE_BYTES = 10**9


class Recorder:
    """It keeps only the last epoch and a few counts, however long the run."""

    def __init__(
        self, name: str, folder: Folder, scenario: Scenario, simulated_clock: bool
    ) -> None:
        self.last: Epoch | None = None
        self.failure: CellError | None = None  # the first write that failed
        self._name, self._folder, self._scenario = name, folder, scenario
        self._simulated_clock = simulated_clock
        self._totals: Counter[str] = Counter()
        self._air = RunTotals()
        self._lost: dict[str, None] = {}
        self._cautions = Cautions(scenario)
        self._setbacks = Setbacks()
        self._said_at = -math.inf
        self._may_advise = scenario.record == "full"
        notes.listen(lambda text: say(f"{name}: {text}"))
        if folder.moved_to is not None:
            say(f"{name}: moved the earlier run in {folder.path} to {folder.moved_to}")

    def history(self) -> Iterator[Epoch]:
        """The epochs of the run that is resumed, oldest first. Read them once, and to the end."""
        for result in self._folder.recorded() if self._folder.resumed else ():
            self._tally(result)
            yield result
        if self.last is not None:
            self._folder.show_last(self.last)

    def hear(self, node: str, said: Notice | Output) -> None:
        if isinstance(said, Notice):
            announce(node, said)
        elif self.failure is None:  # or the record would have a gap
            try:
                self._record(said)
            except OSError as error:
                raise self._failed(f"to {self._folder.path}", error) from None

    def finish(self, report: bool) -> None:
        """Complete the folder, and show the last epoch and what went wrong in any. A write that
        fails is left in `failure`."""
        try:
            self._folder.finish()
        except OSError as error:
            self._failed(f"to {self._folder.path}", error)
        if self.last is None:
            return
        # The table need not wait for the report, nor the report for a terminal that is stuck.
        with ThreadPoolExecutor(1) as terminal:
            shown = terminal.submit(self._show_end, self.last)
            written = report and self._write_report()
        shown.result()
        if written:
            say(f"{self._name}: wrote {self._folder.path / 'report.html'}")

    def _record(self, said: Output) -> None:
        if said.kind == "nodes":
            self._folder.write_nodes(said.value)
        elif said.kind == "trace":
            receiver, rows = said.value
            origin_s = 0.0 if self._simulated_clock else self._folder.began_at
            self._folder.add_trace(receiver, rows, origin_s)
        else:
            self._totals["bytes"] += self._folder.add_epoch(said.value)
            self._tally(said.value)
            self._watch_size(said.value)
            self._show_progress(said.value)

    def _failed(self, what: str, error: OSError) -> CellError:
        self.failure = self.failure or CellError(f"cannot write {what}: {error.strerror}")
        return self.failure

    def _write_report(self) -> bool:
        from relaycell.report import report_html

        path = self._folder.path / "report.html"
        try:
            write_atomically(path, report_html(self._folder.path).encode())
        except OSError as error:
            self._failed(str(path), error)
            return False
        return True

    def _show_end(self, last: Epoch) -> None:
        folder, totals = self._folder, self._totals
        seconds = time.time() - folder.began_at
        epochs = counted(totals["epochs"], "epoch")
        lines = self._setbacks.texts(last)
        if reached := short_of_end(self._scenario, last):
            lines.append(f"stopped after {reached}")
        lines.append(f"{epochs} in {seconds:.2f} s of the host's time")
        if self._scenario.loss:  # without it, retries only tell of a busy host
            lines.append(f"retries: {totals['retries']:,} messages were lost or slow, and repeated")
        if frames := totals["dropped_frames"]:
            lines.append(f"dropped frames: {frames:,} were stale or malformed, and ignored")
        lines.append(f"results are in {folder.path}")
        print_result(last, lines, self._air.above_limit_share, self._air.rb_use)
        for fault in ("did not converge", "broke a limit"):
            if totals[fault]:
                say(f"{self._name}: warning: {totals[fault]:,} of {epochs} {fault}")
        for text in self._cautions.texts(last):
            say(f"{self._name}: warning: {text}")
        if self._lost:
            names = node_names(last)
            lost = ", ".join(names.get(node, node) for node in self._lost)
            say(f"{self._name}: warning: lost during the run: {lost}")

    def _tally(self, result: Epoch) -> None:
        self.last = result
        self._cautions.add(result)
        self._setbacks.add(result)
        self._totals.update(
            {
                "epochs": 1,
                "did not converge": int(not result.converged and not was_cut_short(result)),
                "broke a limit": int(not result.audit.clean),
                "retries": result.transport.retries,
                "dropped_frames": result.transport.dropped_frames,
            }
        )
        self._air.add(result)
        for event in result.events:
            if event.event in ("lost", "unreachable", "restarted"):
                self._lost[event.node] = None

    def _watch_size(self, result: Epoch) -> None:
        """An endless run has no size to foresee, and is told once it is that large."""
        scenario = self._scenario
        whole = 1000 * (scenario.duration_s or 0) if scenario.timed else scenario.epochs
        size = self._totals["bytes"] * max(whole / (result.end_ms or result.epoch), 1)
        if self._may_advise and size > LARGE_BYTES:
            self._may_advise = False
            say(
                f"{self._name}: warning: epochs.jsonl will take {size / 1e9:,.1f} GB at this rate; "
                'record = "brief" leaves out absent UEs and the history of the rounds'
            )

    def _show_progress(self, result: Epoch) -> None:
        now = time.monotonic()
        due = now > self._said_at + 1
        if not self._scenario.timed:
            due = self._scenario.epochs != 1 and (due or result.epoch <= EVERY_EPOCH_UP_TO)
        if due:
            self._said_at = now
            say(f"{self._name}: {epoch_line(result)}")
