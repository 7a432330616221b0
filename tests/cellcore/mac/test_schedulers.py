"""The schedulers against theory, and what a scheduler may know and do."""

from dataclasses import replace

import numpy as np
import pytest
from cells import SMALL, cell_of, essence, results_of
from scipy.stats import qmc
from timed import NOISE_W, check_books

import relaycell
from cellcore.channel.gains import Channel, GainSeries
from cellcore.config.settings import make_scenario
from cellcore.mac import engine
from cellcore.mac.feedback import ChannelReports
from cellcore.mac.granting import Granting
from cellcore.phy.limits import hop1_ceiling_w, hop2_ceiling_w
from cellcore.phy.link import rb_rate_bps
from cellcore.scenario.cell import build_cell
from enb.timed import scheduled

BUILT_IN = ["round-robin", "max-rate", "proportional-fair", "deadline"]
UE_W = 10**2.3 / 1000
# The mean of log2(1 + SNR) for the best of so many Rayleigh channels at 10 dB.
BEST_OF = {1: 2.907, 2: 3.659, 4: 4.243, 8: 4.687}


def one_relay(snr, step_ms, **settings):
    """CUEs with these SNRs [ue, rb, step] at full power, and a second hop that never limits."""
    up = snr[:, None] * NOISE_W / UE_W
    down = np.full((1, *snr.shape), 1e-3)
    ues = len(snr)
    channel = Channel(np.ones(ues, int), np.zeros(ues, bool), up[..., 0], down[..., 0])
    channel = replace(channel, series=GainSeries(step_ms, up, down))
    settings = {"traffic": "saturated", "forecast": False, "epoch_ms": 1000} | settings
    epochs = list(results_of(build_cell(make_scenario(settings), channel)))
    check_books(epochs)
    return epochs


def rayleigh(ues, steps):
    """Points that fill the space evenly, so that few give the mean; in a random order."""
    points = np.random.default_rng(1).permutation(qmc.Sobol(ues, seed=1).random(steps))
    return -10 * np.log1p(-points.T[:, None])


def efficiency(epochs):
    """In bit/s/Hz of the first hop, which has half of the time."""
    return sum(flow["carried_bits"] for flow in epochs[-1]["flows"]) / epochs[-1]["end_ms"] / 90


@pytest.mark.parametrize("ues", BEST_OF)
def test_serving_the_best_ue_gains_what_theory_says(ues):
    """Gains hold for 8 ms and reports are 1 ms old, so seven subframes in eight are fresh."""
    settings = {"scheduler": "max-rate", "feedback_delay_ms": 1, "packet_bytes": 20}
    expected = (7 * BEST_OF[ues] + BEST_OF[1]) / 8
    assert efficiency(one_relay(rayleigh(ues, 128), 8, **settings)) == pytest.approx(
        expected, 0.015
    )


