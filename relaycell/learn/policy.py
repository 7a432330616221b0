"""An allocator that asks a trained policy, in the encoding of the environments."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np

from cellcore.allocation.interface import Allocator, Turn
from cellcore.config.arrays import Float32s
from cellcore.config.errors import InputError
from cellcore.phy.batch import OwnLinks, RbGrants
from cellcore.phy.powers import Allocation
from relaycell.learn.encoding import AGENTS, ROUNDS, Encoding, counted, relay_action, ue_action

_ALL = slice(None)


class PolicyAllocator(Allocator):
    """Runs a policy in a relay. Give the class the keywords with which the policy was trained."""

    turns: ClassVar[Literal["one-by-one", "coloured", "together"]] = "together"
    rounds: int = ROUNDS  # 1 for a policy that was trained in air time
    rows: int | None = None  # unless set, as many as the relay has UEs
    agents: str = "relays"

    _encoding: Encoding | None = None

    @abstractmethod
    def act(self, observation: Float32s) -> Any:
        """From a relay's observation [feature, row, rb] to its action [2, row, rb], which may be
        flat. With `agents = "ues"`, from one UE's [feature, rb] to its RB and power level."""

    def allocate(self, turn: Turn) -> Allocation:
        view, last = self.view, turn.last
        ues, rbs = view.hop1_gain.shape
        rounds = min(counted("rounds", self.rounds), view.tuning.max_rounds)
        encoding = self._encoding = self._encoding or self._encoded()

        rb, row = np.arange(rbs), last.power_w.argmax(axis=0)
        held_w = np.array([last.power_w[row, rb], last.relay_power_w[row, rb]])
        held = RbGrants(row[None, None], held_w[:, None, None])
        per_w = np.array([self._padded(turn.hop1_sinr_per_w), self._padded(turn.hop2_sinr_per_w)])
        rate_bps = self._padded(turn.rates(last).delivered_bps)
        seen = encoding.observe(_ALL, per_w, held, rate_bps, min(turn.round / rounds, 1))[0, 0]

        if self.agents == "ues":
            wishes = [ue_action(self.act(seen[:, ue].copy()), rbs) for ue in range(ues)]
            grants = encoding.from_ues(_ALL, per_w, self._padded(np.array(wishes)))
        else:
            shape = (2, *seen.shape[1:])
            action = relay_action(self.act(seen), shape, (2 * seen[0].size,))
            grants = encoding.from_relays(_ALL, per_w, action)
        power_w = np.zeros((2, *seen.shape[1:]))
        power_w[:, grants.row[0, 0], rb] = grants.power_w[:, 0, 0]
        return Allocation(power_w[0, :ues], power_w[1, :ues], settled=turn.round >= rounds)

    def _encoded(self) -> Encoding:
        view, padded = self.view, self._padded
        ues = len(view.ue_ids)
        if self.agents not in AGENTS:
            raise InputError(f"agents = {self.agents!r:.60}: choose from {', '.join(AGENTS)}")
        if self.rows is not None and counted("rows", self.rows) < ues:
            raise InputError(f"rows = {self.rows}: relay {view.relay_id} has {ues} UEs")
        hop2_reference = np.broadcast_to(view.hop2_reference_gain, view.hop2_gain.shape)
        links = OwnLinks(
            present=padded(np.ones(ues, bool)),
            is_d2d=padded(view.is_d2d[view.ue_ids - 1]),
            gain=np.array([padded(view.hop1_gain), padded(view.hop2_gain)]),
            reference_gain=np.array([padded(view.hop1_reference_gain), padded(hop2_reference)]),
        )
        return Encoding(links, padded(view.requirement_bps), padded(view.backlog_bits), view.radio)

    def _padded(self, values: Any) -> Any:
        """From [ue, ...] to [cell, relay, row, ...], with one cell and one relay."""
        padded = np.zeros((1, 1, self.rows or len(values), *values.shape[1:]), values.dtype)
        padded[0, 0, : len(values)] = values
        return padded
