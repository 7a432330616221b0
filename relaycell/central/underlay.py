"""The radio side of `direct`: pairs that reuse the CUEs' RBs, and the power control of both.

On each RB a relay has two seats, one for a CUE and one for a pair. Whoever sits there holds a
target SINR by raising its power as far as its ceiling allows. RBs do not affect each other, so a
newcomer is tried on all of its relay's RBs at once.

A pair's rate is the paper's B·log2(1 + SINR), with the other UEs on the RB as interference. Like
the paper, it leaves out what the relays send in the second hop. A CUE hears pairs on both hops.
With LTE rates, targets and floors are whole CQI steps.
"""

from copy import copy
from dataclasses import dataclass, fields, replace

import numpy as np

from cellcore.allocation.cqi_power import HEADROOM
from cellcore.channel.gains import Channel
from cellcore.channel.reports import judging_radio
from cellcore.config.arrays import Bools, Floats, Ints
from cellcore.config.settings import Scenario
from cellcore.config.units import HOP_SHARE
from cellcore.phy.hearing import heard_on_hop2
from cellcore.phy.limits import (
    TINY,
    hop1_ceiling_w,
    hop1_reference_gain,
    hop2_ceiling_w,
    hop2_reference_gain,
    relay_share_w,
)
from cellcore.phy.link import rb_rate_bps, sinr_for_rate
from cellcore.phy.powers import Allocation
from cellcore.phy.rates import Rates, worst_sum

EMPTY = -1
_REACTIONS = 40  # steps of power control; the rates are always those of the powers reached
_RELAY_REACTIONS = 200  # more, as relays start from their ceilings
_SEARCH_STEPS_DB = (12.0, 1.2, 0.12)  # the highest power is found on ever finer grids of ten


