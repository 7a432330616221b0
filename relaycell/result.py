"""The outcome of a run, for Python users. docs/python.md describes it."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cellcore.channel.gains import Positions
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from cellcore.scoring.result import Epoch
from relaycell.report.verdict import summary_lines
from relaycell.results.epoch_store import EpochStore
from relaycell.results.flows import Flows
from relaycell.results.run import Run
from relaycell.results.series import Series, delay_histogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result:
    """The last epoch of a run. `simulate` and `load` make one.

    Index 0 of an array is UE 1, or RB 1. Each array is a new copy, or read-only.
    """

    def __init__(
        self, scenario: Scenario, positions: Positions | None, epochs: EpochStore, count: int = 0
    ) -> None:
        self._scenario, self._positions, self._epochs = scenario, positions, epochs
        self._count = count or len(epochs)  # the results of all epochs share one list

    @property
    def allocator(self) -> str:
        return self._last.allocator

    @property
    def epoch(self) -> int:
        return self._last.epoch

    @property
    def converged(self) -> bool:
        return self._last.converged

    @property
    def rounds(self) -> int:
        return self._last.rounds

    @property
    def limits_kept(self) -> bool:
        return self._last.audit.clean

    @property
    def limit_use(self) -> dict[str, float]:
        """The largest use of each limit in the cell, as a share of that limit."""
        return dict(self._last.audit.limit_use)

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting of the scenario."""
        return self._scenario.spelled_out()

    @cached_property
    def epochs(self) -> tuple["Result", ...]:
        """The run as it stood after each of its epochs."""
        return tuple(
            Result(self._scenario, self._positions, self._epochs, count)
            for count in range(1, self._count + 1)
        )

    @property
    def jain_index(self) -> float | None:
        """Of the delivered rates."""
        return self._last.summary.jain_index

    @property
    def p5_bps(self) -> float | None:
        """The 5th percentile of the delivered rates."""
        return self._last.summary.p5_bps

    @property
    def bits_per_joule(self) -> float | None:
        """The delivered rate over its power, or a timed run's carried bits over its energy."""
        return self._last.summary.bits_per_joule

    @property
    def bound_bps(self) -> float | None:
        """From `optimum`: a proven bound on the mean delivered rate with as many UEs served."""
        return self._last.bound_bps

    @property
    def names(self) -> NDArray[np.str_]:
        """[ue]"""
        return self._per_ue("name")

    @property
    def relay_of(self) -> Ints:
        """[ue] The id of the serving relay."""
        return self._per_ue("relay")

    @property
    def is_d2d(self) -> Bools:
        """[ue]"""
        return np.array([ue.kind == "d2d" for ue in self._last.ues])

    @property
    def is_direct(self) -> Bools:
        """[ue] Whether it is a pair that sends straight to its receiver."""
        return np.array([ue.mode == "direct" for ue in self._last.ues])

    @property
    def present(self) -> Bools:
        """[ue] Whether the UE was in the cell at the end of the epoch."""
        return self._per_ue("present")

    @property
    def served(self) -> Bools:
        """[ue] Whether the delivered rate meets the requirement."""
        return self._per_ue("served")

    @property
    def requirement_bps(self) -> Floats:
        """[ue]"""
        return self._per_ue("requirement_bps")

    @property
    def planned_bps(self) -> Floats:
        """[ue] The worst-case rate of the first hop."""
        return self._per_ue("planned_bps")

    @property
    def delivered_bps(self) -> Floats:
        """[ue] The worst-case rate with the lower of both hops' SINRs."""
        return self._per_ue("delivered_bps")

    @property
    def share(self) -> Floats:
        """[ue, rb] The part of the time for which the UE holds the RB: 0 or 1, unless shared."""
        return self._per_rb("shares")

    @property
    def power_w(self) -> Floats:
        """[ue, rb] The UE's power while it sends."""
        return self._per_rb("power_w")

    @property
    def relay_power_w(self) -> Floats:
        """[ue, rb] The relay's power while it forwards for this UE."""
        return self._per_rb("relay_power_w")

    @property
    def second_power_w(self) -> Floats | None:
        """[ue, rb] Where pairs may go direct: a direct pair's power in the second half."""
        stored = any(ue.second_power_w is not None for ue in self._last.ues)
        return self._per_rb("second_power_w") if stored else None

    @property
    def cqi(self) -> Ints | None:
        """[ue, rb] With LTE rates, on the first hop; 0 on an RB that the UE does not hold."""
        return self._cqis("cqi")

    @property
    def relay_cqi(self) -> Ints | None:
        """[ue, rb] The same on the second hop."""
        return self._cqis("relay_cqi")

    @property
    def flows(self) -> Flows | None:
        """In a timed run, each UE's traffic since the start, as arrays [ue]."""
        return Flows.of(self._last) if self._scenario.timed else None

    @cached_property
    def series(self) -> Series | None:
        """In a timed run, every epoch's times and traffic, as read-only arrays [epoch, ...]."""
        return Series.of(self._so_far()) if self._scenario.timed else None

    @property
    def real_time(self) -> dict[str, float] | None:
        """Under --real-time, how far the host fell behind, and what that lost."""
        return None if self._last.real_time is None else self._last.real_time.stored()

    def delay_histogram(self) -> tuple[Ints, Floats]:
        """The packets [ue, bin] carried since the start, and the edges [bin + 1] in ms."""
        if not self._scenario.timed:
            raise InputError("only a timed run has delays; give it a duration_s")
        return delay_histogram(self._so_far(), len(self._last.ues))

    def summary(self) -> str:
        """The verdict in a few lines."""
        return "\n".join(summary_lines(self._run))

    def __repr__(self) -> str:
        return self.summary()

    def to_dict(self) -> dict[str, Any]:
        """What result.json holds."""
        return self._last.stored()

    def to_html(self) -> str:
        """What report.html holds."""
        from relaycell.report.page import page

        return page(self._run)

    def plot(self, name: str, ax: "Axes | None" = None) -> "Axes":
        """Draw one plot of the report on `ax`, or else in a new pyplot figure.

        The names are map, grid, rounds, rates, limits, messages, bytes, epochs and timeline;
        for a timed run also carried, delays and flows.
        """
        from relaycell.report.plots import PLOTS

        if name not in PLOTS:
            raise InputError(f"unknown plot {name!r}; choose from {', '.join(PLOTS)}")
        if ax is None:
            from matplotlib import pyplot

            paper = PLOTS[name].paper(self._run)
            _, ax = pyplot.subplots(figsize=(paper.width, paper.height), layout="constrained")
        PLOTS[name].draw(ax, self._run)
        return ax

    @property
    def _last(self) -> Epoch:
        return self._epochs[self._count - 1]

    def _so_far(self) -> Iterator[Epoch]:
        return (self._epochs[index] for index in range(self._count))

    @cached_property
    def _run(self) -> Run:
        return Run.of(self._scenario, self._positions, self._so_far())

    def _cqis(self, key: str) -> Ints | None:
        stored = any(ue.cqi is not None for ue in self._last.ues)
        return self._per_rb(key).astype(int) if stored else None

    def _per_ue(self, key: str) -> NDArray[Any]:
        return np.array([getattr(ue, key) for ue in self._last.ues])

    def _per_rb(self, key: str) -> Floats:
        values = np.zeros((len(self._last.ues), self._scenario.rbs))
        for row, ue in zip(values, self._last.ues, strict=True):
            row[[rb - 1 for rb in ue.rbs]] = getattr(ue, key) or 0
        return values
