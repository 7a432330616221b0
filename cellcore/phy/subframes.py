"""The medium of a scheduled run, in which who sends changes with every subframe.

Gains are worked out in fixed blocks of air time, as other slices would round differently and a
scheduler would amplify that. All arrays have single precision.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cellcore.channel.dense import DenseGains
from cellcore.channel.gains import Channel
from cellcore.channel.model import ChannelModel, Window
from cellcore.channel.reports import report_errors
from cellcore.config.arrays import Float32s, Ints
from cellcore.config.settings import Scenario
from cellcore.phy.hearing import KINDS, heard_on_hop2
from cellcore.phy.medium import ROUNDING

_BLOCK_MS = 25
_MOST_GAINS = 2**21  # of one hop in a block
TENTH = math.log(10)  # a Rayleigh gain is above this many times its mean a tenth of the time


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
        self._reports = lru_cache(2)(self._reports_of)
        self._memory = np.ones((2, channel.ues, 1), np.float32)
        if scenario.forecast:
            ahead = Window(self._delay_ms, 1)
            self._memory[..., 0] = [model.memory(hop, start_ms, ahead) for hop in (0, 1)]
        # [source's kind, receiver's kind] Whether it is heard. The last UE stands for silence.
        self._heard = heard_on_hop2(KINDS, KINDS[:, None], self._radio)
        self._is_d2d = np.append(channel.is_d2d, False)

        self._ues = {relay: np.array(own, np.int64) - 1 for relay, own in ues_of.items()}
        count = channel.ues
        self._report_rows = 3 * count + channel.relays
        # By relay, its rows among the cell's reports, and among the interference.
        self._rows = {
            relay: np.concatenate([own, own + count, own + 2 * count, [3 * count + relay - 1]])
            for relay, own in self._ues.items()
        }
        self._ears = {r: np.append(r - 1, channel.relays + own) for r, own in self._ues.items()}
        self.above_limits: Ints = np.zeros(3, np.int64)  # RBs above each limit, and all in use

    def close(self) -> None:
        self._reports.cache_clear()

    def reports(self, from_ms: int, to_ms: int) -> dict[int, Float32s]:
        """What each relay knows for these subframes [subframe, 3·ue + 1, rb].

        The rows are the gains of its UEs' first and second hops, and then the gains to the
        reference users of hop 1 and of hop 2. All were measured `feedback_delay_ms` earlier.
        """
        from_ms, to_ms = from_ms - self._delay_ms, to_ms - self._delay_ms
        parts = self._parts(max(from_ms, 0), to_ms) if to_ms > 0 else []
        known = [self._reports(index)[when] for index, when in parts]
        if from_ms < 0:
            rows = self._report_rows
            known.insert(0, np.zeros((min(to_ms, 0) - from_ms, rows, self._channel.rbs), "f"))
        every = _joined(known, axis=0)
        return {relay: every.take(rows, axis=1) for relay, rows in self._rows.items()}

    def receive(
        self, from_ms: int, to_ms: int, sent: Mapping[int, tuple[NDArray[np.int16], Float32s]]
    ) -> dict[int, tuple[Float32s, Float32s]]:
        """From each relay's rows [subframe, rb] and powers [hop, subframe, rb] to its SINRs
        [hop, subframe, rb], and the interference [subframe, 1 + ue, rb] at it and its receivers."""
        channel = self._channel
        shape = (to_ms - from_ms, channel.relays, channel.rbs)
        ue, power_w = np.full(shape, -1), np.zeros((2, *shape), np.float32)
        for relay, (rows, own_w) in sent.items():
            ue[:, relay - 1] = np.append(self._ues[relay], -1)[rows]
            power_w[:, :, relay - 1] = own_w
        parts, first = [], 0
        for index, when in self._parts(from_ms, to_ms):
            now = slice(first, first := first + when.stop - when.start)
            parts.append(self._receive(self._gains(index), when, ue[now], power_w[:, now]))
        sinr, heard_w = (_joined(arrays, axis=-3) for arrays in zip(*parts, strict=True))
        return {r: (sinr[:, :, r - 1], heard_w.take(self._ears[r], axis=1)) for r in sent}

    def _receive(
        self, gains: DenseGains, when: slice, ue: Ints, power_w: Float32s
    ) -> tuple[Float32s, Float32s]:
        """Within one block, from the UEs [subframe, relay, rb] and their powers to their SINRs,
        and the interference [subframe, relay + ue, rb]."""
        radio, relays, (up, down) = self._radio, self._channel.relays, gains.cross
        _, ues, rbs = gains.own.shape[1:]
        time, rb = np.arange(when.start, when.stop)[:, None, None], np.arange(rbs)
        sender = (time * ues + ue % ues) * rbs + rb  # its place in an array [time, ue, rb]
        at_relays = (up.reshape(relays, -1).take(sender, axis=1) * power_w[0]).sum(axis=2)
        at_relays = at_relays.swapaxes(0, 1)

        audible_w = self._heard.take(self._is_d2d[ue], axis=0) * power_w[1, ..., None]
        from_relays = audible_w.transpose(1, 0, 3, 2).take(self._channel.is_d2d, axis=2)
        from_relays *= down[:, when]
        at_receivers = from_relays.sum(axis=0)

        heard_w = np.array([at_relays, at_receivers.take(sender - when.start * ues * rbs)])
        heard_w += np.float32(radio.noise_w)
        with np.errstate(over="ignore"):
            sinr = gains.own.reshape(2, -1).take(sender, axis=1) * power_w / heard_w
        np.minimum(sinr, np.float32(1e30), out=sinr)
        hop1_w = gains.hop1_reference.take(sender) * power_w[0]
        hop2_w = gains.hop2_reference[when] * power_w[1]
        self.above_limits += (
            np.count_nonzero(hop1_w > radio.hop1_limit_w * ROUNDING),
            np.count_nonzero(hop2_w > radio.hop2_limit_w * ROUNDING),
            np.count_nonzero(ue >= 0),
        )
        return sinr, np.concatenate([at_relays, at_receivers], axis=1)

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

    def _misreported(self, index: int) -> DenseGains:
        gains, is_d2d = DenseGains(self._channel, self._block_ms), self._channel.is_d2d
        self._fill(gains, index)
        for hop, by_ue in enumerate(gains.cross.transpose(0, 3, 2, 1, 4)):
            by_ue *= report_errors(self._scenario, f"block {index}", hop, is_d2d, by_ue.shape)
        gains.associate(self._channel)
        return gains

    def _fill(self, gains: DenseGains, index: int) -> None:
        first_ms = index * self._block_ms
        block = self._model.during(first_ms + np.arange(self._block_ms, dtype=float))
        for hop, by_ue in enumerate(gains.cross.transpose(0, 3, 2, 1, 4)):
            block.dense(hop, by_ue)
            gains.means[hop] = block.mean(hop)
        gains.refilled(first_ms)

    def _reports_of(self, index: int) -> Float32s:
        """[time, 3·ue + relay, rb] The rows of `reports`, for the whole cell.

        A gain is reported as it is expected to be when the grant holds. One to a reference user is
        reported as a value that it will be above at most about a tenth of the time.
        """
        told = self._misreported(index) if self._scenario.report_error_db else self._gains(index)
        channel, memory, ues = self._channel, self._memory, self._channel.ues
        means, wanted = told.means.copy(), (slice(None), np.arange(ues), channel.relay_of - 1)
        own_means, means[wanted] = means[wanted][..., None], 0
        pairs = memory[1, channel.is_d2d].min(initial=1)
        rows = np.empty((self._block_ms, 3 * ues + channel.relays, channel.rbs), np.float32)
        hop1, hop2, *references = np.split(rows, [ues, 2 * ues, 3 * ues], axis=1)
        for hop, own in enumerate((hop1, hop2)):
            np.multiply(memory[hop], told.own[hop], out=own)
            own += (1 - memory[hop]) * own_means[hop]
        for high, kept, gain, mean in zip(
            references,
            (memory[0], pairs),
            (told.hop1_reference, told.hop2_reference),
            (means[0].max(axis=1), means[1, channel.is_d2d].max(axis=0, initial=0)),
            strict=True,
        ):
            np.sqrt(np.multiply(kept, gain, out=high), out=high)
            high += np.sqrt((1 - kept) * TENTH * mean[:, None])
            np.square(high, out=high)
        return rows


def _joined(arrays: Sequence[Float32s], axis: int) -> Float32s:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=axis)
