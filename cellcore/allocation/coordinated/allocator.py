"""`coordinated`: each relay in turn raises the whole cell's utility on delivered rates.

A plan of every link's powers goes round on X2. In its turn a relay takes the latest plan, chooses
its own UEs afresh together with the powers of all links on each RB, and passes the plan on. It
sends at its own part of the plan, and the others take up theirs in their next turns. A relay
publishes the caps within which others may plan its powers, and enforces them itself, so the five
limits hold in every round. docs/coordinated.md has the method and the fields of the X2 note.
"""

import numpy as np

from cellcore.allocation.coordinated.links import Candidates, Others
from cellcore.allocation.coordinated.mixed import LinkEnds, mixed_links
from cellcore.allocation.coordinated.scales import scale_of
from cellcore.allocation.coordinated.search import Limits, Plan, Search, utility
from cellcore.allocation.interface import Allocator, Neighbour, RelayView, Turn
from cellcore.config.arrays import Floats, Ints
from cellcore.config.units import HOP_SHARE
from cellcore.phy.hearing import heard_on_hop2
from cellcore.phy.limits import TINY
from cellcore.phy.powers import Allocation

PATIENT_ROUNDS = 8  # after these, the gain that a change must bring doubles in every round
LEAST_TOLERANCE = 1e-4
# LTE rates need such high SINRs that a weak UE often finds a served neighbour in its way on every
# RB. Once urgent, it can displace one, which then looks for another RB, but not two.
URGENT = 1.8


