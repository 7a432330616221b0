"""`joint`: `coordinated`, and one move in which all relays change their UEs together.

While the rounds of `coordinated` run, the relays share their gains and split the RBs among them.
Each publishes offers for its own RBs, and moves the prices that go round with them. Once
`coordinated` has settled, the last relay picks one offer for each RB. If that plan is better, all
take it up and `coordinated` refines it. docs/joint.md has the method and the X2 note.
"""

import math
from dataclasses import replace

import numpy as np

from cellcore.allocation.coordinated import Coordinated
from cellcore.allocation.interface import RelayView, Turn
from cellcore.allocation.joint import pricing
from cellcore.allocation.joint.cluster import Cluster, Note
from cellcore.allocation.joint.offers import Offers, offers_for, ways
from cellcore.config.arrays import Floats
from cellcore.phy.powers import Allocation

# A cell that would pass one of these limits is left to `coordinated`.
MOST_WAYS_OF_RB = 500_000
MOST_WAYS_OF_RELAY = 2_000_000
MOST_GAINS = 100_000  # that one relay shares

OFFERS = 40  # that a relay publishes for each of its RBs
WEIGHED = 200  # of the offers for each of its own RBs, when it moves the prices


class Joint(Coordinated):
    direct_pairs = False

    def __init__(self, view: RelayView) -> None:
        super().__init__(view)
        links = len(np.unique(view.relay_of))
        tried = ways(links, len(view.ue_ids))
        self._searching = (
            tried <= MOST_WAYS_OF_RB
            and tried * math.ceil(len(self._rb) / links) <= MOST_WAYS_OF_RELAY
            and self._gains.size <= MOST_GAINS
            and 1 < links <= len(self._rb)
        )
        self._shared: dict[int, Note] = {}  # each relay's first note
        self._team: Cluster | None = None
        self._books: list[Offers] = []  # all offers for each of this relay's RBs
        self._moved = False

    def allocate(self, turn: Turn) -> Allocation:
        allocation = self._search_together(turn) if self._searching else super().allocate(turn)
        return replace(allocation, figures={"joint_move": float(self._moved)})

    def _search_together(self, turn: Turn) -> Allocation:
        notes = {other.relay_id: other.note for other in turn.neighbours if other.note}
        self._shared |= {relay: note for relay, note in notes.items() if "all_gains" in note}
        if turn.round == 1:
            self._shared[self.view.relay_id] = self._own_links()
            return _with(super().allocate(turn), self._shared[self.view.relay_id])
        for note in notes.values():
            if self._team and "chosen_ue" in note:
                return self._take_up(self._team, note)

        allocation = super().allocate(turn)
        if team := self._whole_team(notes):
            return self._trade(team, turn, notes, allocation)
        self._searching = False
        return allocation

    def _own_links(self) -> Note:
        return {
            "all_ues": self.view.ue_ids.astype(float),
            "all_needs": self._need,
            "all_caps_w": self._limits.ceiling_w.ravel(),
            "all_gains": self._gains.swapaxes(2, 3).ravel(),
        }

    def _whole_team(self, notes: dict[int, Note]) -> Cluster | None:
        """The team, formed in round 2. None once a relay is lost or has stopped searching.

        A relay that loses a UE starts afresh, without the first notes, and so stops.
        """
        me = self.view.relay_id
        ids = sorted([me, *notes])
        agreed = all(
            "all_gains" in note or list(note.get("team", ())) == ids for note in notes.values()
        )
        if not (notes and agreed and self._shared.keys() >= set(ids)):
            return None
        if self._team is None:
            self._team = Cluster(self.view, {relay: self._shared[relay] for relay in ids})
            self._books = [offers_for(self._team, rb) for rb in self._rb[ids.index(me) :: len(ids)]]
        return self._team if self._team.relay_ids.tolist() == ids else None

    def _trade(
        self, team: Cluster, turn: Turn, notes: dict[int, Note], allocation: Allocation
    ) -> Allocation:
        """Move the prices and publish offers or, as the last relay and when it is time, choose."""
        me, shape = self.view.relay_id, (-1, OFFERS, len(team.relay_ids))
        lists = {
            relay: Offers(
                note["offer_ue"].astype(np.int64).reshape(shape), note["offer_rates"].reshape(shape)
            )
            for relay, note in notes.items()
            if "price" in note
        }
        price = np.full(len(team.need), pricing.FIRST_PRICE)
        if lists:
            price = notes[max(lists, key=lambda relay: (relay < me, relay))]["price"]
        weighed = pricing.shortlist(self._books, team.need, price, WEIGHED)
        price = pricing.repriced(price, [*lists.values(), weighed], team.need, len(self._rb))
        lists[me] = pricing.shortlist(self._books, team.need, price, OFFERS)

        # This is the turn that would end `coordinated`. The others need one more to follow.
        settled = bool(allocation.settled) and all(note.get("settled") for note in notes.values())
        if settled and me == team.relay_ids[-1] and turn.round < self.view.tuning.max_rounds:
            choice = self._choice(team, lists, price)
            return _with(self._take_up(team, choice), choice) if choice else allocation
        note = {
            "team": team.relay_ids.astype(float),
            "settled": np.array([allocation.settled], dtype=float),
            "price": price,
            "offer_ue": lists[me].ue.astype(float).ravel(),
            "offer_rates": lists[me].rates.ravel(),
        }
        return _with(allocation, note)

    def _choice(self, team: Cluster, lists: dict[int, Offers], price: Floats) -> Note | None:
        """The best plan from all relays' offers, if it beats the present one."""
        rb, links = self._rb, len(team.relay_ids)
        rates = np.empty((len(rb), OFFERS, links))
        ue = np.empty_like(rates, dtype=np.int64)
        for link, relay in enumerate(team.relay_ids):
            ue[link::links], rates[link::links] = lists[relay]
        finalists = pricing.choices(Offers(ue, rates), team.need, price)
        plans = [(*team.plan(ue[rb, each], rates[rb, each]), each) for each in finalists]
        utility, power_w, best = max(plans, key=lambda plan: plan[0])
        if utility <= self._plain_utility():
            return None
        ue_ids = team.ue_ids[ue[rb, best]]
        return {"chosen_ue": ue_ids.astype(float).ravel(), "chosen_w": power_w.ravel()}

    def _take_up(self, team: Cluster, choice: Note) -> Allocation:
        """Send this relay's part of the chosen plan, within its own limits."""
        self._searching, self._moved = False, True
        self._stop_urging()  # from here on, the plain utility only rises
        rbs = len(self._rb)
        links = np.argsort(team.relay_ids == self.view.relay_id, kind="stable")  # its own last
        owner = self.view.ue_ids.searchsorted(choice["chosen_ue"].reshape(rbs, -1)[:, links[-1]])
        power_w = choice["chosen_w"].reshape(2, rbs, -1)[..., links]
        own_w = power_w[..., -1]
        np.minimum(own_w, self._limits.caps_w(owner, own_w), out=own_w)
        return self._sent(owner, power_w, team.relay_ids[links] - 1, settled=False)


def _with(allocation: Allocation, note: Note) -> Allocation:
    return replace(allocation, note={**allocation.note, **note})
