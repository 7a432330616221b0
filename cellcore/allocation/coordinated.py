"""`coordinated`: each relay in turn raises the whole cell's utility on delivered rates."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from cellcore.allocation.interface import TINY, Allocator, Turn
from cellcore.radio.arrays import Floats, Ints
from cellcore.radio.powers import Allocation
from cellcore.radio.rates import worst_case

WEIGHT = 50.0
LEVELS = 10 ** (-np.arange(0, 60, 3) / 10)


class Coordinated(Allocator):
    def allocate(self, turn: Turn) -> Allocation:
        view, radio = self.view, self.view.radio
        ues, rbs = view.hop1_gain.shape
        relays, me = view.my_ues_to_relays.shape[1], view.relay_id - 1
        xi, every = radio.xi_interference, np.arange(rbs)
        need = np.zeros(len(view.relay_of) + 1)
        need[view.ue_ids] = view.requirement_bps * 2.002 / radio.rb_bandwidth_hz
        who = np.zeros((relays, rbs), dtype=np.int64)
        power, gain = np.zeros((2, relays, rbs)), np.zeros((2, relays, relays, rbs))
        for other in turn.neighbours:
            if other.note:
                at, rb = other.relay_id - 1, other.rb_index
                who[at, rb], need[other.ue_ids] = other.ue_ids, other.note["need"]
                power[:, at, rb] = other.power_w, other.relay_power_w
                gain[0, at][:, rb] = other.note["hop1"].reshape(-1, relays).T
                gain[1, :, at][:, rb] = other.note["hop2"].reshape(-1, relays).T
        d2d = np.append(False, view.is_d2d)
        terms = gain * power[:, :, None]
        signal = terms[:, np.arange(relays), np.arange(relays)]
        terms[:, np.arange(relays), np.arange(relays)] = 0
        terms[1] *= d2d[who][:, None] | d2d[who]
        rest = np.arange(relays) != me
        total, squares = terms.sum(1)[:, rest] + radio.noise_w, (terms**2).sum(1)[:, rest]
        signal, who = signal[:, rest], who[rest]
        heard = d2d[view.ue_ids, None, None] | d2d[who]
        reach = np.array([view.my_ues_to_relays[:, rest], gain[1, me, rest] * heard])
        gamma = np.maximum([turn.hop1_sinr_per_w, turn.hop2_sinr_per_w], TINY)

        def worth(rate: Floats, wanted: Floats) -> Floats:
            return rate + WEIGHT * np.minimum(rate, wanted)

        def totals(owner: Ints, sent: Floats) -> tuple[Floats, Floats]:
            mine = reach[:, owner, :, every].transpose(1, 2, 0) * sent[:, None]
            theirs = np.log2(1 + (signal / worst_case(total + mine, squares + mine**2, xi)).min(0))
            own = np.log2(1 + (sent * gamma[:, owner, every]).min(0))
            rate = np.bincount(who.ravel(), theirs.ravel(), len(need))
            return rate + np.bincount(view.ue_ids[owner], own, len(need)), theirs

        def limited(owner: Ints, sent: Floats) -> Floats:
            sent = np.minimum(sent, cap[:, owner, every])
            used = np.maximum(np.bincount(owner, sent[0], ues) / radio.ue_power_w, 1)
            return sent / used[owner]

        relay_w = radio.relay_power_w / (rbs + radio.xi_relay_power * rbs**0.5)
        cap = np.minimum(view.hop1_ceiling_w, radio.ue_power_w)
        cap = np.array([cap, np.broadcast_to(np.minimum(view.hop2_ceiling_w, relay_w), cap.shape)])
        owner = turn.last.power_w.argmax(0)
        sent = np.array([turn.last.power_w, turn.last.relay_power_w])[:, owner, every]
        sent = limited(owner, sent)
        rate, theirs = totals(owner, sent)

        top = (cap * gamma).min(0)
        exact = 2 ** np.minimum(need[view.ue_ids], 500)[:, None] - 1
        sinr = np.concatenate([top * LEVELS[:, None, None], [np.minimum(top, exact), 0 * top]])
        tried = sinr[:, None] / gamma
        mine = tried[:, :, :, None] * reach
        ratio = signal[:, None] / worst_case(total[:, None] + mine, squares[:, None] + mine**2, xi)
        price = worth(np.log2(1 + ratio.min(1)) + rate[who] - theirs, need[who]).sum(2)
        price -= price[-1]
        own = np.log2(1 + sinr)
        first = worth(own, need[view.ue_ids, None]) + price
        extra = own + price
        new_owner = extra.max(0).argmax(0)
        level = extra[:, new_owner, every].argmax(0)
        ue, rb = linear_sum_assignment(first.max(0) - extra.max((0, 1)), maximize=True)
        new_owner[rb], level[rb] = ue, first[:, ue, rb].argmax(0)
        new_sent = limited(new_owner, tried[level, :, new_owner, every].T)
        before, after = worth(rate, need).sum(), worth(totals(new_owner, new_sent)[0], need).sum()
        moved = after > before * (1 + 1e-4 * turn.round)
        if moved:
            owner, sent = new_owner, new_sent
        powers = np.zeros((2, ues, rbs))
        powers[:, owner, every] = sent
        ue, rb = powers.any(0).nonzero()
        note = {
            "need": need[view.ue_ids[ue]],
            "hop1": view.my_ues_to_relays[ue, :, rb],
            "hop2": view.relays_to_my_receivers[:, ue, rb].T,
        }
        return Allocation(powers[0], powers[1], note=note, settled=turn.round > 1 and not moved)
