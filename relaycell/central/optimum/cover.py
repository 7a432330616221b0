"""The bound: boxes of rates that cover all that any UEs can do together on each RB.

Whatever rates an RB can carry lie in a box with the same UEs. They are worth at most the box's
upper corner, and need at least the powers of its lower one. That stays true when a box is halved,
cut down to what its lower corner leaves room for, or dropped because that corner is impossible.
docs/optimum.md has the proof.
"""

from typing import NamedTuple

import numpy as np

from cellcore.channel.cell import Cell
from cellcore.config.arrays import Bools, Floats, Ints
from relaycell.central.optimum.columns import varied
from relaycell.central.optimum.links import RbLinks, Solution
from relaycell.central.optimum.master import Prices

SLACK = 1e-6  # in every link's favour: far above the audit's tolerance, and above rounding
HALVINGS = 20_000  # in one pricing; or as many as there were boxes at first, if that is more
MOST_HALVINGS = 1_500_000  # in all, which bounds the memory
_FEW = 12_000  # a cover with fewer boxes is halved throughout, whatever the prices


class Boxes(NamedTuple):
    rb: Ints  # [box]
    ue: Ints  # [link, box]
    low_bps: Floats  # [link, box]
    high_bps: Floats  # [link, box]
    power_w: Floats  # [hop, link, box] no more than `low_bps` needs

    def pick(self, which: Ints | Bools | slice) -> "Boxes":
        if isinstance(which, slice):
            return Boxes(*(array[..., which] for array in self))  # type: ignore[arg-type]
        index = np.flatnonzero(which) if which.dtype == bool else which
        return Boxes(*(array.take(index, axis=-1) for array in self))  # type: ignore[arg-type]


def _joined(parts: list[Boxes]) -> Boxes:
    return Boxes(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


class Cover:
    def __init__(self, cell: Cell) -> None:
        self._links = links = RbLinks(cell, SLACK)
        rb, *ues = (axis.ravel() for axis in np.meshgrid(np.arange(links.rbs), *links.members))
        ue = np.stack(ues)
        alone = links.alone_bps[ue, rb]
        self.boxes = Boxes(rb, ue, 0 * alone, alone, np.zeros((2, *ue.shape)))
        self._at_once, self._halved = max(HALVINGS, len(rb)), 0
        self._duals: list[tuple[float, Floats]] = []
        while len(self.boxes.rb) < _FEW:
            width = self.boxes.high_bps - self.boxes.low_bps
            wide = width.max(axis=0) > 0.05 * links.unit_bps
            if not wide.any():
                break
            halves = self._halves(self.boxes.pick(wide), width[:, wide])
            self.boxes = _joined([self.boxes.pick(~wide), halves])

    def refine(self, prices: Prices, tolerance_bps: float) -> bool:
        """Halve the boxes that may beat their RB's best column by the tolerance, and note the dual.

        Returns whether the effort sufficed for all of them.
        """
        links, boxes, settled = self._links, self.boxes, []
        best, top = prices.rb_bps.copy(), np.zeros(links.rbs)
        finished, most = True, min(self._at_once, MOST_HALVINGS - self._halved)
        while len(boxes.rb):
            high = prices.worth(links, boxes.ue, boxes.high_bps)
            width = high - prices.worth(links, boxes.ue, boxes.low_bps)
            outer = high.sum(axis=0) - prices.cost(links, boxes.ue, boxes.power_w)
            np.maximum.at(best, boxes.rb, outer - width.sum(axis=0))
            excess = outer - best[boxes.rb]
            open_ = np.flatnonzero(excess > tolerance_bps)
            share = most // 4 if most > 200 else 0  # the rest is kept for the halves
            if len(open_) > share:
                finished = False
                open_ = open_[np.argsort(-excess[open_], kind="stable")[:share]]
            most -= len(open_)
            self._halved += len(open_)
            stays = np.ones(len(outer), dtype=bool)
            stays[open_] = False
            np.maximum.at(top, boxes.rb[stays], outer[stays])
            settled.append(boxes.pick(stays))
            boxes = self._halves(boxes.pick(open_), width[:, open_])
        self.boxes = _joined(settled)
        budgets = prices.ue_budget_bps.sum() + prices.relay_budget_bps.sum()
        self._duals.append((top.sum() + budgets, np.sort(prices.service_bps[links.wanting])))
        return finished

    def bound_bps(self, served: int) -> float | None:
        """The most that the sum rate can be if so many of the `wanting` UEs are served."""
        bounds = [total * (1 + 1e-12) - service[:served].sum() for total, service in self._duals]
        return float(min(bounds)) if bounds else None

    def promising(self, prices: Prices, count: int) -> tuple[Ints, Ints, Floats, Floats]:
        """For `realised`: `count` lower corners on each RB, each with one link to be raised."""
        links, boxes = self._links, self.boxes
        low = prices.worth(links, boxes.ue, boxes.low_bps)
        width = prices.worth(links, boxes.ue, boxes.high_bps) - low
        value = low.sum(axis=0) + width.max(axis=0) - prices.cost(links, boxes.ue, boxes.power_w)
        value -= prices.rb_bps[boxes.rb]
        place = max(len(value) - 40 * count * links.rbs, 0)
        near = np.flatnonzero(value >= np.partition(value, place)[place])
        boxes = boxes.pick(near)
        widest = np.arange(links.count)[:, None] == width[:, near].argmax(axis=0)
        rate_bps = np.where(widest, boxes.high_bps, boxes.low_bps)
        kept = varied(links, boxes.rb, boxes.ue, rate_bps, value[near], count)
        return boxes.rb[kept], boxes.ue[:, kept], boxes.low_bps[:, kept], rate_bps[:, kept]

    def _halves(self, boxes: Boxes, width: Floats) -> Boxes:
        """Cut each where it is widest: at the UE's requirement if that is inside, else midway."""
        links = self._links
        at = width.argmax(axis=0), np.arange(len(boxes.rb))
        low, high, aim = boxes.low_bps[at], boxes.high_bps[at], links.aim_bps[boxes.ue[at]]
        inside = (low < aim) & (aim < high)
        lower = boxes._replace(high_bps=boxes.high_bps.copy())
        upper = boxes._replace(low_bps=boxes.low_bps.copy())
        cut = np.where(inside, aim, (low + high) / 2)
        lower.high_bps[at], upper.low_bps[at] = links.either_side(cut)
        parts = [self._cut_down(upper.pick(part)) for part in links.chunks(len(cut))]
        return _joined([lower, *parts])

    def _cut_down(self, boxes: Boxes) -> Boxes:
        links = self._links
        air, sinr = links.on_air(boxes.ue, boxes.rb), links.least_sinr(boxes.low_bps)
        solution = Solution(air, sinr, air.guess(sinr, boxes.power_w / air.w_per_snr))
        # Should a number overflow, fmin and fmax keep the box as it was.
        high_bps = np.fmin(boxes.high_bps, links.rate_bps(sinr + solution.room))
        power_w = np.fmax(boxes.power_w, solution.snr * air.w_per_snr)
        cut = boxes._replace(high_bps=np.maximum(high_bps, boxes.low_bps), power_w=power_w)
        return cut.pick(~solution.impossible)