@dataclass(frozen=True, eq=False)
class Seats:
    """Some RBs, one in each row. Seat l is for relay l's CUE, and seat L + l for its pair."""

    rb: Ints  # [row]
    ue: Ints  # [row, seat] index, or EMPTY
    power_w: Floats
    ceiling_w: Floats
    target: Floats  # the SINR that power control aims at
    floor: Floats  # the SINR that keeps this UE served; 0 if it is not served anyway

    def rows(self, index: Ints) -> "Seats":
        return Seats(*(getattr(self, field.name)[index] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Outcome:
    seats: Seats
    relay_power_w: Floats  # [row, seat]
    planned_sinr: Floats
    relay_sinr: Floats
    delivered_sinr: Floats
    admissible: Bools  # [row] nobody served is lost, and the hop 1 limit is kept


class Underlay:
    def __init__(
        self, scenario: Scenario, channel: Channel, requirement_bps: Floats, cues: Allocation
    ) -> None:
        """Start from the CUEs' allocation. Each CUE's target is the SINR that it has there."""
        self._scenario, self._radio = scenario, scenario.radio()
        self._channel, self._requirement_bps = channel, requirement_bps
        radio, relays = self._radio, channel.relays
        self._relay = np.tile(np.arange(relays), 2)  # [seat]
        self._is_pair = np.arange(2 * relays) >= relays
        self._reference_gain = np.zeros((channel.ues, channel.rbs))
        self._relay_ceiling_w = np.zeros((channel.rbs, 2 * relays))
        for relay in range(relays):
            own = channel.relay_of == relay + 1
            self._reference_gain[own] = hop1_reference_gain(channel.ue_to_relay[own], relay + 1)
            gain = hop2_reference_gain(channel.relay_to_rx[relay], channel.is_d2d & ~own)
            self._relay_ceiling_w[:, relay] = np.minimum(
                hop2_ceiling_w(gain, radio), relay_share_w(cues.held[own].sum(), radio)
            )

        ue, rb = cues.held.nonzero()
        where = rb, channel.relay_of[ue] - 1
        shape = self._relay_ceiling_w.shape
        seats = Seats(np.arange(channel.rbs), np.full(shape, EMPTY), *np.zeros((4, *shape)))
        seats.ue[where], seats.power_w[where] = ue, cues.power_w[ue, rb]
        seats.ceiling_w[where] = self._ceiling_w(ue, rb, cues.held.sum(axis=1)[ue])
        self._seats = replace(seats, target=self._react(seats, steps=0).planned_sinr)
        self._protect()

    def admit(self, pair: int) -> None:
        """Seat a pair with the best CUE of its relay that has no pair yet, if there is one."""
        seats, scenario = self._seats, self._scenario
        host = int(self._channel.relay_of[pair]) - 1
        seat = self._channel.relays + host
        free = np.flatnonzero((seats.ue[:, host] != EMPTY) & (seats.ue[:, seat] == EMPTY))
        if not len(free):
            return
        _, cue, counts = np.unique(seats.ue[free, host], return_inverse=True, return_counts=True)
        trial = seats.rows(free)
        trial.ue[:, seat] = pair
        trial.ceiling_w[:, seat] = self._ceiling_w(pair, free, counts[cue])
        need = self._requirement_bps[pair] * HOP_SHARE  # as if relayed, since it has all the time
        highest = scenario.direct_power == "highest"
        if highest:
            outcome = self._at_highest_power(trial, seat)
        else:
            aim = need * (1 + scenario.rate_margin) / counts[cue]
            trial.target[:, seat] = self._target(aim)
            outcome = self._react(trial)

        rate = np.bincount(cue, rb_rate_bps(outcome.delivered_sinr[:, seat], self._radio))
        fits = (rate >= need) & (rate > 0) & (np.bincount(cue, ~outcome.admissible) == 0)
        if fits.any():
            merit = rate if highest else -np.bincount(cue, outcome.seats.power_w[:, seat])
            chosen = cue == np.where(fits, merit, -np.inf).argmax()
            for field in fields(seats):
                getattr(seats, field.name)[free[chosen]] = getattr(outcome.seats, field.name)[
                    chosen
                ]
            self._protect()

    def result(self, true: Channel) -> tuple[Allocation, Rates, Floats]:
        """The plan on the true gains. The last is the SINRs [hop, ue, rb]; a pair has no second."""
        seats = self._seats
        planned_w = self._react(seats, steps=0).relay_power_w
        on_air = copy(self)
        on_air._channel, on_air._radio = true, judging_radio(self._scenario)
        now = on_air._react(seats, steps=0, relay_w=planned_w)
        rb, seat = (seats.ue != EMPTY).nonzero()
        by_seat = np.array([seats.power_w, now.relay_power_w, now.planned_sinr, now.relay_sinr])
        by_ue = np.zeros((4, self._channel.ues, self._channel.rbs))
        by_ue[:, seats.ue[rb, seat], rb] = by_seat[:, rb, seat]
        rates = Rates(self._rates_bps(now.planned_sinr), self._rates_bps(now.delivered_sinr))
        return Allocation(by_ue[0], by_ue[1]), rates, by_ue[2:]

    def _target(self, aim_bps: Floats) -> Floats:
        """The SINR to aim at. Shannon's is exact, as `rate_margin` already covers rounding."""
        radio = self._radio
        if radio.link_model == "lte":
            return np.minimum(sinr_for_rate(aim_bps, radio), 1 / TINY) * HEADROOM
        sinr: Floats = 2 ** np.minimum(aim_bps / HOP_SHARE / radio.rb_bandwidth_hz, 200) - 1
        return sinr

    def _ceiling_w(self, ue: Ints | int, rb: Ints, rbs_of_ue: Ints) -> Floats:
        radio = self._radio
        by_limit_w = hop1_ceiling_w(self._reference_gain[ue, rb], radio)
        ceiling_w: Floats = np.minimum(radio.ue_power_w / rbs_of_ue, by_limit_w)
        return ceiling_w

    def _rates_bps(self, sinr: Floats) -> Floats:
        """[ue] From the SINRs of all seats. Only a CUE has the factor ½."""
        rate = np.where(self._is_pair, 1 / HOP_SHARE, 1) * rb_rate_bps(sinr, self._radio)
        total = np.bincount(self._seats.ue.ravel() + 1, rate.ravel(), self._channel.ues + 1)
        return total[1:].astype(float)

    def _protect(self) -> None:
        """Give every UE that is served a floor: on each RB, that RB's part of its requirement."""
        seats = self._seats
        sinr = self._react(seats, steps=0).delivered_sinr
        part = self._requirement_bps / np.maximum(self._rates_bps(sinr), TINY)
        part = np.where(part <= 1, part, 0)
        floor = sinr_for_rate(part[seats.ue] * rb_rate_bps(sinr, self._radio), self._radio)
        seats.floor[:] = np.minimum(floor, sinr)

    def _at_highest_power(self, trial: Seats, seat: int) -> Outcome:
        """A target beyond all reach keeps the newcomer at its ceiling, which the search lowers."""
        count, levels = len(trial.rb), np.arange(11)
        trial.target[:, seat] = 1 / TINY
        top_w = trial.ceiling_w[:, seat]
        for step_db in _SEARCH_STEPS_DB:
            grid = trial.rows(np.repeat(np.arange(count), len(levels)))
            grid.ceiling_w[:, seat] = np.outer(top_w, 10 ** (-step_db * levels / 10)).ravel()
            admissible = self._react(grid).admissible.reshape(count, -1)
            level = admissible.argmax(axis=1)
            found_w = top_w * 10 ** (-step_db * level / 10)
            top_w = top_w * 10 ** (-step_db * np.maximum(level - 1, 0) / 10)
        trial.ceiling_w[:, seat] = found_w
        return self._react(trial)

    def _react(
        self, seats: Seats, steps: int = _REACTIONS, relay_w: Floats | None = None
    ) -> Outcome:
        """Let power control run: P ← min(target × interference / gain, ceiling).

        The relays follow, unless their powers are given.
        """
        channel, radio, xi = self._channel, self._radio, self._radio.xi_interference
        assert channel.ue_to_rx is not None
        rb, source = seats.rb[:, None, None], seats.ue[:, :, None]
        # [row, source, victim]. An empty seat reads some UE's gains, but never sends.
        to_receiver = channel.ue_to_rx[source, seats.ue[:, None], rb]
        gain = np.where(self._is_pair, to_receiver, channel.ue_to_relay[source, self._relay, rb])
        wanted = np.maximum(gain.diagonal(axis1=1, axis2=2), TINY)
        gain = gain * (1 - np.eye(len(self._relay)))
        squares, power_w = gain * gain, seats.power_w

        def sinr_per_w(sent_w: Floats) -> Floats:
            sent = sent_w[:, None]
            heard_w: Floats = (sent @ gain + xi * np.sqrt((sent * sent) @ squares))[:, 0]
            return wanted / (heard_w + radio.noise_w)

        for _ in range(steps):
            before_w, power_w = (
                power_w,
                np.minimum(seats.target / sinr_per_w(power_w), seats.ceiling_w),
            )
            if (abs(power_w - before_w) <= 1e-4 * power_w).all():
                break
        planned = power_w * sinr_per_w(power_w)

        from_pairs_w = to_receiver * (power_w * self._is_pair)[:, :, None]
        relay_w, relayed = self._forward(seats, from_pairs_w, planned, relay_w)
        delivered = np.where(self._is_pair, planned, np.minimum(planned, relayed))

        harm_w = (power_w * self._reference_gain[seats.ue, rb[:, 0]]).reshape(len(rb), 2, -1)
        kept = worst_sum(harm_w, radio.xi_hop1, axis=1) <= radio.hop1_limit_w * (1 + 1e-12)
        admissible = np.asarray(kept.all(axis=1) & (delivered >= seats.floor).all(axis=1))
        seats = replace(seats, power_w=power_w)
        return Outcome(seats, relay_w, planned, relayed, delivered, admissible)

    def _forward(
        self, seats: Seats, from_pairs_w: Floats, aim: Floats, given_w: Floats | None
    ) -> tuple[Floats, Floats]:
        """The relays' powers and SINRs [row, seat], given what the eNB hears of the pairs.

        Where it hears the relays too, they come down from their ceilings together. So none that
        can reach its aim is ever below it.
        """
        radio, xi, rb = self._radio, self._radio.xi_interference, seats.rb[:, None, None]
        gain = self._channel.relay_to_rx[self._relay[:, None], seats.ue[:, None], rb]
        wanted, cue = gain.diagonal(axis1=1, axis2=2), np.zeros(len(self._relay), bool)
        gain = gain * heard_on_hop2(cue, cue[:, None], radio) * (1 - np.eye(len(cue)))

        def sinr_per_w(sent_w: Floats) -> Floats:
            heard_w = worst_sum(from_pairs_w + gain * sent_w[:, :, None], xi, axis=1)
            return wanted / (heard_w + radio.noise_w)

        if given_w is not None:
            return given_w, given_w * sinr_per_w(given_w)
        relay_w = ceiling_w = self._relay_ceiling_w[seats.rb] * (aim > 0)
        for _ in range(_RELAY_REACTIONS if gain.any() else 1):
            before_w = relay_w
            relay_w = np.minimum(aim / np.maximum(sinr_per_w(relay_w), TINY), ceiling_w)
            if (before_w - relay_w <= 1e-4 * relay_w).all():
                break
        return relay_w, relay_w * sinr_per_w(relay_w)
