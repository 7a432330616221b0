"""`deadline`: a delay-weighted scheduler that pays for the interference it causes.

A UE's weight w is the square of its oldest packet's age. Each receiver's *price* is what a watt of
interference costs it: the running mean of w × SINR/(1 + SINR) / interference. Prices travel over
X2. On each RB a UE would take the SINR s that maximises w·ln(1 + s) − PRICE_SHARE × c × s, where c
is the priced interference that a unit of SINR causes. The highest such values are granted.

With LTE rates, s counts in units of the gap to Shannon, and stops a little above the highest CQI's.
A direct pair has twice the weight, and its receiver a price for each half.
"""

import math
from collections import defaultdict
from copy import copy

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.mac.granting import Granting
from cellcore.mac.interface import Grants, Reports, SchedulerView, Subframe
from cellcore.mac.policy import Policy
from cellcore.phy.hearing import heard_on_hop2
from cellcore.phy.limits import TINY
from cellcore.phy.link import GAP, STEP_SINR, bits_per_ms

OLDEST_MS = 35  # an older packet weighs no more, or a hopeless UE would make all others late
USUAL_DEADLINE_MS = 50  # a UE with another deadline has its ages scaled to this one
PRICE_SHARE = 0.1  # of a price, which a sender heeds
HEADROOM = 10.0  # the most by which a hop's power is raised above what its SINR needs
CHEAP = 0.03  # of a UE's weight, which that may cost
PRICE_MS = 500  # the time over which a price is averaged


class Deadline(Policy):
    """One relay's part of it."""

    def __init__(self) -> None:
        # Of each UE's receiver by its id, the relay's at 0, and in the first half by −id.
        self._prices: dict[int, float] = {}
        self._harm = defaultdict[int, float](float)  # the same, summed since the last note
        self._priced_ms = self._now_ms = 0
        self._use, self._used_rbs = 0.0, 0  # likewise, the share of the RBs that it grants
        self._gap, self._top = 1.0, math.inf
        self._view: SchedulerView | None = None
        self._reports: Reports | None = None

    def __deepcopy__(self, memo: object) -> "Deadline":
        twin = copy(self)
        twin._prices, twin._harm = dict(self._prices), copy(self._harm)
        return twin

    def note(self) -> dict[str, list[float]]:
        if span_ms := self._now_ms - self._priced_ms:
            kept, prices, harm = math.exp(-span_ms / PRICE_MS), self._prices, self._harm
            self._prices = {
                ue: kept * prices.get(ue, 0) + (1 - kept) * harm[ue] / span_ms
                for ue in (0, *self._ue_ids, *self._direct_ids)
            }
            use, self._used_rbs = self._used_rbs / self._rbs / span_ms, 0
            self._use = kept * self._use + (1 - kept) * use if self._priced_ms else use
            self._priced_ms = self._now_ms
            harm.clear()
        # A relay with RBs to spare can make up for interference, and so asks less for it.
        asked = [price * self._use**2 for price in self._prices.values()]
        return {"ues": [float(ue) for ue in self._prices], "prices": asked}

    def grants(self, subframe: Subframe) -> Grants:
        reports, at, waiting, view = (
            subframe._reports,
            subframe._at,
            subframe._waiting,
            subframe.view,
        )
        if view is not self._view or reports is not self._reports:
            self._price(view, reports)
        self._now_ms, rows, gap = subframe.time_ms, list(waiting), self._gap
        urgency = self._urgency
        weights = [min(age * urgency[row], OLDEST_MS) ** 2 for row, (_, age) in waiting.items()]
        weight, table = np.array(weights)[:, None], self._table[at].take(rows, axis=1)
        cost, most = table[0], table[1]
        if direct := view.direct_rows:
            weight *= [[1 + (row in direct)] for row in rows]
        sinr = np.minimum(np.maximum(weight / cost - gap, 0.0), most)
        value = weight * np.log1p(sinr / gap) - cost * sinr
        grants = Granting(subframe, self._bits_at).best_first(rows, value, sinr)

        heard_w, harm = reports.interference_w.item, self._harm
        for row, own in grants.items():
            ue, receiver = rows.index(row), self._ue_ids[row]
            first, ear = (-receiver, 1 + len(urgency) + row) if row in direct else (0, 0)
            self._used_rbs += len(own)
            for rb, _, _ in own:
                aim = sinr.item(ue, rb)
                loss = weights[ue] * aim / (gap + aim) / self._rbs
                harm[first] += loss / heard_w(at, ear, rb)
                harm[receiver] += loss / heard_w(at, 1 + row, rb)
            if row not in direct:
                grants[row] = self._with_headroom(subframe, row, weights[ue], own)
        return grants

    def _with_headroom(
        self, subframe: Subframe, row: int, weight: float, own: list[tuple[int, float, float]]
    ) -> list[tuple[int, float, float]]:
        """A hop whose interference is cheap sends more than it must. The other one often meets
        less than the mean interference, and then the RB carries more."""
        ceiling_w, at = subframe._reports.ceiling_w.item, subframe._at
        hop1_w, hop2_w = (CHEAP * weight / self._per_w.item(hop, row, 0) for hop in (0, 1))
        hop1_w = min(hop1_w, subframe.view.radio.ue_power_w / len(own))
        return [
            (
                rb,
                max(power_w, min(HEADROOM * power_w, hop1_w, ceiling_w(at, 0, row, rb))),
                max(relay_w, min(HEADROOM * relay_w, hop2_w, ceiling_w(at, 1, row, rb))),
            )
            for rb, power_w, relay_w in own
        ]

    def _price(self, view: SchedulerView, reports: Reports) -> None:
        """Each subframe's cost of a unit of SINR, and its highest SINR [subframe, 2, ue, rb]."""
        if view is not self._view:
            self._view, self._ue_ids, self._rbs = view, view.ue_ids.tolist(), reports.sinr.shape[2]
            self._bits_at, lte = bits_per_ms(view.radio), view.radio.link_model == "lte"
            self._gap, self._top = (GAP, 2 * float(STEP_SINR[-1])) if lte else (1.0, math.inf)
            self._direct_ids = [-self._ue_ids[row] for row in sorted(view.direct_rows)]
            self._urgency = (USUAL_DEADLINE_MS / view.deadline_ms).tolist()
            self._per_w = PRICE_SHARE * _price_per_w(view)[..., None] + TINY
        self._reports = reports
        cost = np.maximum(reports.sinr_per_w, TINY)
        np.divide(self._per_w, cost, out=cost)
        cost[:, 0] += cost[:, 1]
        np.minimum(reports.sinr, self._top, out=cost[:, 1])
        self._table = cost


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
