"""The medium of a scheduled run, in which who sends changes with every subframe.

Gains are worked out in fixed blocks of air time, as other slices would round differently and a
scheduler would amplify that. All arrays have single precision.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellcore.channel.gains import Channel
from cellcore.channel.model import ChannelModel, Window
from cellcore.channel.reports import report_errors
from cellcore.config.arrays import Float32s, Ints
from cellcore.config.settings import Scenario
from cellcore.phy.hearing import KINDS, heard_on_hop2
from cellcore.phy.medium import ROUNDING

_BLOCK_MS = 25
_MOST_GAINS = 2**21  # of one hop in a block
_TENTH = math.log(10)  # a Rayleigh gain is above this many times its mean a tenth of the time


class _Block(NamedTuple):
    """The gains of one block, as one association of UEs and relays sees them."""

    own: Float32s  # [time, hop, ue, rb] of each UE's own two links
    to_relays: Float32s  # [time, ue, relay, rb]; 0 to its own relay
    from_relays: Float32s  # [time, ue, relay, rb] to each UE's receiver; 0 from its own relay
    hop1_reference: Float32s  # [time, ue, rb]
    hop2_reference: Float32s  # [time, relay, rb]
    reports: Float32s  # [time, 3·ue + relay, rb]: each relay's rows, as `reports` gives them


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
        self._blocks = lru_cache(2 * self._delay_ms // self._block_ms + 3)(self._block)
        self._memory = np.ones((2, channel.ues, 1), np.float32)
        if scenario.forecast:
            ahead = Window(self._delay_ms, 1)
            self._memory[..., 0] = [model.memory(hop, start_ms, ahead) for hop in (0, 1)]
        # [source's kind, ue] Whether each UE's receiver hears it. The last UE stands for silence.
        self._heard = heard_on_hop2(channel.is_d2d, KINDS[:, None], self._radio)
        self._is_d2d = np.append(channel.is_d2d, False)

        self._ues = {relay: np.array(own, np.int64) - 1 for relay, own in ues_of.items()}
        count, rows, self._rows_of = channel.ues, list[int](), {}
        for relay, own in self._ues.items():
            self._rows_of[relay] = slice(len(rows), len(rows) + 3 * len(own) + 1)
            rows += [*own, *own + count, *own + 2 * count, 3 * count + relay - 1]
        self._rows = np.array(rows)
        self.above_limits: Ints = np.zeros(3, np.int64)  # RBs above each limit, and all in use

    def close(self) -> None:
        self._blocks.cache_clear()

    def reports(self, from_ms: int, to_ms: int) -> dict[int, Float32s]:
        """What each relay knows for these subframes [subframe, 3·ue + 1, rb].

        The rows are the gains of its UEs' first and second hops, and then the gains to the
        reference users of hop 1 and of hop 2. All were measured `feedback_delay_ms` earlier.
        """
        from_ms, to_ms = from_ms - self._delay_ms, to_ms - self._delay_ms
        every = np.zeros((min(to_ms, 0) - min(from_ms, 0), len(self._rows), self._channel.rbs), "f")
        if to_ms > 0:
            known = self._during(max(from_ms, 0), to_ms)("reports")
            every = np.concatenate([every, known]) if len(every) else known
        return {relay: every[:, rows] for relay, rows in self._rows_of.items()}

    def receive(
        self, from_ms: int, to_ms: int, sent: Mapping[int, tuple[NDArray[np.int16], Float32s]]
    ) -> dict[int, tuple[Float32s, Float32s]]:
        """From each relay's rows [subframe, rb] and powers [hop, subframe, rb] to its SINRs
        [hop, subframe, rb], and the interference [subframe, 1 + ue, rb] at it and its receivers."""
        channel, radio, gains = self._channel, self._radio, self._during(from_ms, to_ms)
        shape = (to_ms - from_ms, channel.relays, channel.rbs)
        ue, power_w = np.full(shape, -1), np.zeros((2, *shape), np.float32)
        for relay, (rows, own_w) in sent.items():
            ue[:, relay - 1] = np.append(self._ues[relay], -1)[rows]
            power_w[:, :, relay - 1] = own_w
        time, rb = np.arange(shape[0])[:, None, None], np.arange(channel.rbs)

        at_relays = (gains("to_relays")[time, ue, :, rb] * power_w[0, ..., None]).sum(axis=1)
        at_relays = at_relays.swapaxes(1, 2)
        of_pairs = self._is_d2d[ue]
        by_kind = np.array([power_w[1] * ~of_pairs, power_w[1] * of_pairs])[:, :, None]
        audible_w = (by_kind * self._heard[:, None, :, None, None]).sum(axis=0)
        at_receivers = (gains("from_relays") * audible_w).sum(axis=2)

        heard_w = np.array([at_relays, at_receivers[time, ue, rb]]) + np.float32(radio.noise_w)
        with np.errstate(over="ignore"):
            sinr = gains("own").swapaxes(0, 1)[:, time, ue, rb] * power_w / heard_w
        np.minimum(sinr, np.float32(1e30), out=sinr)
        hop1_w = gains("hop1_reference")[time, ue, rb] * power_w[0]
        self.above_limits += (
            np.count_nonzero(hop1_w > radio.hop1_limit_w * ROUNDING),
            np.count_nonzero(gains("hop2_reference") * power_w[1] > radio.hop2_limit_w * ROUNDING),
            np.count_nonzero(ue >= 0),
        )
        heard = {}
        for relay in sent:
            both = at_relays[:, relay - 1, None], at_receivers[:, self._ues[relay]]
            heard[relay] = sinr[:, :, relay - 1], np.concatenate(both, axis=1)
        return heard

    def _during(self, from_ms: int, to_ms: int) -> Callable[[str], Float32s]:
        """Gives any array of `_Block` for these times."""
        size, parts = self._block_ms, []
        for block in range(from_ms // size, (to_ms - 1) // size + 1):
            when = slice(max(from_ms - block * size, 0), to_ms - block * size)
            parts.append((self._blocks(block), when))

        def joined(name: str) -> Float32s:
            arrays: list[Float32s] = [getattr(block, name)[when] for block, when in parts]
            return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)

        return joined

    def _block(self, index: int) -> _Block:
        times_ms = self._block_ms * index + np.arange(self._block_ms, dtype=float)
        block = self._model.during(times_ms)
        told = gains = self._split(block.dense(0), block.dense(1))
        if self._scenario.report_error_db:
            told = self._split(*(self._misreported(block.dense(hop), hop, index) for hop in (0, 1)))
        means = self._split(*(block.mean(hop)[None, ..., None] for hop in (0, 1)))
        # A gain is reported as it is expected to be when the grant holds. One to a reference user
        # is reported as a value that it will be above at most about a tenth of the time.
        memory = self._memory
        pairs = memory[1, self._channel.is_d2d].min(initial=1)
        own = memory * told[0] + (1 - memory) * means[0]
        references = [
            (np.sqrt(kept * gain) + np.sqrt((1 - kept) * _TENTH * mean)) ** 2
            for kept, gain, mean in zip((memory[0], pairs), told[3:], means[3:], strict=True)
        ]
        reports = np.concatenate([own[:, 0], own[:, 1], *references], axis=1)
        return _Block._make([*gains, reports.take(self._rows, axis=1)])

    def _misreported(self, gains: Float32s, hop: int, block: int) -> Float32s:
        by_ue, key = gains.swapaxes(0, 1), f"block {block}"
        by_ue *= report_errors(self._scenario, key, hop, self._channel.is_d2d, by_ue.shape)
        return gains

    def _split(self, up: Float32s, down: Float32s) -> list[Float32s]:
        """The first five arrays of a `_Block`, from both hops' gains [time, ue, relay, rb]."""
        channel = self._channel
        wanted = slice(None), np.arange(channel.ues), channel.relay_of - 1
        own = np.stack([up[wanted], down[wanted]], axis=1)
        up[wanted] = down[wanted] = 0
        return [own, up, down, up.max(axis=2), down[:, channel.is_d2d].max(axis=1, initial=0)]
