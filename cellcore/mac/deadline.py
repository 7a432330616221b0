"""`deadline`: a delay-weighted scheduler that pays for the interference it causes.

A UE's weight w is the square of its oldest packet's age. Each receiver's *price* is what a watt of
interference costs it: the running mean of w × SINR/(1 + SINR) / interference. Prices travel over
X2. On each RB a UE would take the SINR s that maximises w·ln(1 + s) − PRICE_SHARE × c × s, where c
is the priced interference that a unit of SINR causes. The highest such values are granted.

With LTE rates, s counts in units of the gap to Shannon, and stops a little above the highest CQI's.
A direct pair has twice the weight, and its receiver a price for each half.
"""

import math
from copy import copy
from typing import Annotated

import numpy as np

from cellcore.config.arrays import Bools, Floats
from cellcore.config.kernels import WRITTEN, kernel
from cellcore.mac.granting import Granting
from cellcore.mac.interface import ByHop, ByRb, Grants, SchedulerView, Subframe, Waiting
from cellcore.mac.policy import Policy
from cellcore.phy.hearing import heard_on_hop2
from cellcore.phy.limits import TINY
from cellcore.phy.link import GAP, STEP_SINR

OLDEST_MS = 35  # an older packet weighs no more, or a hopeless UE would make all others late
USUAL_DEADLINE_MS = 50  # a UE with another deadline has its ages scaled to this one
PRICE_SHARE = 0.1  # of a price, which a sender heeds
HEADROOM = 10.0  # the most by which a hop's power is raised above what its SINR needs
CHEAP = 0.03  # of a UE's weight, which that may cost
PRICE_MS = 500  # the time over which a price is averaged
_NO_GAIN = 1e-60  # stands in for 0 in a denominator

_Direct = Annotated[Bools, "ue"]
_CostPerW = Annotated[Floats, "hop ue"]


class Deadline(Policy):
    """One relay's part of it."""

    def __init__(self) -> None:
        # Of each UE's receiver by its id, the relay's at 0, and in the first half by −id.
        self._prices: dict[int, float] = {}
        self._harm = np.zeros(0)  # the same, summed since the last note, by row of interference
        self._priced_ms = self._now_ms = 0
        self._use, self._used_rbs = 0.0, 0  # likewise, the share of the RBs that it grants
        self._view: SchedulerView | None = None

    def __deepcopy__(self, memo: object) -> "Deadline":
        twin = copy(self)
        twin._harm = self._harm.copy()
        return twin

    def note(self) -> dict[str, list[float]]:
        if span_ms := self._now_ms - self._priced_ms:
            kept, prices, harm = math.exp(-span_ms / PRICE_MS), self._prices, self._harm.tolist()
            self._prices = {
                ue: kept * prices.get(ue, 0) + (1 - kept) * harm[row] / span_ms
                for ue, row in self._receivers.items()
            }
            use, self._used_rbs = self._used_rbs / self._sinr.shape[1] / span_ms, 0
            self._use = kept * self._use + (1 - kept) * use if self._priced_ms else use
            self._priced_ms = self._now_ms
            self._harm[:] = 0
        # A relay with RBs to spare can make up for interference, and so asks less for it.
        asked = [price * self._use**2 for price in self._prices.values()]
        return {"ues": [float(ue) for ue in self._prices], "prices": asked}

    def grants(self, subframe: Subframe, granting: Granting) -> Grants:
        if subframe.view is not self._view:
            self._adopt(subframe)
        direct, weights, sinr, value = granting.direct, self._weights, self._sinr, self._value
        _bid(
            subframe._waiting,
            subframe._sinr_per_w,
            subframe._sinr,
            self._urgency,
            direct,
            self._cost_per_w,
            self._gap,
            self._top,
            weights,
            sinr,
            value,
        )
        grants = granting.best_first(subframe, value, sinr)
        _count_harm(grants, weights, sinr, subframe._heard_w, direct, self._gap, self._harm)
        _add_headroom(grants, weights, subframe._ceiling_w, direct, self._cost_per_w, self._limit_w)
        self._now_ms = subframe.time_ms
        self._used_rbs += len(grants)
        return grants

    def _adopt(self, subframe: Subframe) -> None:
        """Work out what holds as long as its view."""
        self._view = view = subframe.view
        ue_ids, lte = view.ue_ids.tolist(), view.radio.link_model == "lte"
        self._receivers = {ue: row for row, ue in enumerate([0, *ue_ids])} | {
            -ue_ids[row]: 1 + len(ue_ids) + row for row in sorted(view.direct_rows)
        }
        if len(self._harm) != len(subframe._heard_w):
            self._harm = np.zeros(len(subframe._heard_w))
        self._gap, self._top = (GAP, 2 * float(STEP_SINR[-1])) if lte else (1.0, math.inf)
        self._limit_w, self._urgency = view.radio.ue_power_w, USUAL_DEADLINE_MS / view.deadline_ms
        self._cost_per_w = PRICE_SHARE * _price_per_w(view) + TINY
        self._weights = np.empty(len(ue_ids))
        self._sinr, self._value = np.empty((2, *subframe._sinr.shape))


