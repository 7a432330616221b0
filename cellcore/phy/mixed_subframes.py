"""The medium of a scheduled run whose pairs may go direct. Modes hold for the whole epoch."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellcore.channel.dense import DenseGains
from cellcore.channel.gains import Channel
from cellcore.channel.model import ChannelModel, Window
from cellcore.channel.reports import report_errors
from cellcore.channel.sidelinks import SidelinkBlock
from cellcore.config.arrays import Bools, Float32s, Ints
from cellcore.config.settings import Scenario
from cellcore.phy.hearing import gains_between, heard_on_hop2
from cellcore.phy.limits import guarded_receivers
from cellcore.phy.medium import ROUNDING
from cellcore.phy.subframe_reports import TENTH
from cellcore.phy.subframes import SubframeMedium


class AcrossGains(NamedTuple):
    """One block's gains of the links that start or end at a direct pair. Link 0 has none."""

    gains: Float32s  # [link, rb, time]
    means: Float32s  # [link]
    reference: Float32s  # [direct pair, rb, time] to the strongest receiver that it must guard


class MixedSubframeMedium(SubframeMedium):
    """A relay's reports have 4·ue rows, as each UE has a reference user of its own on hop 2.

    Its interference has 1 + 2·ue rows. The last are of the first half, at whoever listens then.
    """

    def __init__(
        self,
        model: ChannelModel,
        scenario: Scenario,
        channel: Channel,
        ues_of: Mapping[int, list[int]],
        start_ms: int,
        direct: Bools,
    ) -> None:
        super().__init__(model, scenario, channel, ues_of, start_ms)
        assert model.sidelinks is not None
        self._sidelinks = sidelinks = model.sidelinks
        self._direct, self._pairs = direct, np.flatnonzero(direct)
        pairs, owners, count = self._pairs, sidelinks.owners, channel.ues
        needed = direct[:, None] | direct[owners]  # [ue, receiver]
        self._links = needed.nonzero()
        link_of = needed.cumsum().reshape(needed.shape) * needed
        self._link_of = link_of[:, sidelinks.receiver_of]  # [ue, the UE of a receiver]
        self._own_link = self._link_of.diagonal()
        relay_ids = channel.relay_of[pairs, None]
        guarded = guarded_receivers(channel.is_d2d[owners], channel.relay_of[owners], relay_ids)
        self._guarded_links = link_of[pairs] * guarded

        memory = np.ones(needed.shape)
        if scenario.forecast:
            memory = sidelinks.memory(start_ms, Window(self._delay_ms, 1).samples_ms())
        own = memory[pairs, sidelinks.receiver_of[pairs]]
        kept = [own, memory[pairs].min(axis=1, where=guarded, initial=1)]
        self._kept = np.array(kept, np.float32)[..., None]  # [own link and reference, pair, 1]
        self._across = lru_cache(self._kept_blocks)(self._across_of)
        self._told_across = lru_cache(2)(self._told_across_of)
        for relay, ues in self._ues.items():
            self._ears[relay] = np.append(self._ears[relay], channel.relays + count + ues)

    def close(self) -> None:
        super().close()
        del self._across, self._told_across

    def _across_of(self, index: int) -> AcrossGains:
        times_ms = self._block_ms * index + np.arange(self._block_ms, dtype=float)
        gains, means = SidelinkBlock(self._sidelinks, times_ms).dense(*self._links)
        gains = np.concatenate([np.zeros((1, *gains.shape[1:]), np.float32), gains])
        return AcrossGains(gains, np.insert(means, 0, 0), gains[self._guarded_links].max(axis=1))

    def _receive(
        self, gains: DenseGains, when: slice, ue: Ints, power_w: Float32s
    ) -> tuple[Float32s, Float32s]:
        channel, radio, direct, (up, down) = self._channel, self._radio, self._direct, gains.links
        across = self._across((gains.first_ms or 0) // self._block_ms)
        time, rb = np.arange(when.start, when.stop)[:, None, None], np.arange(channel.rbs)
        relay = np.arange(channel.relays)[:, None]
        hearer = relay[..., None, None]
        # [relay, subframe, sender's relay, rb]
        to_relays = up[ue, time, hearer, rb] * (hearer != relay)
        at_relays = (to_relays * power_w[0]).sum(axis=2).swapaxes(0, 1)

        # Arrays are [subframe, sender's relay, victim, rb].
        source, victim = ue[:, :, None], np.arange(channel.ues)[:, None]
        foreign = (channel.relay_of - 1 != relay)[..., None]
        terms = gains_between(
            to_relays[channel.relay_of - 1].transpose(1, 2, 0, 3),
            down[:, when].transpose(1, 2, 0, 3) * foreign,
            across.gains[self._link_of[source, victim] * foreign, rb, time[..., None]],
            direct[victim],
            direct[source],
        )
        terms *= power_w[:, :, :, None]
        terms[1] *= heard_on_hop2(channel.is_d2d[victim], channel.is_d2d[source], radio)
        heard_w = terms.sum(axis=2)

        own = np.where(
            direct[ue],
            across.gains[self._own_link[ue], rb, time],
            gains.links[:, ue, time, relay, rb],
        )
        with np.errstate(over="ignore"):
            sinr = (
                own * power_w / (heard_w[:, time - when.start, ue, rb] + np.float32(radio.noise_w))
            )
        reference = gains.hop2_reference[when].copy()
        at, _, on = sending = direct[ue].nonzero()
        reference[sending] = across.reference[
            self._pairs.searchsorted(ue[sending]), on, at + when.start
        ]
        hop1_w = to_relays.max(axis=0) * power_w[0]
        self.above_limits += (
            np.count_nonzero(hop1_w > radio.hop1_limit_w * ROUNDING),
            np.count_nonzero(reference * power_w[1] > radio.hop2_limit_w * ROUNDING),
            np.count_nonzero(ue >= 0),
        )
        ears = np.concatenate([at_relays, heard_w[1], heard_w[0]], axis=1)
        return np.minimum(sinr, np.float32(1e30)), ears

    def _rows(self, ues: Ints) -> int:
        return 4 * len(ues)

    def _report(self, index: int, when: slice, known: dict[int, Float32s]) -> None:
        count, rbs = when.stop - when.start, self._channel.rbs
        own, high = self._told_across(index)
        relayed = {r: np.empty((count, 3 * len(self._ues[r]) + 1, rbs), "f") for r in known}
        super()._report(index, when, relayed)
        for relay, rows in known.items():
            ues = self._ues[relay]
            rows[:, : 3 * len(ues)], rows[:, 3 * len(ues) :] = np.split(
                relayed[relay], [-1], axis=1
            )
            direct = np.flatnonzero(self._direct[ues])
            pairs = self._pairs.searchsorted(ues[direct])
            rows[:, direct] = rows[:, len(ues) + direct] = own[when, pairs]
            rows[:, 3 * len(ues) + direct] = high[when, pairs]

    def _told_across_of(self, index: int) -> tuple[Float32s, Float32s]:
        """[time, direct pair, rb] The reports of its own link, and of that to its reference."""
        channel, pairs = self._channel, self._pairs
        gains, means, reference = self._across(index)
        if self._scenario.report_error_db:
            key = f"block {index}, from UEs"
            errors = report_errors(self._scenario, key, 0, channel.is_d2d, gains.shape)
            gains = gains * errors.astype(np.float32)
            reference = gains[self._guarded_links].max(axis=1)
        links, (kept, guarded) = self._own_link[pairs], self._kept
        own = kept * gains[links].transpose(2, 0, 1) + (1 - kept) * means[links, None]
        usual = (1 - guarded) * TENTH * means[self._guarded_links].max(axis=1, keepdims=True)
        high = np.sqrt(guarded * reference.transpose(2, 0, 1)) + np.sqrt(usual)
        return own, high**2
