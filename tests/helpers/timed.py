"""Cells on the air whose outcome can be worked out by hand, and the check of their books."""

import numpy as np

from cellcore.allocation.interface import Allocator
from cellcore.channel.gains import Channel
from cellcore.config.settings import make_scenario
from cellcore.phy.powers import Allocation
from cellcore.scenario.cell import build_cell

NOISE_W = 10 ** (-17.4 - 3) * 180e3
FULL = f"{__name__}:Full"


class Full(Allocator):
    """Its first UE gets every RB, with 1 mW on each hop."""

    def allocate(self, turn):
        power_w = np.zeros(self.view.hop1_gain.shape)
        power_w[:1] = 1e-3
        return Allocation(power_w, power_w, settled=True)


def gain_for(rate_bps):
    """With which one RB and 1 mW carry that."""
    return (2 ** (rate_bps / 90e3) - 1) * NOISE_W / 1e-3


def single_link(hop1_bps, hop2_bps, **settings):
    """One UE whose hops have these capacities from 17 ms on."""
    gains = [np.full((1, 1, 1), gain_for(rate)) for rate in (hop1_bps, hop2_bps)]
    channel = Channel(np.array([1]), np.array([False]), *gains)
    return build_cell(make_scenario({"allocator": FULL, "speed_kmh": 0} | settings), channel)


def check_books(epochs):
    """Air time has no gap, and in each epoch every bit of every UE is somewhere.

    Unless a node was lost, the nodes' own counts say so with no correction by the eNB.
    """
    assert [epoch["start_ms"] for epoch in epochs] == [0, *(e["end_ms"] for e in epochs)][:-1]
    if not any(epoch["events"] for epoch in epochs):
        assert not any(ue.get("unaccounted_bits") for epoch in epochs for ue in epoch["ues"])
    for index in range(len(epochs[0]["ues"]) if epochs else 0):
        offered = carried = dropped = 0
        for epoch in epochs:
            ue, flow = epoch["ues"][index], epoch["flows"][index]
            offered += ue["offered_bits"]
            carried += ue["carried_bits"]
            dropped += ue["dropped_bits"]
            assert offered == carried + dropped + ue["queued_bits"]
            keys = ("offered_bits", "carried_bits", "dropped_bits")
            assert [flow[key] for key in keys] == [offered, carried, dropped]
