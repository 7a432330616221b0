"""HARQ on one relay's MAC, with links whose SINRs and error rates the test sets."""

from copy import deepcopy

import numpy as np
import pytest

from cellcore.config.settings import Scenario
from cellcore.mac import harq
from cellcore.mac.buffers import Buffers
from cellcore.mac.engine import Bearer, Mac, MacState
from cellcore.mac.envelope import Envelope
from cellcore.mac.feedback import BufferReports, ChannelReports
from cellcore.mac.interface import SchedulerView
from cellcore.mac.textbook import ProportionalFair
from cellcore.phy.link import STEP_SINR
from cellcore.traffic.queue import Backlog
from cellcore.traffic.stats import PacketStats

RADIO = Scenario(link_model="lte").radio()
POWER_W = 1e-3
TOP_BITS = 399  # of one RB at CQI 15
EMPTY = Backlog((), 0.0)


class Bench:
    """UEs with steady reports of `sinr`. `fade(time_ms)` scales the true SINRs [hop, rb]."""

    def __init__(self, sinr=1e4, ues=1, rbs=1, delay_ms=8, target=0.1, saturated=True):
        self.sinr, self.rbs, self.delay_ms, self.now_ms = sinr, rbs, delay_ms, 0
        links = harq.HarqLinks(RADIO, delay_ms, target, seed=1)
        reports = BufferReports(delay_ms), ChannelReports(delay_ms, rbs)
        self.state = MacState(ProportionalFair(), links, *reports)
        self.bearers = [
            Bearer(ue, Buffers(10**6, EMPTY, EMPTY), PacketStats(50, 0), 1600 * saturated, np.inf)
            for ue in range(1, ues + 1)
        ]
        self.most_w = np.full(rbs, POWER_W)
        self.sent = {}  # by subframe: each RB's row, and the powers [hop, rb]
        if saturated:
            self.offer(1600)

    def offer(self, bits):
        for bearer in self.bearers:
            assert bearer.buffers.offer((float(self.now_ms), bits))

    def epoch(self, length_ms, fade=lambda time_ms: 1.0):
        """Returns its first transmissions, their errors, and its retransmissions."""
        ues, end_ms, self.state = len(self.bearers), self.now_ms + length_ms, deepcopy(self.state)
        for bearer in self.bearers:
            bearer.buffers = Buffers(10**6, *bearer.buffers.backlogs())
        ids, zeros = np.arange(1, ues + 1), np.zeros(ues)
        view = SchedulerView(1, RADIO, ids, zeros + 50, zeros > 0, zeros[:, None], zeros, {})
        mac = Mac(self.state, self.bearers, self.now_ms)
        envelope = Envelope(np.tile(self.most_w, (ues, 1)), self.most_w)
        mac.change([(self.now_ms, view), (self.now_ms, envelope)])
        while count := min(self.delay_ms, end_ms - self.now_ms):
            times_ms = range(self.now_ms, self.now_ms + count)
            gains = np.zeros((count, 3 * ues + 1, self.rbs), np.float32)
            gains[:, : 2 * ues] = np.multiply(self.sinr, RADIO.noise_w / POWER_W)
            rows, power_w = mac.schedule(gains)
            sinr = power_w * np.divide(self.sinr, POWER_W)
            for at, time_ms in enumerate(times_ms):
                sinr[:, at] *= fade(time_ms)
                if rows[at].max() >= 0:
                    self.sent[time_ms] = rows[at].tolist(), power_w[:, at]
            mac.advance(sinr.astype(np.float32), np.zeros((count, 1 + ues, self.rbs), np.float32))
            self.now_ms += count
        return np.sum([self.state.links.block_counts(ue) for ue in ids], axis=0).tolist()

    def arrivals_ms(self):
        return [end_ms for _, end_ms in self.bearers[0].arrived]


def one_packet(bits=300, **settings):
    """Its first grant is for subframe `delay_ms` − 1."""
    bench = Bench(saturated=False, **settings)
    bench.offer(bits)
    return bench