@kernel
def _bid(
    waiting: Waiting,
    sinr_per_w: ByHop,
    most_sinr: ByRb,
    urgency: Annotated[Floats, "ue"],
    direct: _Direct,
    cost_per_w: _CostPerW,
    gap: float,
    top: float,
    weights: Annotated[Floats, "ue", WRITTEN],
    sinr: Annotated[ByRb, WRITTEN],
    value: Annotated[ByRb, WRITTEN],
) -> None:
    """For each UE that waits: its weight, and on each RB its best SINR and what that is worth."""
    ues, rbs = most_sinr.shape
    for row in range(ues):
        if waiting[0, row]:
            age_ms = min(waiting[1, row] * urgency[row], OLDEST_MS)
            weights[row] = age_ms * age_ms
            weight = weights[row] * (1 + direct[row])
            for rb in range(rbs):
                cost = cost_per_w[0, row] / max(sinr_per_w[0, row, rb], _NO_GAIN)
                cost += cost_per_w[1, row] / max(sinr_per_w[1, row, rb], _NO_GAIN)
                aim = min(max(weight / cost - gap, 0.0), most_sinr[row, rb], top)
                sinr[row, rb], value[row, rb] = aim, -cost * aim
            for rb in range(rbs):  # apart, as the loop above can take several RBs at once
                value[row, rb] += weight * math.log(1 + sinr[row, rb] / gap)


@kernel
def _count_harm(
    grants: Grants,
    weights: Annotated[Floats, "ue"],
    sinr: ByRb,
    heard_w: Annotated[Floats, "receiver rb"],
    direct: _Direct,
    gap: float,
    harm: Annotated[Floats, "receiver", WRITTEN],
) -> None:
    ues, rbs = sinr.shape
    for grant in grants:
        row, rb = grant["row"], grant["rb"]
        loss = weights[row] * sinr[row, rb] / (gap + sinr[row, rb]) / rbs
        for receiver in (1 + ues + row if direct[row] else 0, 1 + row):
            harm[receiver] += loss / heard_w[receiver, rb]


@kernel
def _add_headroom(
    grants: Annotated[Grants, WRITTEN],
    weights: Annotated[Floats, "ue"],
    ceiling_w: ByHop,
    direct: _Direct,
    cost_per_w: _CostPerW,
    limit_w: float,
) -> None:
    """A hop whose interference is cheap sends more than it must. The other one often meets less
    than the mean interference, and then the RB carries more."""
    counts = np.zeros(len(weights))
    for grant in grants:
        counts[grant["row"]] += 1
    for grant in grants:
        row, rb, hop1_w, hop2_w = grant["row"], grant["rb"], grant["hop1_w"], grant["hop2_w"]
        if not direct[row]:
            cheap_w = min(CHEAP * weights[row] / cost_per_w[0, row], limit_w / counts[row])
            grant["hop1_w"] = max(hop1_w, min(HEADROOM * hop1_w, cheap_w, ceiling_w[0, row, rb]))
            cheap_w = CHEAP * weights[row] / cost_per_w[1, row]
            grant["hop2_w"] = max(hop2_w, min(HEADROOM * hop2_w, cheap_w, ceiling_w[1, row, rb]))


def _price_per_w(view: SchedulerView) -> Floats:
    """[hop, ue] What the other relays' receivers ask for each watt that is sent for this UE."""
    ues = len(view.is_d2d)
    at_relays, by_id = np.zeros(view.my_ues_to_relays.shape[1]), np.zeros(2 * ues + 1)
    for relay, note in view.notes.items():
        by_id[note["ues"].astype(int)] = note["prices"]
        at_relays[relay - 1] = by_id[0]
    by_id[view.ue_ids] = by_id[-view.ue_ids] = 0
    heard = heard_on_hop2(view.is_d2d, view.is_d2d[view.ue_ids - 1, None], view.radio)
    hop1, gains = (view.my_ues_to_relays * at_relays).sum(axis=1), view.me_to_receivers
    if (across := view.my_ues_to_receivers) is not None:
        hop1 += (across * by_id[:ues:-1]).sum(axis=1)
        gains = np.where(view.direct[:, None], across, gains)
    return np.array([hop1, (heard * (by_id[1 : ues + 1] * gains)).sum(axis=1)])
