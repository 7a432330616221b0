"""The medium of a scheduled run, in which who sends changes with every subframe.

Gains are worked out in fixed blocks of air time, as other slices would round differently and a
scheduler would amplify that. All arrays have single precision.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from cellcore.channel.dense import DenseGains, Links
from cellcore.channel.gains import Channel
from cellcore.channel.model import ChannelModel, Window
from cellcore.channel.reports import report_errors
from cellcore.config.arrays import Bools, Float32s, Ints
from cellcore.config.kernels import WRITTEN, kernel
from cellcore.config.settings import Scenario
from cellcore.phy.hearing import KINDS, heard_on_hop2
from cellcore.phy.medium import ROUNDING
from cellcore.phy.subframe_reports import write_reports

_BLOCK_MS = 25
_MOST_GAINS = 2**21  # of one hop in a block

_Senders = Annotated[Ints, "subframe relay rb"]  # UEs, and −1 for silence
_ByHop = Annotated[Float32s, "hop subframe relay rb"]


class SubframeMedium:
    """The air of one epoch under a scheduler. Relays are told apart by their ids."""

    def __init__(
        self,
        model: ChannelModel,
        scenario: Scenario,
        channel: Channel,
        ues_of: Mapping[int, list[int]],
        start_ms: int,
    ) -> None:
        """The channel only says which UE is of which kind, and at which relay."""
        self._model, self._channel, self._radio = model, channel, scenario.radio()
        self._scenario, self._delay_ms = scenario, scenario.feedback_delay_ms
        self._block_ms = min(max(_MOST_GAINS // channel.ue_to_relay.size, 1), _BLOCK_MS)
        self._kept_blocks = math.ceil(self._delay_ms / self._block_ms) + 1
        self._misreported = lru_cache(2)(self._misreported_of)
        self._memory = np.ones((2, channel.ues), np.float32)
        if scenario.forecast:
            ahead = Window(self._delay_ms, 1)
            self._memory[:] = [model.memory(hop, start_ms, ahead) for hop in (0, 1)]
        # [victim's kind, ue] Whether what is forwarded for that UE is heard.
        self._heard = heard_on_hop2(KINDS[:, None], channel.is_d2d, self._radio).astype(np.float32)
        self._is_d2d = np.ascontiguousarray(channel.is_d2d)
        self._own_relay = np.asarray(channel.relay_of - 1, np.int64)
        radio = self._radio
        limits_w = radio.hop1_limit_w * ROUNDING, radio.hop2_limit_w * ROUNDING
        self._levels_w = np.array([*limits_w, radio.noise_w], np.float32)

        # By relay: its UEs, and its rows of the cell's interference.
        self._ues = {relay: np.array(own, np.int64) - 1 for relay, own in ues_of.items()}
        self._ears = {r: np.append(r - 1, channel.relays + own) for r, own in self._ues.items()}
        self.above_limits: Ints = np.zeros(3, np.int64)  # RBs above each limit, and all in use

    def close(self) -> None:
        """Its cache refers to it, and would keep it and its gains in memory."""
        del self._misreported

    def reports(self, from_ms: int, to_ms: int) -> dict[int, Float32s]:
        """What each relay knows for these subframes [subframe, 3·ue + 1, rb].

        The rows are the gains of its UEs' first and second hops, and then the gains to the
        reference users of hop 1 and of hop 2. All were measured `feedback_delay_ms` earlier.
        """
        count, rbs = to_ms - from_ms, self._channel.rbs
        from_ms, to_ms = from_ms - self._delay_ms, to_ms - self._delay_ms
        new = np.zeros if from_ms < 0 else np.empty
        known = {r: new((count, self._rows(own), rbs), "f") for r, own in self._ues.items()}
        for index, when in self._parts(max(from_ms, 0), to_ms) if to_ms > 0 else ():
            first = index * self._block_ms + when.start - from_ms
            now = slice(first, first + when.stop - when.start)
            self._report(index, when, {relay: rows[now] for relay, rows in known.items()})
        return known

    def _rows(self, ues: Ints) -> int:
        return 3 * len(ues) + 1

    def _report(self, index: int, when: slice, known: dict[int, Float32s]) -> None:
        """Write what each relay is told of these times of one block."""
        told, is_d2d = self._told(index), self._is_d2d
        for relay, rows in known.items():
            write_reports(told, when.start, relay - 1, self._ues[relay], is_d2d, self._memory, rows)

    def receive(
        self, from_ms: int, to_ms: int, sent: Mapping[int, tuple[NDArray[np.int16], Float32s]]
    ) -> dict[int, tuple[Float32s, Float32s]]:
        """From each relay's rows [subframe, rb] and powers [hop, subframe, rb] to its SINRs
        [hop, subframe, rb], and the interference [subframe, 1 + ue, rb] at it and its receivers."""
        shape = (to_ms - from_ms, self._channel.relays, self._channel.rbs)
        ue, power_w = np.full(shape, -1, np.int64), np.zeros((2, *shape), np.float32)
        for relay, (rows, own_w) in sent.items():
            _place(rows, own_w, self._ues[relay], relay - 1, ue, power_w)
        parts, first = [], 0
        for index, when in self._parts(from_ms, to_ms):
            now = slice(first, first := first + when.stop - when.start)
            parts.append(self._receive(self._gains(index), when, ue[now], power_w[:, now]))
        sinr, heard_w = parts[0]
        if parts[1:]:
            sinr, heard_w = (np.concatenate(each, axis=-3) for each in zip(*parts, strict=True))
        return {r: (sinr[:, :, r - 1], heard_w.take(self._ears[r], axis=1)) for r in sent}

    def _receive(
        self, gains: DenseGains, when: slice, ue: Ints, power_w: Float32s
    ) -> tuple[Float32s, Float32s]:
        """Within one block, from the UEs [subframe, relay, rb] and their powers to their SINRs,
        and the interference [subframe, relay + ue, rb]."""
        (count, relays, rbs), power_w = ue.shape, np.ascontiguousarray(power_w)
        sinr = np.zeros(power_w.shape, np.float32)
        heard_w = np.zeros((count, relays + self._channel.ues, rbs), np.float32)
        is_d2d, own_relay = self._is_d2d, self._own_relay
        _add_up_hop2(gains.links, when.start, ue, power_w, self._heard, is_d2d, own_relay, heard_w)
        _find_sinrs(
            gains.links,
            gains.hop2_reference,
            when.start,
            ue,
            power_w,
            self._levels_w,
            heard_w,
            sinr,
            self.above_limits,
        )
        return sinr, heard_w

    def _parts(self, from_ms: int, to_ms: int) -> list[tuple[int, slice]]:
        """The blocks that hold these times, and where in each they are."""
        size = self._block_ms
        return [
            (index, slice(max(from_ms - index * size, 0), min(to_ms - index * size, size)))
            for index in range(from_ms // size, (to_ms - 1) // size + 1)
        ]

    def _gains(self, index: int) -> DenseGains:
        """The true gains of a block. They hold until another block takes their place."""
        blocks, place = self._model.dense_blocks, index % self._kept_blocks
        if place not in blocks:
            blocks[place] = DenseGains(self._channel, self._block_ms)
        if (gains := blocks[place]).first_ms != index * self._block_ms:
            self._fill(gains, index)
        gains.associate(self._channel)
        return gains

    def _told(self, index: int) -> DenseGains:
        return self._misreported(index) if self._scenario.report_error_db else self._gains(index)

    def _misreported_of(self, index: int) -> DenseGains:
        gains, is_d2d = DenseGains(self._channel, self._block_ms), self._channel.is_d2d
        self._fill(gains, index)
        for hop, links in enumerate(gains.links):
            links *= report_errors(self._scenario, f"block {index}", hop, is_d2d, links.shape)
        gains.associate(self._channel)
        return gains

    def _fill(self, gains: DenseGains, index: int) -> None:
        first_ms = index * self._block_ms
        block = self._model.during(first_ms + np.arange(self._block_ms, dtype=float))
        for hop, links in enumerate(gains.links):
            block.dense(hop, links)
            gains.means[hop] = block.mean(hop)
        gains.refilled(first_ms)


@kernel
def _place(
    rows: Annotated[NDArray[np.int16], "subframe rb"],
    own_w: Annotated[Float32s, "hop subframe rb"],
    own: Annotated[Ints, "row"],
    relay: int,
    senders: Annotated[_Senders, WRITTEN],
    power_w: Annotated[_ByHop, WRITTEN],
) -> None:
    """Enter one relay's grants among the cell's."""
    for at in range(len(rows)):
        for rb in range(rows.shape[1]):
            if rows[at, rb] >= 0:
                senders[at, relay, rb] = own[rows[at, rb]]
                for hop in range(2):
                    power_w[hop, at, relay, rb] = own_w[hop, at, rb]


@kernel
def _add_up_hop2(
    links: Links,
    first: int,
    senders: _Senders,
    power_w: _ByHop,
    heard: Annotated[Float32s, "kind ue"],
    is_d2d: Annotated[Bools, "ue"],
    own_relay: Annotated[Ints, "ue"],
    heard_w: Annotated[Float32s, "subframe receiver rb", WRITTEN],
) -> None:
    """At every UE's receiver, whether it is sent to or not."""
    _, ues, _, relays, rbs = links.shape
    audible_w = np.empty(power_w.shape, np.float32)  # [victim's kind, subframe, relay, rb]
    for kind, at, relay, rb in np.ndindex(power_w.shape):
        sender = senders[at, relay, rb]
        audible_w[kind, at, relay, rb] = heard[kind, sender] * power_w[1, at, relay, rb]
    for ue in range(ues):
        kind = 1 if is_d2d[ue] else 0
        for at in range(len(heard_w)):
            for relay in range(relays):
                if relay != own_relay[ue]:
                    for rb in range(rbs):
                        gain = links[1, ue, first + at, relay, rb]
                        heard_w[at, relays + ue, rb] += audible_w[kind, at, relay, rb] * gain