def set_error_rate(monkeypatch, rate_at):
    monkeypatch.setattr(harq, "block_error_rate", lambda sinr, *_: rate_at(sinr))
    monkeypatch.setattr(harq, "safe_sinrs", lambda _: [np.inf] * 16)


def failing(hop, *times_ms):
    return lambda time_ms: (np.arange(2) != hop)[:, None] | (time_ms not in times_ms)


@pytest.mark.parametrize("target", [0.02, 0.1, 0.3])
@pytest.mark.parametrize("bias_db", [-8, 0, 4])
def test_first_transmissions_fail_at_the_target_though_the_reports_are_wrong(target, bias_db):
    chance, bench = np.random.default_rng(1), Bench(sinr=20.0, rbs=2, target=target)

    def fade(_):
        return 10 ** (chance.normal(bias_db, 2, (2, 2)) / 10)

    bench.epoch(500, fade)
    blocks, errors, _ = bench.epoch(2500, fade)
    assert errors / blocks == pytest.approx(target, rel=0.1)


@pytest.mark.parametrize(("hop", "rate"), [(0, 0.1), (1, 0.5), (0, 0.7)])
def test_throughput_at_a_fixed_error_rate_matches_the_count_of_attempts(monkeypatch, hop, rate):
    """A block takes 1 + p + p² + p³ attempts, and is decoded with chance 1 − p⁴."""
    set_error_rate(monkeypatch, lambda sinr: rate * (sinr > 1e12))
    bench, marked = Bench(sinr=1e9), np.where(np.arange(2) == hop, 1e9, 1)[:, None]
    bench.epoch(500, lambda _: marked)
    before, attempts = len(bench.arrivals_ms()), 1 + rate + rate**2 + rate**3
    _, errors, retransmissions = bench.epoch(10_000, lambda _: marked)
    assert retransmissions / errors == pytest.approx(1 + rate + rate**2, rel=0.03)
    carried_bits = 1600 * (len(bench.arrivals_ms()) - before)
    assert carried_bits == pytest.approx(10_000 * TOP_BITS * (1 - rate**4) / attempts, rel=0.04)


def test_throughput_is_that_of_ns3s_harq_test(monkeypatch):
    """No first attempt succeeds, and 7.4 % of the second ones fail: 2.074 subframes a block."""
    rates = {1: 1.0, 2: 0.074}  # by the SINR after combining
    set_error_rate(monkeypatch, lambda sinr: rates.get(round(sinr / 1e9), 0.0))
    monkeypatch.setattr(harq, "outer_loop_steps", lambda _: (1, 1))
    bench = Bench(sinr=1e9)
    bench.epoch(5000)
    assert 1600 * len(bench.arrivals_ms()) == pytest.approx(5000 * TOP_BITS / 2.074, rel=0.02)


@pytest.mark.parametrize(("delay_ms", "again_ms"), [(1, 8), (8, 8), (20, 20)])
@pytest.mark.parametrize("hop", [0, 1])
def test_a_failed_block_goes_again_on_its_own_hop(hop, delay_ms, again_ms):
    bench, first_ms = one_packet(delay_ms=delay_ms), delay_ms - 1
    assert bench.epoch(100, failing(hop, first_ms)) == [2, 1, 1]
    assert list(bench.sent) == [first_ms, first_ms + again_ms]
    assert (bench.sent[first_ms + again_ms][1][:, 0] > 0).tolist() == [hop == 0, True]
    assert bench.arrivals_ms() == [first_ms + again_ms + 1]


def test_attempts_that_each_would_fail_succeed_together():
    """CQI 15 needs about 20 dB. Three attempts at 14.8 dB fall short, and four are enough."""
    bench = one_packet(bits=5000, rbs=13)
    assert bench.epoch(100, lambda _: np.array([[30 / 1e4], [1]])) == [2, 1, 3]
    assert bench.arrivals_ms() == [32]


