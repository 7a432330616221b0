"""An epoch with a scheduler at the eNB: the air goes by in windows, in step with the relays."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from cellcore.allocation.registry import ALLOCATORS
from cellcore.channel.cell import Cell
from cellcore.config.arrays import Bools, Float32s, Ints
from cellcore.config.keyed_random import seed_for
from cellcore.config.rules import FULL_REUSE
from cellcore.phy.energy import Spending, of_subframes
from cellcore.phy.subframes import SubframeMedium
from cellcore.protocol.entries import packed
from cellcore.protocol.fields import HarqConfig, Scheduling
from cellcore.protocol.messages import Message
from cellcore.protocol.scheduling import SubframeGrants, Subframes
from cellcore.protocol.windows import read_grants
from cellcore.scoring.record import NO_ROWS
from cellcore.scoring.result import Epoch, Ue
from enb.timed.epoch import TimedEpoch
from enb.timed.flow_stats import BLOCK_COUNTS

MOST_WINDOW_MS = 25  # it is also at most the feedback delay


class ScheduledEpoch(TimedEpoch):
    """An open epoch whose relays say who sends in each subframe."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._window: range | None = None  # for which the relays have reports
        self._sent: dict[int, tuple[NDArray[np.int16], Float32s]] = {}  # in that window
        self._rows: dict[int, list[NDArray[np.int16]]] = {relay: [] for relay in self.ues_of}
        self._powers_w: dict[int, list[Float32s]] = {relay: [] for relay in self.ues_of}

    def scheduling(self, relay: int) -> Scheduling:
        scenario, own = self._scenario, np.array(self.ues_of[relay], np.int64) - 1
        harq = HarqConfig(scenario.bler_target, seed_for("harq", scenario.seed))
        return Scheduling(
            scheduler=scenario.scheduler or "",
            feedback_delay_ms=scenario.feedback_delay_ms,
            whole_band=scenario.allocator == FULL_REUSE and ALLOCATORS.is_built_in(FULL_REUSE),
            my_ues_to_relays=packed(self.channel.mean("ue_to_relay")[own]),
            me_to_receivers=packed(self.channel.mean("relay_to_rx")[relay - 1]),
            harq=harq if scenario.harq else UNSET,
        )

    def hear(self, relay: int, message: Message) -> None:
        if not isinstance(message, SubframeGrants):
            super().hear(relay, message)
        elif self._window and message.air_ms == self._window.start and relay not in self._sent:
            shape = len(self._window), len(self.ues_of[relay]), self.channel.rbs
            self._sent[relay] = read_grants(message, *shape)

    def _read_reports(self) -> int:
        self._medium = self._new_medium()
        self.above_limits = self._medium.above_limits
        return super()._read_reports()

    def _new_medium(self) -> SubframeMedium:
        return SubframeMedium(self._model, self._scenario, self.channel, self.ues_of, self.start_ms)

    def _air_orders(self, end_ms: int) -> Iterator[tuple[int, Message]]:
        relays, window, heard = self.relays, self._window, {}
        if window is not None:
            if not window or not self._sent.keys() >= set(relays):
                return
            sent = {relay: self._sent[relay] for relay in relays}
            heard = self._medium.receive(window.start, window.stop, sent)
            for relay, (rows, power_w) in sent.items():
                self._rows[relay].append(rows)
                self._powers_w[relay].append(power_w)
        from_ms = self._sent_to_ms
        to_ms = min(from_ms + min(self._scenario.feedback_delay_ms, MOST_WINDOW_MS), end_ms)
        self._window, self._sent, self._sent_to_ms = range(from_ms, to_ms), {}, to_ms
        reports = self._medium.reports(from_ms, to_ms) if self._window else {}
        if not self._window:
            self._medium.close()
            self._meter(end_ms)
        for relay in relays:
            sinr, interference_w = [packed(a, "<f4") for a in heard[relay]] if heard else (b"", b"")
            gains = packed(reports[relay], "<f4") if reports else b""
            yield (
                relay,
                Subframes(to_ms, end_ms, sinr, interference_w, gains, air_ms=float(from_ms)),
            )

    def _meter(self, end_ms: int) -> None:
        there = self._model.movement.present(np.arange(self.start_ms, end_ms, dtype=float))
        for relay in self.relays:
            own = np.array([*self.ues_of[relay], 0]) - 1
            ue, power_w = own[np.concatenate(self._rows[relay])], self._powers_w[relay]
            self.energy.add(self._spending(ue, np.concatenate(power_w, axis=1), there))

    def _spending(self, ue: Ints, power_w: Float32s, there: Bools) -> Spending:
        return of_subframes(ue, power_w, there)

    def keys_of(self, ue: int) -> dict[str, Any]:
        no_blocks = dict.fromkeys(BLOCK_COUNTS, 0) if self._scenario.harq else {}
        return no_blocks | {"granted_rbs": int(self._granted_rbs[ue - 1])}

    @cached_property
    def _granted_rbs(self) -> Ints:
        """[ue] Once the epoch is complete."""
        counts = np.zeros(self.channel.ues, np.int64)
        for relay in self.relays:
            own, rows = (
                np.array(self.ues_of[relay], np.int64) - 1,
                np.concatenate(self._rows[relay]),
            )
            counts[own] = np.bincount(rows[rows >= 0], minlength=len(own))
        return counts

    def _options_read(self, cell: Cell) -> dict[str, list[str]]:
        read = super()._options_read(cell)
        if cell.scenario.scheduler_options:
            names = {name for tally in self._tallies.values() for name in tally.options_read or ()}
            read["scheduler_options"] = sorted(names)
        return read

    def result(self, cell: Cell, known_rows: Mapping[int, Ue] = NO_ROWS) -> Epoch:
        result = super().result(cell, known_rows)
        result.scheduler = self._scenario.scheduler
        for relay in self.relays:
            use = (np.concatenate(self._rows[relay]) >= 0).mean(axis=0)
            result.relays[relay - 1].rb_use = use.round(4).tolist()
        return result
