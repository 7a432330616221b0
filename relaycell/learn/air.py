"""Episodes in air time: the epochs of a timed run with one round in each, and no nodes."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cellcore.channel.association import hand_over
from cellcore.channel.batch import batch_of
from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel
from cellcore.channel.given import GivenChannel
from cellcore.channel.model import ChannelModel, Window
from cellcore.channel.modelled import ModelledChannel
from cellcore.config.arrays import Float32s, Floats, Ints
from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from cellcore.config.units import whole_ms
from cellcore.phy.medium import Medium
from cellcore.phy.powers import Transmissions
from relaycell.learn.episodes import Episodes, Info
from relaycell.learn.flows import CellFlows
from relaycell.learn.task import Task

_MOST_GAINS = 2**21  # in memory at once
_UNCHECKED = slice(0)


def grant_delays_ms(scenario: Scenario, serving: list[bool], together: bool) -> list[int]:
    """When each relay's grant takes effect in an epoch of one round, by relay_node/clock.py.

    A relay pages its UEs, hears the others, moves, hears them again, and tells its UEs.
    """

    def heard(sent_ms: list[float]) -> list[float]:
        return [
            max(ms + scenario.x2_delay_ms * (other != me) for other, ms in enumerate(sent_ms))
            for me in range(len(sent_ms))
        ]

    exchanges_ms = [2 * scenario.signalling_delay_ms * has_ues for has_ues in serving]
    moved_ms: list[float] = []
    for ready_ms in heard(exchanges_ms):
        if moved_ms and not together:
            ready_ms = max(ready_ms, moved_ms[-1] + scenario.x2_delay_ms)
        moved_ms.append(ready_ms + scenario.compute_ms)
    return [whole_ms(a + b) for a, b in zip(heard(moved_ms), exchanges_ms, strict=True)]


class CellOnAir:
    """One cell of the batch: its channel over time, its handovers and its traffic."""

    def __init__(self, cell: Cell, together: bool) -> None:
        self._scenario, self._together, self._radio = cell.scenario, together, cell.scenario.radio()
        series = cell.channel.series
        self._model: ChannelModel = (
            ModelledChannel(cell) if series is None else GivenChannel(cell, series)
        )
        self.channel = cell.channel
        self.flows = CellFlows(cell, self._model.movement)
        self._window = Window(0, cell.scenario.epoch_ms)

    def open(self, start_ms: int) -> None:
        """Hand UEs over, and measure."""
        model, before = self._model, self.channel.relay_of
        relays = list(range(1, self.channel.relays + 1))
        self.flows.open(start_ms)
        after = hand_over(model, self._scenario, before, relays, start_ms)
        channel = model.measured(start_ms, self._window if self._scenario.forecast else None)
        self.channel = replace(channel, relay_of=np.where(self.flows.attached, after, before))

    def capacities(self, start_ms: int, end_ms: int, kept_w: Floats, new_w: Floats) -> Float32s:
        """[ue, hop, ms] The powers [hop, ue, rb] that were kept hold until a relay has granted."""
        channel = self.channel
        serving = (
            np.bincount(channel.relay_of[self.flows.attached] - 1, minlength=channel.relays) > 0
        )
        delays_ms = np.array(grant_delays_ms(self._scenario, serving.tolist(), self._together))
        length_ms = end_ms - start_ms
        first_ms = delays_ms[serving if serving.any() else ~serving].min()
        self._window = Window(min(int(first_ms), length_ms), length_ms)

        parts = []
        links = max(channel.ues, channel.relays * channel.rbs) * channel.relays
        for from_ms, to_ms in pairwise(
            [*range(0, length_ms, _MOST_GAINS // links or 1), length_ms]
        ):
            block = self._model.during(np.arange(start_ms + from_ms, start_ms + to_ms, dtype=float))
            changes = {ms for ms in delays_ms[serving].tolist() if from_ms < ms < to_ms}
            for first, end in pairwise(sorted({from_ms, to_ms} | changes)):
                granted = delays_ms[channel.relay_of - 1] <= first
                medium = Medium(
                    _sent(np.where(granted[:, None], new_w, kept_w)), channel, self._radio
                )
                heard = medium.receive(block, slice(first - from_ms, end - from_ms), _UNCHECKED)
                parts.append(medium.bits(heard.sinr))
        return np.concatenate(parts, axis=2)


def _sent(power_w: Floats) -> Transmissions:
    ue, rb = power_w[0].nonzero()
    return Transmissions(
        ue, rb, power_w[:, ue, rb].astype(np.float32), np.ones(len(ue), np.float32)
    )


class AirEpisodes(Episodes):
    """When the last relay has moved, the epoch's air time goes by, and the next is opened."""

    def __init__(self, task: Task, seeds: list[int]) -> None:
        super().__init__(task, seeds)
        self._cells = [CellOnAir(task.cell(seed), task.together) for seed in seeds]
        self._deadline_ms = task.first.deadline_ms
        self._time_ms, self._last_ms = 0, whole_ms(1000 * (task.scenario.duration_s or 0))
        self._open(np.zeros((2, len(seeds), task.ues, task.rbs)))

    @staticmethod
    def check(task: Task) -> None:
        scenario = task.scenario
        round_ms = max(grant_delays_ms(scenario, [True] * task.relays, task.together))
        if scenario.epoch_ms < round_ms:
            raise InputError(
                f"epoch_ms = {scenario.epoch_ms}: a learning environment needs an epoch as long as "
                f"one round of signalling, which takes {round_ms} ms"
            )

    def utility(self, info: Info) -> Floats:
        """Of the carried rates. A UE that loses nothing and has nothing overdue is served too."""
        rate_bps = info["carried_bits"] * (1000 / np.maximum(info["air_ms"], 1))
        behind = (info["dropped_bits"] > 0) | (info["waiting_ms"] > self._deadline_ms)
        needs_bps = self.task.requirement_bps
        duty = np.where(behind, needs_bps, np.minimum(rate_bps, needs_bps)) / self._unit_bps
        return self._worth(rate_bps, duty, np.sign(duty))

    def channel(self, cell: int) -> Channel:
        return self._cells[cell].channel

    def _open(self, held_w: Floats) -> None:
        """A UE keeps its powers [hop, cell, ue, rb] if it stays at its relay."""
        before = np.array([cell.channel.relay_of for cell in self._cells])
        for cell in self._cells:
            cell.open(self._time_ms)
        channels = batch_of([cell.channel for cell in self._cells])
        attached = np.array([cell.flows.attached for cell in self._cells])
        backlog_bits = np.array([cell.flows.queued_bits() for cell in self._cells], float)
        scenario, requirement_bps = self.task.scenario, self.task.requirement_bps
        boost_bps = np.minimum(backlog_bits, scenario.backlog_boost * requirement_bps)
        asked_bps = requirement_bps * (1 + scenario.fading_margin) + boost_bps
        self._begin(channels, attached, asked_bps, backlog_bits)

        self._relay_of: Ints = channels.relay_of
        self._kept_w = held_w * (attached & (channels.relay_of == before))[..., None]
        at, ue, rb = self._kept_w[0].nonzero()
        relay = channels.relay_of[at, ue] - 1
        self.grants.row[at, relay, rb] = (self.links.ue[at, relay] == ue[:, None]).argmax(axis=1)
        self.grants.power_w[:, at, relay, rb] = self._kept_w[:, at, ue, rb]
        self._rate()

    def _after_turn(self, info: Info, last: bool) -> Info:
        start_ms, info["relay"] = self._time_ms, self._relay_of.copy()
        new_w = np.array([info["power_w"], info["relay_power_w"]])
        if last:
            self._time_ms = min(start_ms + self.task.scenario.epoch_ms, self._last_ms)
            self.ended = self._time_ms == self._last_ms
            for at, cell in enumerate(self._cells):
                bits = cell.capacities(start_ms, self._time_ms, self._kept_w[:, at], new_w[:, at])
                cell.flows.carry(start_ms, bits)
        counts = [cell.flows.counts(start_ms, self._time_ms) for cell in self._cells]
        info |= {key: np.array([count[key] for count in counts]) for key in counts[0]}
        if last:
            self._open(new_w)
        return info