def test_after_three_retransmissions_the_bits_are_queued_anew():
    bench = one_packet()
    assert bench.epoch(100, failing(0, 7, 15, 23, 31)) == [3, 1, 3]
    # The last failure is known at 39 ms, and the backlog is reported 8 ms later.
    assert list(bench.sent) == [7, 15, 23, 31, 47]
    assert bench.arrivals_ms() == [48]


@pytest.mark.parametrize("hop", [0, 1])
def test_packets_wait_behind_a_failed_block_and_draw_no_more_grants(hop):
    bench = one_packet(bits=TOP_BITS)
    bench.offer(TOP_BITS)
    bench.offer(TOP_BITS)
    bench.epoch(100, failing(hop, 7, 15))
    assert list(bench.sent) == [7, 8, 9, 15, 23]
    assert bench.arrivals_ms() == [24, 24, 24]


def test_a_block_outlasts_its_epoch():
    bench = one_packet()
    assert bench.epoch(10, failing(0, 7)) == [1, 1, 0]
    earlier = deepcopy(bench)
    for each in (bench, earlier):
        assert each.epoch(20) == [1, 0, 1]
        assert each.arrivals_ms() == [16]


def test_a_ue_that_lost_its_queue_starts_afresh():
    bench = one_packet()
    bench.epoch(10, failing(0, 7))
    bench.bearers[0].buffers = Buffers(10**6, EMPTY, EMPTY)
    bench.offer(300)
    assert bench.epoch(20) == [2, 0, 0]
    assert bench.bearers[0].arrived == [((10.0, 300), 18)]


def test_a_retransmission_keeps_to_the_present_envelope():
    bench = one_packet(rbs=2, sinr=[1e5, 1e6])
    bench.epoch(10, failing(0, 7))
    bench.most_w = np.array([POWER_W / 2, 0])
    assert bench.epoch(10) == [1, 0, 1]
    assert (bench.sent[7][0], bench.sent[15][0]) == ([-1, 0], [0, -1])
    assert bench.sent[15][1][:, 0] == pytest.approx(POWER_W / 2)


def test_a_block_that_no_longer_fits_is_queued_anew():
    bench = one_packet(bits=2 * TOP_BITS, rbs=2)
    bench.epoch(10, failing(0, 7))
    bench.most_w = np.array([POWER_W, 0])
    assert bench.epoch(30) == [4, 0, 0]
    assert bench.arrivals_ms() == [25]


def test_the_scheduler_gets_only_the_rbs_that_retransmissions_leave():
    bench = one_packet(ues=2, rbs=2, sinr=[1e5, 1e6])
    bench.epoch(8, lambda _: np.array([[1, 0], [1, 1]]))
    failed = bench.sent[7][0][1]
    bench.offer(5000)
    bench.epoch(8)
    assert bench.sent[15][0] == [1 - failed, failed]


def test_a_weak_rb_that_would_drag_the_block_down_stays_silent():
    bench = Bench(rbs=3, sinr=[1e4, 1.0, 1e4])
    bench.epoch(50)
    assert bench.sent[40][0] == [0, -1, 0]


def test_a_link_comes_back_after_an_outage_has_lowered_its_offset():
    bench = Bench(sinr=STEP_SINR[3])
    assert bench.epoch(300, lambda _: 0.0)[1] > 20
    bench.epoch(1000)
    assert bench.arrivals_ms()


def test_bits_balance_and_packets_stay_in_order_through_random_failures():
    chance, bench, offered = np.random.default_rng(2), Bench(50.0, 3, 4, saturated=False), []
    for _ in range(150):
        offered.append((float(bench.now_ms), int(chance.integers(100, 2000))))
        bench.offer(offered[-1][1])
        if chance.random() < 0.1:  # as after a handover
            bench.state.links = harq.HarqLinks(RADIO, 8, 0.1, seed=1)
        bench.epoch(int(chance.integers(1, 30)), lambda _: chance.random((2, 1)) > 0.4)
    bench.epoch(6000)
    for bearer in bench.bearers:
        assert [packet for packet, _ in bearer.arrived] == offered
        assert bearer.buffers.status()[0] == bearer.buffers.under_way_bits == 0
