"""Episodes in a batch of cells that move in step. Every environment is a view of this."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from cellcore.allocation.coordinated.search import worth
from cellcore.channel.batch import ChannelBatch
from cellcore.channel.gains import Channel
from cellcore.config.arrays import Bools, Float32s, Floats, Ints
from cellcore.config.errors import InputError
from cellcore.config.units import HOP_SHARE
from cellcore.phy.batch import LinkBatch, RbGrants
from relaycell.learn.encoding import Encoding
from relaycell.learn.task import Task

Info = dict[str, Any]  # arrays [cell, ue] or [cell, ue, rb]
ALL = slice(None)


class Episodes(ABC):
    """One episode in each cell: the relays' turns, and the rates that their grants give."""

    def __init__(self, task: Task, seeds: list[int]) -> None:
        self.task, self.seeds = task, seeds
        self.ended = False
        self._unit_bps = HOP_SHARE * task.radio.rb_bandwidth_hz
        self._epoch = 0
        self._turn = 0  # of this epoch, counted from 0
        self._turns_per_round = 1 if task.together else task.relays
        self._first_ue = np.arange(len(seeds))[:, None, None] * (task.ues + 1)
        one_hop = len(seeds) * (task.ues + 1) * task.rbs
        self._hop_and_rb = np.array([0, one_hop])[:, None, None, None] + np.arange(task.rbs)

    @property
    def movers(self) -> slice:
        """The relays whose turn it is."""
        relay = self._turn % self.task.relays
        return ALL if self.task.together else slice(relay, relay + 1)

    def observe(self, relays: slice) -> Float32s:
        """[cell, relay, feature, row, rb]"""
        last = RbGrants(self.grants.row[:, relays], self.grants.power_w[:, :, relays])
        rate_bps = self._rate_bps.take(self._flat_ue[:, relays])
        round_ = min(self._turn // self._turns_per_round + 1, self.task.rounds)
        per_w = self._per_w[:, :, relays]
        return self._encoding.observe(relays, per_w, last, rate_bps, round_ / self.task.rounds)

    def step(self, action: Float32s | Ints) -> Info:
        """The movers' scores and aims, or their UEs' RBs and levels, as `Encoding` takes them."""
        movers, encoding = self.movers, self._encoding
        decode: Any = encoding.from_relays if action.dtype == np.float32 else encoding.from_ues
        grants = decode(movers, self._per_w[:, :, movers], action)
        self.grants.row[:, movers], self.grants.power_w[:, :, movers] = grants
        self._rate()
        self._turn += 1
        return self._after_turn(
            self._info(), self._turn == self.task.rounds * self._turns_per_round
        )

    @abstractmethod
    def utility(self, info: Info) -> Floats:
        """[cell] The default reward."""

    @abstractmethod
    def channel(self, cell: int) -> Channel:
        """That cell's gains in this epoch, without the errors of reports."""

    @abstractmethod
    def _after_turn(self, info: Info, last: bool) -> Info: ...

    def _begin(
        self, channels: ChannelBatch, attached: Bools, asked_bps: Floats, backlog: Floats | None
    ) -> None:
        """Open an epoch in silence. The arrays are [cell, ue]."""
        task = self.task
        self._epoch += 1
        told = task.told(map(self.channel, range(len(self.seeds))), self.seeds, self._epoch)
        self.links = LinkBatch(told or channels, attached, task.rows, task.radio)
        self._true_links = told and LinkBatch(channels, attached, task.rows, task.judging_radio)
        if self.links.own.present.sum() < attached.sum():
            self.ended = True
            raise InputError(f"rows = {task.rows}: a relay has more UEs than that")
        self._flat_ue = self.links.ue + self._first_ue
        by_row = None if backlog is None else self._by_row(backlog)
        self._encoding = Encoding(self.links.own, self._by_row(asked_bps), by_row, task.radio)
        shape = len(self.seeds), task.relays, task.rbs
        self.grants = RbGrants(np.zeros(shape, np.int64), np.zeros((2, *shape)))
        self._turn = 0
        self._per_w = self.links.own.gain / task.radio.noise_w
        self._rate_bps = np.zeros((len(self.seeds), task.ues + 1))

    def _by_row(self, values: Floats) -> Floats:
        padded = np.zeros((len(self.seeds), self.task.ues + 1))
        padded[:, :-1] = values
        return padded.take(self._flat_ue)

    def _rate(self) -> None:
        """Work out what follows from the grants."""
        self._per_w, rb_bps, row = self.links.receive(self.grants)
        self._holder = self._flat_ue.take(row)
        self._rate_bps = self._by_ue(rb_bps)  # as the relays expect it

    def _by_ue(self, rb_bps: Floats) -> Floats:
        total: Any = np.bincount(self._holder.ravel(), rb_bps.ravel(), self._rate_bps.size)
        by_ue: Floats = total.reshape(self._rate_bps.shape)
        return by_ue

    def _info(self) -> Info:
        task = self.task
        power_w = np.zeros((2, *self._rate_bps.shape, task.rbs))
        power_w.put(self._holder * task.rbs + self._hop_and_rb, self.grants.power_w)
        rate_bps = self._rate_bps
        if self._true_links:
            rate_bps = self._by_ue(self._true_links.receive(self.grants).delivered_bps)
        rate_bps = rate_bps[:, :-1].copy()
        return {
            "delivered_bps": rate_bps,
            "served": rate_bps >= task.requirement_bps,
            "power_w": power_w[0, :, :-1],
            "relay_power_w": power_w[1, :, :-1],
        }

    def _worth(self, rate_bps: Floats, duty: Floats, stake: Floats) -> Floats:
        """[cell] `coordinated`'s utility, as a mean over the UEs. Duties are in `_unit_bps`."""
        each = worth(rate_bps / self._unit_bps, duty, stake)
        mean: Floats = np.add.reduce(each, 1) / self.task.ues
        return mean


class SnapshotEpisodes(Episodes):
    """The rounds of one epoch on a channel that stands still."""

    def __init__(self, task: Task, seeds: list[int]) -> None:
        super().__init__(task, seeds)
        everyone = np.ones((len(seeds), task.ues), bool)
        self._begin(task.channels(seeds), everyone, task.requirement_bps, None)
        duty = task.requirement_bps[None] / self._unit_bps
        self._duties = duty, np.sign(duty)

    def utility(self, info: Info) -> Floats:
        return self._worth(info["delivered_bps"], *self._duties)

    def channel(self, cell: int) -> Channel:
        return self.task.cell(self.seeds[cell]).channel

    def _after_turn(self, info: Info, last: bool) -> Info:
        self.ended = last
        return info
