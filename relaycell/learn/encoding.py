"""What a policy sees and what its actions mean, in the environments and in a relay's process."""

from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from cellcore.config.arrays import Bools, Float32s, Floats, Ints
from cellcore.config.errors import InputError
from cellcore.config.rules import Radio
from cellcore.config.units import HOP_SHARE
from cellcore.phy import limits
from cellcore.phy.batch import OwnLinks, RbGrants
from cellcore.phy.limits import TINY
from cellcore.phy.link import sinr_for_rate

#: The planes of an observation. docs/learning.md explains each.
FEATURES = (
    *("hop1_sinr", "hop2_sinr", "held", "rate", "progress"),
    *("present", "is_d2d", "requirement", "backlog", "hop1_isolation", "hop2_isolation"),
)
_CHANGING = 5  # the first so many change from turn to turn
FULL_SCALE = 16  # bit/s/Hz; that is a ratio of 48 dB
FULL_BACKLOG_S = 1.0
MARGIN = 10**0.1  # of the least aim over the requirement
ROUNDS = 10  # of a snapshot's episode, by default
AGENTS = ("relays", "ues")
POWER_LEVELS = 8
LEVEL_STEP_DB = 5
_NO = np.float32(-np.inf)  # a score that never wins
_LEVELS = np.append(0, 10 ** (np.arange(2 - POWER_LEVELS, 1) * LEVEL_STEP_DB / 10))


class Encoding:
    """The observations and actions of some relays in one epoch.

    `relays` picks those whose turn it is. `per_w` [hop, cell, relay, row, rb] is SINR per watt.
    """

    def __init__(
        self, links: OwnLinks, requirement_bps: Floats, backlog_bits: Floats | None, radio: Radio
    ) -> None:
        """Requirements and backlogs are [cell, relay, row], and 0 in empty rows."""
        cells, relays, rows, rbs = links.gain.shape[1:]
        self._radio, self._present = radio, links.present
        self._per_bps = 1 / (HOP_SHARE * radio.rb_bandwidth_hz * FULL_SCALE)
        self._rb = np.arange(rbs)
        self._rows = np.arange(rows)[:, None]
        self._full = bool(links.present.all())
        self._choices = min(rows if self._full else int(links.present.sum(axis=2).max()), rbs)
        # [cell, relay, row, rbs − 1] 1 + the least aim of a UE with so many RBs.
        self._least = 1 + MARGIN * sinr_for_rate(requirement_bps[..., None] / (self._rb + 1), radio)

        # [hop, cell, relay, row, rb] The most that a UE with one RB may use.
        self._ceiling_w = np.empty(links.gain.shape)
        hop1_w = limits.hop1_ceiling_w(links.reference_gain[0], radio)
        np.minimum(hop1_w, radio.ue_power_w, out=self._ceiling_w[0])
        hop2_w = limits.hop2_ceiling_w(links.reference_gain[1, :, :, :1], radio)
        self._ceiling_w[1] = np.minimum(hop2_w, limits.relay_share_w(rbs, radio))

        of_ues = np.zeros((cells, relays, 4, rows), np.float32)
        of_ues[:, :, 0], of_ues[:, :, 1] = links.present, links.is_d2d
        of_ues[:, :, 2] = np.minimum(requirement_bps * self._per_bps, 1)
        if backlog_bits is not None:
            waiting_s = backlog_bits / np.maximum(requirement_bps, 1)
            of_ues[:, :, 3] = np.sqrt(np.minimum(waiting_s / FULL_BACKLOG_S, 1))
        self._fixed = np.empty((cells, relays, len(FEATURES) - _CHANGING, rows, rbs), np.float32)
        self._fixed[:, :, :4] = of_ues.repeat(rbs).reshape(*of_ues.shape, rbs)
        self._fixed[:, :, 4:] = _scaled(links.gain / (links.reference_gain + TINY))

    def observe(
        self, relays: slice, per_w: Floats, last: RbGrants, rate_bps: Floats, progress: float
    ) -> Float32s:
        """[cell, relay, feature, row, rb], from each row's present rate [cell, relay, row]."""
        _, cells, count, rows, rbs = per_w.shape
        seen = np.empty((cells, count, len(FEATURES), rows, rbs), np.float32)
        seen[:, :, :2] = _scaled(self._ceiling_w[:, :, relays] * per_w)
        holder = np.where(last.power_w[0] > 0, last.row, -1)
        seen[:, :, 2] = holder[:, :, None] == self._rows
        seen[:, :, 3] = np.minimum(rate_bps * self._per_bps, 1)[..., None]
        fixed = seen[:, :, _CHANGING:] = self._fixed[:, relays]
        np.multiply(fixed[:, :, 0], progress, out=seen[:, :, 4])
        return seen

    def from_relays(self, relays: slice, per_w: Floats, action: Float32s) -> RbGrants:
        """`action` [cell, relay, 2, row, rb] has a score and an aim for each UE and RB."""
        _, cells, count, rows, rbs = per_w.shape
        score, aim = action.reshape(-1, 2, rows * rbs).swapaxes(0, 1)
        if not self._full:
            score = np.where(self._present[:, relays].repeat(rbs).reshape(score.shape), score, _NO)
        first_row, rb = _indices(len(score), rows, rbs)
        flat_row, used = self._assigned(score.reshape(-1, rbs), first_row, rb)
        start = flat_row * rbs
        entry = start + rb
        rbs_of_ue = np.bincount(flat_row[used], minlength=len(score) * rows).take(flat_row)
        rbs_of_ue = np.maximum(rbs_of_ue, 1)
        ceiling_w, own_per_w = self._at(relays, per_w, entry)
        np.minimum(ceiling_w[0], self._radio.ue_power_w / rbs_of_ue, out=ceiling_w[0])
        sinr = ceiling_w * own_per_w
        most = np.minimum(sinr[0], sinr[1]) + 1
        least = np.minimum(self._least[:, relays].take(start + rbs_of_ue - 1), most)

        # From the least to the most in even steps of Shannon's rate.
        part = np.minimum(np.maximum(aim.take(entry), -1), 1) * 0.5 + 0.5
        sinr = (least * (most / least) ** part - 1) * used
        return _grants(flat_row - first_row, sinr, own_per_w, ceiling_w, (cells, count, rbs))

    def from_ues(self, relays: slice, per_w: Floats, action: Ints) -> RbGrants:
        """`action` [cell, relay, row, 2] has each UE's RB and power level.

        Of the UEs that want an RB, the relay grants the one that could reach the highest SINR.
        """
        _, cells, count, rows, rbs = per_w.shape
        rb, level = action.reshape(-1, rows, 2).transpose(2, 0, 1)
        wants = (rb[..., None] == self._rb) & (level > 0)[..., None]
        most = np.minimum(*(self._ceiling_w[:, :, relays] * per_w)).reshape(wants.shape) * wants
        row = most.argmax(axis=1)
        flat_row = row + np.arange(0, len(row) * rows, rows)[:, None]
        entry = flat_row * rbs + self._rb
        ceiling_w, own_per_w = self._at(relays, per_w, entry)
        sinr = most.take(entry) * _LEVELS.take(level.take(flat_row))
        return _grants(row, sinr, own_per_w, ceiling_w, (cells, count, rbs))

    def _at(self, relays: slice, per_w: Floats, entry: Ints) -> tuple[Floats, Floats]:
        """[hop, relay, rb] The ceilings and the SINRs per watt of these entries."""
        ceiling_w = self._ceiling_w[:, :, relays].reshape(2, -1)
        return ceiling_w.take(entry, axis=1), per_w.reshape(2, -1).take(entry, axis=1)

    def _assigned(self, score: Float32s, first_row: Ints, rb: Ints) -> tuple[Ints, Bools]:
        """[relay, rb] Each RB's flat row, and whether it is used, from scores [flat row, rb].

        In order of their best scores, UEs take their best free RB. An RB that is left goes to the
        highest score, if that is positive.
        """
        relays, rbs = rb.shape
        best = score.take(score.argmax(axis=1) + np.arange(0, score.size, rbs)).reshape(relays, -1)
        order = (-best).argsort(axis=1, kind="stable")[:, : self._choices].T + first_row[:, 0]
        taken = np.zeros((relays, rbs), np.float32)
        flat_taken, first_rb = taken.ravel(), np.arange(0, taken.size, rbs)
        chosen = []
        for wishes in score.take(order, axis=0):
            wishes += taken
            chosen.append(at := wishes.argmax(axis=1) + first_rb)
            flat_taken[at] = _NO
        flat_row = score.reshape(relays, -1, rbs).argmax(axis=1) + first_row
        used = score.take(flat_row * rbs + rb) > 0
        at = np.array(chosen, np.int64).reshape(order.shape)
        if not self._full:
            real = best.take(order) > _NO
            at, order = at[real], order[real]
        flat_row.put(at, order)
        used.put(at, True)
        return flat_row, used