class Coordinated(Allocator):
    direct_pairs = True

    def __init__(self, view: RelayView) -> None:
        super().__init__(view)
        radio, (ues, rbs) = view.radio, view.hop1_gain.shape
        self._rb = np.arange(rbs)
        self._scale = scale_of(radio)
        self._need = view.requirement_bps / HOP_SHARE / radio.rb_bandwidth_hz * (1 + 1e-9)
        relay_w = radio.relay_power_w / (rbs + radio.xi_relay_power * rbs**0.5)
        ceiling_w = np.empty((2, rbs, ues))
        ceiling_w[0] = np.minimum(view.hop1_ceiling_w, radio.ue_power_w).T
        ceiling_w[1] = np.minimum(view.hop2_ceiling_w, relay_w)[:, None]
        self._limits = Limits(ceiling_w, radio.ue_power_w)
        if view.sidelinks is not None:
            self._need /= view.halves
            own_w = np.minimum(view.second_ceiling_w[view.direct], radio.ue_power_w)
            ceiling_w[1][:, view.direct] = own_w.T
            self._limits = Limits(ceiling_w, radio.ue_power_w, view.direct)
        # [hop, rb, ue, relay]: from each own UE to each relay, and from each relay to its receiver.
        self._gains = np.array(
            [view.my_ues_to_relays.transpose(2, 0, 1), view.relays_to_my_receivers.T]
        )
        self._owner: Ints | None = None
        # Once air time runs, the rounds that urgency adds cost as much as it wins.
        urging = radio.link_model == "lte" and not view.hurried
        self._urgency = np.ones(ues) if urging else None
        self._urgent = URGENT

    def allocate(self, turn: Turn) -> Allocation:
        heard = [other for other in turn.neighbours if other.note]
        relays = np.array([*(other.relay_id for other in heard), self.view.relay_id]) - 1
        search = self._search(heard, relays[:-1])
        plan = search.plan(*self._inherited(turn, heard, relays))
        settled = False
        # After a warm start, relays are on the air before they have told of their links.
        if all(other.note or not len(other.ue_ids) for other in turn.neighbours):
            if self._urgency is not None and turn.round > 1:
                # The plan's utility stays as it is, for these UEs bring no bonus yet.
                self._urgency[~plan.serves(self._need)] = self._urgent
                search.urgency[search.own_ues] = self._urgency
            proposal = search.proposal(plan, turn.round)
            better = proposal.utility - plan.utility > self._least_gain(plan, turn.round)
            settled = turn.round > 1 and not better
            # In the last round allowed, those who have moved could no longer follow a new plan.
            if better and not 1 < turn.round == self.view.tuning.max_rounds:
                plan = proposal
        self._latest = search, plan
        return self._sent(plan.owner, plan.power_w, relays, settled)

    def _sent(self, owner: Ints, power_w: Floats, relays: Ints, settled: bool) -> Allocation:
        """This relay's part of a plan for the links of those relays, and the note to pass it on."""
        self._owner = owner
        sent_w = np.zeros((2, *self.view.hop1_gain.shape))
        sent_w[:, owner, self._rb] = power_w[..., -1]
        note = self._note(owner, power_w, relays)
        return Allocation(sent_w[0], sent_w[1], note=note, settled=settled)

    def _stop_urging(self) -> None:
        """Make all this relay's UEs count alike from now on."""
        self._urgent = 1.0
        if self._urgency is not None:
            self._urgency[:] = 1

    def _plain_utility(self) -> float:
        """Of the plan of its latest turn, with no UE urgent."""
        search, plan = self._latest
        return utility(search.ues(plan.owner), plan.rates, search.need)

    def _least_gain(self, plan: Plan, round_: int) -> float:
        """The tolerance, as a share of the mean relay's sum rate. It outgrows any utility."""
        tolerance = max(self.view.tuning.tolerance, LEAST_TOLERANCE)
        rate = float(plan.rates.sum(axis=0).mean())
        return tolerance * max(rate, 0.1) * 2.0 ** max(round_ - PATIENT_ROUNDS, 0)

    def _inherited(self, turn: Turn, heard: list[Neighbour], relays: Ints) -> tuple[Ints, Floats]:
        """This relay's UE on each RB, and the powers in the plan of the relay that moved last."""
        last, me = turn.last, self.view.relay_id
        owner = last.power_w.argmax(axis=0) if self._owner is None else self._owner
        power_w = np.zeros((2, len(owner), 1))
        if heard:
            latest = max(heard, key=lambda other: (other.relay_id < me, other.relay_id))
            power_w = latest.note["plan_w"].reshape(2, len(owner), -1)[..., relays]
        if self._owner is None or not heard:
            power_w[..., -1] = last.power_w[owner, self._rb], last.relay_power_w[owner, self._rb]
        return owner, power_w

    def _note(self, owner: Ints, power_w: Floats, relays: Ints) -> dict[str, Floats]:
        plan_w = np.zeros((2, len(self._rb), self._gains.shape[-1]))
        plan_w[..., relays] = power_w
        urgency = {} if self._urgency is None else {"urgency": self._urgency[owner]}
        mixed = {}
        if (sidelinks := self.view.sidelinks) is not None:
            to_receivers = sidelinks.my_ues_to_receivers[owner, :, self._rb]
            mixed = {"halves": self.view.halves[owner], "to_receivers": to_receivers.ravel()}
        return (
            urgency
            | mixed
            | {
                "ue": self.view.ue_ids[owner].astype(float),
                "need": self._need[owner],
                "cap_w": self._limits.caps_w(owner, power_w[..., -1]).ravel(),
                "gain": self._gains[:, self._rb, owner].ravel(),
                "plan_w": plan_w.ravel(),
            }
        )

    def _search(self, heard: list[Neighbour], relays: Ints) -> Search:
        """Put this relay's measurements and the notes of those relays together."""
        view, radio, rbs = self.view, self.view.radio, len(self._rb)
        me, links = view.relay_id - 1, np.arange(len(heard))

        def noted(name: str, *shape: int) -> Floats:
            return np.array([other.note[name] for other in heard]).T.reshape(*shape, len(heard))

        ues = noted("ue", rbs).astype(np.int64) - 1  # [rb, link]
        need = np.zeros(len(view.relay_of))
        need[ues], need[view.ue_ids - 1] = noted("need", rbs), self._need
        urgency = np.ones(len(view.relay_of))
        if self._urgency is not None:
            urgency[ues], urgency[view.ue_ids - 1] = noted("urgency", rbs), self._urgency
        gain = noted("gain", 2, rbs, self._gains.shape[-1])  # [hop, rb, relay, link]
        if view.sidelinks is not None:
            halves, own_ues = np.ones(len(need)), view.ue_ids - 1
            halves[ues], halves[own_ues] = noted("halves", rbs), view.halves
            across = noted("to_receivers", rbs, len(need)).swapaxes(1, 2)
            ends = LinkEnds(ues, halves[ues] > 1, gain.swapaxes(2, 3), across)
            across = view.sidelinks.my_ues_to_receivers.transpose(2, 0, 1)
            own_ends = LinkEnds(own_ues[None], view.direct[None], self._gains, across)
            others, own = mixed_links(view, ends, own_ends, noted("cap_w", 2, rbs))
            return Search(others, ues, own, own_ues, self._limits, need, urgency, halves)
        d2d, worst = view.is_d2d[ues], 1 + radio.xi_interference

        direct = np.maximum(gain[:, :, relays, links], TINY)
        cross = np.array([gain[0][:, relays], gain[1][:, relays].swapaxes(1, 2)])
        cross[1] *= heard_on_hop2(d2d[..., None], d2d[:, None], radio)
        cross[:, :, links, links] = 0
        cross *= (worst / direct)[..., None]
        others = Others(radio.noise_w / direct, cross, noted("cap_w", 2, rbs), self._scale)

        own_direct = np.maximum(self._gains[..., me], TINY)
        own_d2d = view.is_d2d[view.ue_ids - 1, None]
        audible = heard_on_hop2(own_d2d, d2d[:, None], radio)  # [rb, ue, link]
        mine, theirs = self._gains[..., relays], gain[:, :, me, None]
        suffers = np.array([np.broadcast_to(theirs[0], audible.shape), mine[1] * audible])
        suffers *= (worst / own_direct)[..., None]
        causes = np.array([mine[0], theirs[1] * audible]) * (worst / direct)[:, :, None]
        own = Candidates(radio.noise_w / own_direct, suffers, causes)
        return Search(others, ues, own, view.ue_ids - 1, self._limits, need, urgency)
