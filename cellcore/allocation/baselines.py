"""`random` and `greedy`: the usual baselines, and two short examples of the plug-in interface."""

import zlib
from abc import abstractmethod

import numpy as np

from cellcore.allocation.interface import Allocator, Turn
from cellcore.config.arrays import Bools, Floats
from cellcore.phy.limits import TINY
from cellcore.phy.powers import Allocation

SPARE = 1.25  # 1 dB above a CQI step, so that a little more interference does not cost the step
RISING_ROUNDS = 8  # after these no rate rises, or relays would push each other off steps for ever


class Baseline(Allocator):
    """Chooses RBs in its first turn, and then takes the highest rates that the limits allow."""

    direct_pairs = True
    held: Bools | None = None  # [ue, rb]
    sinr: Floats | float = np.inf  # [ue, rb] aimed at

    @abstractmethod
    def choose(self, turn: Turn) -> Bools:
        """[ue, rb] Who gets which RB."""

    def allocate(self, turn: Turn) -> Allocation:
        if self.held is None:
            self.held = self.choose(turn)
        view, per_w = self.view, np.maximum(turn.hop1_sinr_per_w, TINY)
        ceiling_w = self.held * turn.ceiling_w(self.held.sum(axis=1), int(self.held.sum()))
        # With LTE rates, power beyond the highest step within reach adds nothing.
        sinr = view.sinr_for_rate(view.rb_rate_bps(ceiling_w * per_w))
        self.sinr = sinr if turn.round <= RISING_ROUNDS else np.minimum(sinr, self.sinr)
        power_w = np.minimum(ceiling_w, SPARE * self.sinr / per_w)
        return Allocation(power_w, power_w * turn.power_ratio)


class Random(Baseline):
    """Gives each UE one RB by lot, while RBs last."""

    def choose(self, turn: Turn) -> Bools:
        gain = self.view.hop1_gain.astype(np.float32)  # without the bits that vary by processor
        # The gains differ between draws and epochs, and are the same in both runners.
        lot = np.random.default_rng([self.view.relay_id, zlib.crc32(gain.tobytes())])
        ues, rbs = gain.shape
        held: Bools = lot.permutation(ues)[:, None] == lot.permutation(rbs)
        return held


class Greedy(Baseline):
    """Gives out the best pair of a free RB and a UE that is still short, again and again."""

    def choose(self, turn: Turn) -> Bools:
        held: Bools = np.zeros(self.view.hop1_gain.shape, dtype=bool)
        short = np.ones(len(held), dtype=bool)
        while True:
            sinr = turn.ceiling_w(held.sum(axis=1) + 1, held.shape[1]) * turn.hop1_sinr_per_w
            if self.view.sidelinks is not None:  # one hop that carries as much as both halves
                sinr = np.where(self.view.direct[:, None], sinr * (2 + sinr), sinr)
            sinr *= short[:, None] & ~held.any(axis=0)
            if not sinr.any():
                return held
            held.flat[sinr.argmax()] = True
            power_w = held * turn.ceiling_w(held.sum(axis=1), held.shape[1])
            rates = turn.rates(Allocation(power_w, power_w * turn.power_ratio))
            short = (rates.delivered_bps < self.view.requirement_bps) | ~held.any(axis=1)
