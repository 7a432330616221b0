"""A run that ends well says what its figures hide."""

from itertools import islice

import numpy as np
import pytest
from cells import SMALL, cell_of, results_of, write_scenario
from timed import check_books

import relaycell
from cellcore.protocol.events import Output
from cellcore.traffic.queue import Backlog, Checkpoints
from relaycell.commands import recorder
from relaycell.results.folder import open_folder
from relaycell.running import in_process


def cautions(result):
    lines = result.summary().splitlines()
    return [line[len("Warning: ") : -1] for line in lines if line.startswith("Warning: ")]


def passing(*stays_s):
    """A UE that is always there, and one for each stay."""
    stays_s = [(0, 3), *stays_s]
    rows = [(f"car{n}", t, 100 + t, 5 * n) for n, stay in enumerate(stays_s) for t in stay]
    return dict(zip(("id", "time", "x", "y"), map(list, zip(*rows, strict=True)), strict=True))


@pytest.mark.parametrize("traffic", ["constant", "poisson", "voip"])
def test_what_a_ue_offers_does_not_depend_on_the_allocator(traffic):
    """Stays between two epoch starts, across some, and up to and past the run's end."""
    mobility = passing((0.21, 0.29), (0.5, 1.5), (1.1, 2.9), (2.91, 3), (2.95, 4))
    settings = {"mobility": mobility, "traffic": traffic, "duration_s": 3, "buffer_kb": 1}
    fast, slow = (
        relaycell.simulate(allocator="greedy", epoch_ms=ms, **settings) for ms in (20, 3000)
    )
    assert slow.epoch == 1 and fast.series.present.any(axis=0).all()
    assert slow.flows.offered_bits.tolist() == fast.flows.offered_bits.tolist()
    for result in (fast, slow):
        check_books([epoch.to_dict() for epoch in result.epochs])
    if traffic == "constant":
        assert slow.flows.offered_bits[2] == 128_000 == slow.flows.dropped_bits[2]
        assert slow.flows.queued_bits[5] == slow.flows.offered_bits[5] == 6400
        assert "5 UEs offered traffic and never joined a relay" in cautions(slow)[0]
        assert not any("joined" in text for text in cautions(fast))


def test_queues_that_vanish_fail_the_balance_and_are_warned_of(monkeypatch):
    settings = SMALL | {"duration_s": 0.5, "allocator": "greedy", "cue_rate_kbps": 5000}
    sound = relaycell.simulate(**settings)
    assert cautions(sound) == []
    monkeypatch.setattr(Checkpoints, "find", lambda *_: Backlog())
    broken = relaycell.simulate(**settings)
    bits = broken.series.queued_bits[:-1].sum()
    assert cautions(broken) == [
        f"the nodes' counts had to be corrected by {bits:,} bits, although no node was lost"
    ]
    with pytest.raises(AssertionError):
        check_books(list(results_of(cell_of(**settings))))


class Bursty(relaycell.Allocator):
    def allocate(self, turn):
        power_w, share = np.zeros((2, *self.view.hop1_gain.shape))
        power_w[0, :3], share[0, :3] = (300, 200, 1e-9), (1e-12, 1e-12, 1)
        return relaycell.Allocation(power_w, power_w / 100, share)


def test_a_peak_above_the_power_limit_is_recorded_and_warned_of(monkeypatch):
    monkeypatch.setattr("timed.Bursty", Bursty, raising=False)
    result = relaycell.simulate(**SMALL, allocator="timed:Bursty")
    audit = result.to_dict()["audit"]
    assert audit["clean"] and audit["peak_power_w"] == 300 + 1e-9
    assert audit["peak_relay_power_w"] == pytest.approx(3)
    ue, relay = cautions(result)
    assert ue.startswith("a UE sends 300 W") and ue.endswith("0.2 W")
    assert relay.startswith("a relay sends 3 W")
    assert "peak_power_w" not in relaycell.simulate(**SMALL).to_dict()["audit"]


def test_epochs_that_outlast_epoch_ms_are_named_on_the_terminal(cli, tmp_path):
    settings = SMALL | {"allocator": "greedy", "duration_s": 0.2}
    said = cli("run", write_scenario(tmp_path, **settings, epoch_ms=1), "--in-process").stderr
    series = relaycell.load(tmp_path / "out").series
    shortest_ms = (series.end_ms - series.start_ms)[:-1].min()
    assert f"warning: epoch_ms is 1, but epochs lasted {shortest_ms} ms or more" in said
    assert cautions(relaycell.simulate(**settings, epoch_ms=90)) == []


@pytest.mark.parametrize(("record", "count"), [("full", 1), ("brief", 0)])
def test_a_run_that_will_grow_large_names_the_way_out(monkeypatch, capfd, tmp_path, record, count):
    monkeypatch.setattr(recorder, "LARGE_BYTES", 25_000)
    monkeypatch.setattr(recorder.notes, "listen", lambda listener: None)
    cell = cell_of(**SMALL, allocator="greedy", duration_s=1, record=record)
    book = recorder.Recorder("enb", open_folder(tmp_path, cell), cell.scenario, True)
    for epoch in islice(in_process.results_of(cell), 2):
        book.hear("enb", Output("result", epoch))
    assert (tmp_path / "epochs.jsonl").stat().st_size < 25_000
    book.finish(report=False)
    assert capfd.readouterr().err.count('record = "brief"') == count