@pytest.mark.parametrize(
    ("scheduler", "step_ms"), [("round-robin", 16), *((name, 1) for name in BUILT_IN)]
)
def test_round_robin_and_stale_reports_gain_nothing(scheduler, step_ms):
    snr = rayleigh(4, 2048 // step_ms)
    epochs = one_relay(snr, step_ms, scheduler=scheduler, packet_bytes=20)
    assert efficiency(epochs) == pytest.approx(BEST_OF[1], rel=0.025)


def test_proportional_fair_gives_unequal_ues_equal_time():
    snr = np.array([3.0, 30, 300, 3000])
    epochs = one_relay(snr.reshape(4, 1, 1), 2000, scheduler="proportional-fair")
    assert [ue["granted_rbs"] for ue in epochs[-1]["ues"]] == pytest.approx([250] * 4, abs=3)
    rates = [ue["carried_bits"] / 1000 for ue in epochs[-1]["ues"]]
    assert rates == pytest.approx(90 * np.log2(1 + snr) / 4, rel=0.04)
    best = one_relay(snr.reshape(4, 1, 1), 300, scheduler="max-rate")
    assert [ue["granted_rbs"] > 0 for ue in best[-1]["ues"]] == [False, False, False, True]


@pytest.mark.parametrize("delay_ms", [1, 8, 15])
def test_a_packet_on_an_idle_link_waits_for_its_report_and_takes_one_subframe(delay_ms):
    settings = {"traffic": "voip", "feedback_delay_ms": delay_ms, "seed": 3}
    (epoch,) = one_relay(np.full((1, 2, 1), 1e4), 1000, scheduler="deadline", **settings)
    (ue,), packets = epoch["ues"], sum(epoch["ues"][0]["delay_counts"])
    assert packets > 10 and delay_ms < ue["delay_sum_ms"] / packets <= delay_ms + 1
    assert packets <= ue["granted_rbs"] <= packets + 1
    assert sum(epoch["relays"][0]["rb_use"]) == pytest.approx(ue["granted_rbs"] / 1000)


def test_the_relay_forwards_bits_as_they_come():
    """Hop 1 takes 16 ms for a packet, and the last bit crosses hop 2 in that same subframe."""
    snr = 2 ** (100.5 / 90) - 1
    settings = {"traffic": "constant", "cue_rate_kbps": 16, "epoch_ms": 30}
    epochs = one_relay(np.full((1, 1, 1), snr), 1000, scheduler="max-rate", **settings)
    assert 8 + 15 < epochs[-1]["flows"][0]["delay_mean_ms"] <= 8 + 16


class Spy(relaycell.Scheduler):
    seen = []  # noqa: RUF012

    def schedule(self, subframe):
        self.seen.append(subframe)
        return np.where(subframe.backlog_bits.any(), subframe.bits.argmax(axis=0), -1)

    def note(self):
        return {"mark": [len(self.seen)]}


@pytest.fixture
def spy(monkeypatch):
    monkeypatch.setattr("timed.Spy", Spy, raising=False)
    monkeypatch.setattr(Spy, "seen", [])
    return Spy.seen


def test_a_scheduler_learns_of_a_change_only_after_the_feedback_delay(spy):
    one_relay(np.array([[[10.0, 1000]]]), 40, scheduler="timed:Spy", feedback_delay_ms=13)
    bits = {subframe.time_ms: subframe.bits.item() for subframe in spy}
    assert bits[52] == pytest.approx(90 * np.log2(11)) and bits[53] == pytest.approx(
        90 * np.log2(1001)
    )
    assert min(bits) >= 12 and spy[-1].age_ms[0] == spy[-1].time_ms


@pytest.mark.parametrize("x2_ms", [5, 40])
def test_notes_arrive_with_the_delay_of_x2(spy, x2_ms):
    settings = {"traffic": "saturated", "duration_s": 0.06, "x2_delay_ms": x2_ms}
    list(results_of(cell_of(**SMALL, scheduler="timed:Spy", **settings)))
    first = next(subframe for subframe in spy if subframe.view.notes)
    assert first.time_ms == 2 * 4 + x2_ms
    assert list(first.view.notes) == [3 - first.view.relay_id]


def test_the_envelope_holds_a_scheduler_to_the_plan(spy):
    settings = SMALL | {"traffic": "saturated", "speed_kmh": 0, "association": "given"}
    cell = cell_of(**settings, duration_s=0.1, scheduler="timed:Spy", allocator="random")
    (epoch,) = results_of(cell)
    assert not any(s.ceiling_w.any() for s in spy if s.time_ms < epoch["granted_ms"])
    ceiling_w = [s for s in spy if s.view.relay_id == 1][-1].ceiling_w
    leak = cell.channel.mean("ue_to_relay")[:2, 1]
    held = np.zeros(5, bool)
    for row, ue in enumerate(epoch["ues"][:2]):
        (rb,) = np.array(ue["rbs"]) - 1
        held[rb] = True
        assert ceiling_w[0, row, rb] == pytest.approx(ue["power_w"][0], rel=1e-5)
        assert ceiling_w[1, :, rb] == pytest.approx(ue["relay_power_w"][0], rel=1e-5)
        assert ceiling_w[0, 1 - row, rb] * leak[1 - row] <= ue["power_w"][0] * leak[row] * 1.00001
    assert (np.array(epoch["relays"][0]["rb_use"]) > 0).tolist() == held.tolist()


@pytest.mark.parametrize("scheduler", BUILT_IN)
def test_limits_hold_on_a_still_channel_and_mostly_on_a_fast_one(scheduler):
    settings = {"duration_s": 0.3, "traffic": "saturated", "hop1_limit_dbm": -95}
    still, fast = (
        [e["above_limit_share"] for e in results_of(cell_of(**SMALL, **settings, **more))]
        for more in ({"scheduler": scheduler, "speed_kmh": kmh} for kmh in (0, 60))
    )
    assert not any(any(share.values()) for share in still)
    assert 0 < np.mean([share["hop 1 interference"] for share in fast]) < 0.15


@pytest.mark.parametrize(
    "settings",
    [
        *({"scheduler": name} for name in BUILT_IN[2:]),
        {"scheduler": "deadline", "allocator": "stable-matching", "link_model": "lte"},
    ],
    ids=str,
)
def test_the_length_of_a_window_changes_nothing(monkeypatch, settings):
    busy = {"speed_kmh": 200, "handover_ms": 20, "load": 4, "max_rounds": 2, "duration_s": 0.4}
    runs = []
    for window_ms in (1, 3, 8):
        monkeypatch.setattr(scheduled, "MOST_WINDOW_MS", window_ms)
        runs.append(list(map(essence, results_of(cell_of(**SMALL, **busy, **settings)))))
    assert runs[0] == runs[1] == runs[2]
    assert all(flow["carried_bits"] for flow in runs[0][-1]["flows"])


@pytest.mark.parametrize("more", [{}, {"d2d_mode": "best", "link_model": "lte", "harq": True}])
def test_a_window_that_is_taken_in_parts_as_in_a_large_cell_changes_nothing(monkeypatch, more):
    settings = {"scheduler": "deadline", "allocator": "coordinated", "load": 4, "duration_s": 0.3}
    whole = list(map(essence, results_of(cell_of(**SMALL, **settings, **more))))
    monkeypatch.setattr(engine, "_CACHED_GAINS", 150)
    assert list(map(essence, results_of(cell_of(**SMALL, **settings, **more)))) == whole


ALLOCATORS = "stable-matching as-printed centralized dual coordinated joint wmmse random greedy"


@pytest.mark.parametrize(("number", "allocator"), [*enumerate(ALLOCATORS.split())])
def test_every_allocator_works_with_a_scheduler(number, allocator):
    settings = {"allocator": allocator, "scheduler": BUILT_IN[number % 4], "max_rounds": 3}
    epochs = list(results_of(cell_of(**SMALL, **settings, duration_s=0.4)))
    check_books(epochs)
    assert sum(flow["carried_bits"] for flow in epochs[-1]["flows"]) > 20_000


def test_deadline_keeps_the_default_cell_on_time_where_a_plan_alone_does_not():
    settings = {"duration_s": 1.5, "warmup_s": 0.5}
    planned = relaycell.simulate(allocator="coordinated", **settings).flows
    result = relaycell.simulate(scheduler="deadline", **settings)
    assert (result.flows.on_time_share >= 0.98).all()
    assert (planned.on_time_share >= 0.98).mean() < 0.8
    assert (result.allocator, result.settings["association"]) == ("full-reuse", "both-hops")


def test_deadline_sends_less_once_its_neighbours_name_a_price():
    rows = [
        relaycell.simulate(scheduler=name, duration_s=0.6).to_dict()["flows"]
        for name in ("deadline", "max-rate")
    ]
    priced_j, full_j = (sum(flow["ue_energy_j"] for flow in flows) for flows in rows)
    assert priced_j < 0.7 * full_j


def test_a_plug_in_may_lower_the_powers():
    class Quiet(relaycell.Scheduler):
        def schedule(self, subframe):
            return [0], subframe.ceiling_w[0, 0] / 10, subframe.ceiling_w[1, 0]

    gains = {"ue_to_relay": [[[100 * NOISE_W / UE_W]]], "relay_to_rx": [[[1e-7]]], "is_d2d": [0]}
    settings = {"traffic": "saturated", "speed_kmh": 0, "duration_s": 0.508, "packet_bytes": 20}
    result = relaycell.simulate(channels=gains, scheduler=Quiet, **settings)
    assert result.flows.carried_bits[0] == pytest.approx(500 * 90 * np.log2(11), rel=0.005)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda s: [0, 0, 7, 0, 0], "gives RB 2 to 7; give a UE's index, from 0 to 1, or −1"),
        (lambda s: [0.5] * 5, "gives RB 0 to 0.5"),
        (lambda s: [0, 0], r"the UEs have the shape \(2,\)"),
        (lambda s: None, "must be an array of numbers"),
        (lambda s: ([0] * 5, [99] * 5, [0] * 5), "hop 1 of RB 0 gets 99 W, and must get from 0"),
        (lambda s: ([0] * 5, [0] * 5, [np.nan] * 5), "hop 2 of RB 0 gets nan W"),
        (lambda s: 1 / 0, r"the scheduler Bad raised ZeroDivisionError \(test_schedulers.py"),
    ],
)
def test_a_grant_that_cannot_be_gets_one_line(answer, cause):
    class Bad(relaycell.Scheduler):
        def schedule(self, subframe):
            return answer(subframe)

    with pytest.raises(relaycell.CellError, match=cause) as raised:
        relaycell.simulate(**SMALL, scheduler=Bad, duration_s=0.1, association="given")
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scheduler": "deadline"}, "scheduler needs air time"),
        ({"scheduler": "fifo", "duration_s": 1}, "unknown scheduler 'fifo'; choose from round-"),
        ({"scheduler": "timed:Full", "duration_s": 1}, "not a subclass of relaycell.Scheduler"),
        ({"scheduler": "deadline", "duration_s": 1, "feedback_delay_ms": 0}, "feedback_delay_ms"),
    ],
)
def test_bad_settings_name_their_cause(settings, cause):
    with pytest.raises(relaycell.InputError, match=cause):
        relaycell.simulate(**SMALL, **settings)