@kernel
def _find_sinrs(
    links: Links,
    hop2_reference: Annotated[Float32s, "time relay rb"],
    first: int,
    senders: _Senders,
    power_w: _ByHop,
    levels_w: Annotated[Float32s, "level"],  # both limits, and the noise
    heard_w: Annotated[Float32s, "subframe receiver rb", WRITTEN],
    sinr: Annotated[_ByHop, WRITTEN],
    above_limits: Annotated[Ints, "count", WRITTEN],
) -> None:
    """Adds up the interference at the relays, and then each sender's SINRs follow."""
    count, relays, rbs = senders.shape
    for at in range(count):
        for relay in range(relays):
            for rb in range(rbs):
                ue, worst_w = senders[at, relay, rb], np.float32(0)
                if ue >= 0:
                    for other in range(relays):
                        if other != relay:
                            caused_w = (
                                links[0, ue, first + at, other, rb] * power_w[0, at, relay, rb]
                            )
                            heard_w[at, other, rb] += caused_w
                            worst_w = max(worst_w, caused_w)
                    caused_w = hop2_reference[first + at, relay, rb] * power_w[1, at, relay, rb]
                    above_limits[0] += worst_w > levels_w[0]
                    above_limits[1] += caused_w > levels_w[1]
                    above_limits[2] += 1
        for relay in range(relays):
            for rb in range(rbs):
                ue = senders[at, relay, rb]
                for hop in range(2 * (ue >= 0)):
                    noise_w = heard_w[at, relays + ue if hop else relay, rb] + levels_w[2]
                    wanted_w = links[hop, ue, first + at, relay, rb] * power_w[hop, at, relay, rb]
                    sinr[hop, at, relay, rb] = min(wanted_w / noise_w, np.float32(1e30))