@lru_cache(maxsize=8)
def _indices(relays: int, rows: int, rbs: int) -> tuple[Ints, Ints]:
    """[relay, rb] The relay's first flat row, and the RB."""
    relay, rb = np.indices((relays, rbs))
    return relay * rows, rb


def _grants(
    row: Ints, sinr: Floats, per_w: Floats, ceiling_w: Floats, shape: tuple[int, ...]
) -> RbGrants:
    """Both hops get this SINR. Rounding must not take a power above its ceiling."""
    power_w = np.minimum(sinr / np.maximum(per_w, TINY), ceiling_w)
    return RbGrants(row.reshape(shape), power_w.reshape(2, *shape))


def _scaled(ratio: Floats) -> Float32s:
    """[cell, relay, hop, row, rb] log2(1 + ratio), from 0 to 1. It uses up `ratio` [hop, ...]."""
    level = np.minimum(ratio, 2.0**FULL_SCALE - 1, out=ratio).astype(np.float32)
    level += 1
    np.log2(level, out=level)
    level *= 1 / FULL_SCALE
    return level.transpose(1, 2, 0, 3, 4)


def counted(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} = {value!r:.60}: it must be a whole number, at least 1")
    return int(value)


def relay_action(given: Any, shape: tuple[int, ...], flat: tuple[int, ...]) -> Float32s:
    """Scores and aims of that shape, which may be given flat."""
    try:
        action = np.asarray(given).astype(np.float32, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError("an action must be an array of real numbers") from None
    if action.shape != flat and action.shape != shape:
        raise InputError(f"the action has the shape {action.shape}, and must be {flat} or {shape}")
    if not np.isfinite(action).all():
        raise InputError("the action holds NaN or infinity")
    return action.reshape(shape)


def ue_action(given: Any, rbs: int) -> tuple[int, int]:
    """An RB's index and a power level."""
    try:
        rb, level = np.asarray(given).astype(np.int64, casting="same_kind").reshape(2).tolist()
    except (TypeError, ValueError):
        rb = level = -1
    if not (0 <= rb < rbs and 0 <= level < POWER_LEVELS):
        raise InputError(
            f"a UE's action is two integers, an RB from 0 to {rbs - 1} and a power level from 0 to "
            f"{POWER_LEVELS - 1}, not {given!r:.60}"
        )
    return rb, level