def test_the_defaults_that_a_scheduler_brings_go_with_it():
    scenario = make_scenario({"scheduler": "deadline", "duration_s": 1})
    assert scenario.changed(allocator="greedy").association == "both-hops"
    plain = scenario.changed(scheduler="none")
    assert (plain.scheduler, plain.allocator, plain.association) == (
        None,
        "stable-matching",
        "given",
    )
    assert build_cell(scenario, cell_of().channel).scenario.association == "given"


@pytest.mark.parametrize("scheduler", BUILT_IN)
def test_a_weak_ue_does_not_spread_its_power_too_thin(scheduler):
    """On one RB it reaches CQI 1, which is 78/1024 × 2 bits a symbol, and on two it would not."""
    epochs = one_relay(
        np.full((1, 6, 1), 0.8), 500, scheduler=scheduler, link_model="lte", packet_bytes=20
    )
    assert epochs[-1]["flows"][0]["carried_bits"] == pytest.approx(
        492 * int(72 * 156 / 1024), abs=160
    )


@pytest.mark.parametrize("link_model", ["shannon", "lte"])
def test_the_kernels_have_the_rates_and_ceilings_that_allocators_have(link_model):
    radio = make_scenario({"link_model": link_model, "uncertainty": 0.25}).radio()
    random, rows = np.random.default_rng(1), np.arange(40, dtype=np.int16)[None]
    sinr = (10 ** random.uniform(-2, 4, (2, 1, 40))).astype(np.float32)
    found = np.array(Granting(radio, np.zeros(40, bool)).capacities(rows, sinr))
    assert (rb_rate_bps(sinr[:, 0].astype(float), radio) // 1000 == found[:, 2:].T).all()

    reports, gains = ChannelReports(1, 5), (10 ** random.uniform(-14, -6, (1, 7, 5))).astype("f")
    reports.serve([1, 2])
    (ceiling_w,) = reports.promise(0, gains, np.full((1, 2, 2, 5), np.inf), radio).ceiling_w
    assert ceiling_w[0] == pytest.approx(hop1_ceiling_w(gains[0, 4:6], radio), rel=1e-6)
    assert ceiling_w[1] == pytest.approx(hop2_ceiling_w(gains[0, [6, 6]], radio), rel=1e-6)
