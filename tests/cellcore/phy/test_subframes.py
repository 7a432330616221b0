"""The medium of a scheduled run, against sums that are written out."""

import os
import subprocess
import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from cellcore.channel.modelled import ModelledChannel
from cellcore.config.settings import make_scenario
from cellcore.phy.hearing import heard_on_hop2
from cellcore.phy.subframes import SubframeMedium
from cellcore.scenario.cell import build_cell

SETTINGS = {"scheduler": "deadline", "duration_s": 1, "speed_kmh": 30, "rbs": 4, "seed": 1000}


def window(model, cell, relay_of, times):
    """Random grants in a new medium: the UEs and powers, what is heard, and the reports."""
    ues_of = {relay: (np.flatnonzero(relay_of == relay) + 1).tolist() for relay in (1, 2, 3)}
    channel = replace(cell.channel, relay_of=relay_of)
    medium = SubframeMedium(model, cell.scenario, channel, ues_of, times.start)
    random, shape = np.random.default_rng(1), (len(times), channel.rbs)
    sent, senders = {}, {}
    for relay, own in ues_of.items():
        rows = random.integers(-1, len(own), shape, np.int16)
        sent[relay] = rows, random.random((2, *shape), np.float32) * (rows >= 0)
        senders[relay] = np.array(own)[rows] - 1, sent[relay][1]
    heard = medium.receive(times.start, times.stop, sent)
    return senders, heard, medium.reports(times.start + 8, times.stop + 8)


@pytest.mark.parametrize("more", [{}, {"backhaul": "shared"}, {"fading": "none"}])
def test_sinrs_are_the_sums_over_the_other_relays_also_across_two_blocks(more):
    cell, times = build_cell(make_scenario(SETTINGS | more)), range(21, 29)
    model, radio, is_d2d = ModelledChannel(cell), cell.scenario.radio(), cell.channel.is_d2d
    senders, heard, _ = window(model, cell, cell.channel.relay_of, times)
    block, everyone = model.during(np.array(times, float)), np.arange(cell.channel.ues)
    up, down = (block.on_all_rbs(hop, everyone, slice(None)) for hop in (0, 1))
    for relay, at, rb in product(senders, range(len(times)), range(4)):
        ue, power_w = senders[relay][0][at, rb], senders[relay][1][:, at, rb]
        noise_w = np.full(2, radio.noise_w)
        for other in senders.keys() - {relay}:
            source, source_w = senders[other][0][at, rb], senders[other][1][:, at, rb]
            noise_w[0] += up[source, rb, relay - 1, at] * source_w[0]
            if heard_on_hop2(is_d2d[ue], is_d2d[source], radio):
                noise_w[1] += down[ue, rb, other - 1, at] * source_w[1]
        own = np.array([up[ue, rb, relay - 1, at], down[ue, rb, relay - 1, at]])
        assert heard[relay][0][:, at, rb] == pytest.approx(own * power_w / noise_w, rel=1e-3)


def test_gains_that_an_earlier_epoch_left_give_the_same_bits_after_handovers():
    cell, times = build_cell(make_scenario(SETTINGS)), range(21, 29)
    used, moved = ModelledChannel(cell), np.roll(cell.channel.relay_of, 3)
    window(used, cell, cell.channel.relay_of, times)
    np.testing.assert_equal(
        window(used, cell, moved, times), window(ModelledChannel(cell), cell, moved, times)
    )


def test_the_number_of_blas_threads_changes_no_gain():
    """A cell's processes have one thread, and a user's Python may have many."""
    program = """
import sys, numpy as np
from cellcore.channel.modelled import ModelledChannel
from cellcore.config.settings import make_scenario
from cellcore.scenario.cell import build_cell
cell = build_cell(make_scenario({"duration_s": 1, "rbs": 275}))
gains = np.empty((24, 25, 3, 275), np.float32)
ModelledChannel(cell).during(np.arange(25.0)).dense(0, gains)
sys.stdout.buffer.write(gains)
"""
    one, two = (
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"OPENBLAS_NUM_THREADS": threads}
        )
        for threads in "12"
    )
    assert np.array_equal(np.frombuffer(one, "f"), np.frombuffer(two, "f"))
