"""A timed run in Python, on the terminal, in ues.csv and in the plots. See worked_run."""

import csv
import io
import json
import pickle
import re

import numpy as np
import pytest
from cells import SMALL, Output
from matplotlib.figure import Figure
from processes import CASES
from user_files import refusal, write
from worked_run import worked_epochs, worked_run

import relaycell
from cellcore.scoring.result import Epoch
from relaycell.commands.terminal import epoch_line, print_result
from relaycell.report import report_html
from relaycell.report.verdict import findings
from relaycell.results.saved import read_run
from relaycell.results.ue_csv import ues_csv

LATE = {"real_time": {"late_ms": 12.5, "late_dropped_bits": 800}}
LAST = list(worked_epochs(10))[-1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return worked_run(tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="module")
def result(folder):
    return relaycell.load(folder)


def drawn(result, name):
    return result.plot(name, Figure().add_subplot())


def test_flows_count_from_the_start(result):
    flows = result.flows
    assert flows.offered_bps.tolist() == [128e3, 256e3, 128e3, 0]
    assert flows.carried_bps.tolist() == [128e3, 128e3, 0, 0]
    assert flows.queued_bits.tolist() == [0, 16_000, 0, 0]
    assert flows.handovers.tolist() == [1, 0, 0, 0]
    np.testing.assert_array_equal(flows.dropped_share, [0, 7 / 16, 1, np.nan])
    np.testing.assert_array_equal(flows.delay_mean_ms, [10, 100, np.nan, np.nan])
    assert result.epochs[1].flows.carried_bits.tolist() == [25_600, 25_600, 0, 0]
    assert pickle.loads(pickle.dumps(result)).to_dict() == LAST


def test_series_give_each_epoch(result):
    series = result.series
    assert series.end_ms.tolist() == list(range(100, 1001, 100))
    np.testing.assert_array_equal(series.decided_ms - series.start_ms, [70] * 9 + [np.nan])
    np.testing.assert_array_equal(series.dropped_bits.sum(axis=0), result.flows.dropped_bits)
    np.testing.assert_array_equal(series.delay_mean_ms[4], [10, 100, np.nan, np.nan])
    np.testing.assert_allclose(series.x_m[-1] - series.x_m[0], [9, 0, 0, np.nan])
    assert series.relay_of[:4, 0].tolist() == [1, 1, 2, 2]
    assert series.above_limit_share["hop 1 interference"][:2].tolist() == [0.5, 0]
    assert len(result.epochs[2].series.end_ms) == 3
    with pytest.raises(ValueError, match="read-only"):
        series.carried_bits[:] = 0


def test_the_histogram_is_numpys(result):
    packets, edges_ms = result.delay_histogram()
    for counts, delays in zip(packets, ([10] * 80, [100] * 80, [], []), strict=True):
        np.testing.assert_array_equal(counts, np.histogram(delays, edges_ms)[0])


def test_a_snapshot_run_has_no_traffic():
    result = relaycell.simulate(**SMALL)
    assert result.flows is result.series is result.real_time is None
    assert "only a timed run" in refusal(result.delay_histogram)
    for name in ("carried", "delays", "flows"):
        assert "needs a timed run" in refusal(drawn, result, name)


def test_the_summary_leads_with_what_was_carried(result):
    _, verdict, rate, delay, *rest = result.summary().splitlines()
    assert verdict == (
        "50.0 % of the offered bits carried in 1 s. 46.9 % dropped. Every plan kept the limits, "
        "but true interference was above the limit on hop 1 for 5.0 % of the time."
    )
    assert "256.0 kbit/s carried, 512.0 kbit/s offered; 3.1 % of the bits are still" in rate
    mean_ms, p95_ms = map(float, re.findall(r"([\d.]+) ms", delay))
    assert (mean_ms, p95_ms) == (55, pytest.approx(100, rel=0.022))
    assert rest[:3] == [
        "Fairness: Jain's index of carried over offered is 0.600.",  # of 1, 0.5 and 0
        "Dropped: ue-3 100 %, ue-2 43.8 %.",
        "10 epochs, deciding in a median of 70 ms; 1 handover.",
    ]


@pytest.mark.parametrize(
    ("shares", "clean", "good", "text"),
    [
        ((0, 0), True, True, "Every plan kept the limits"),
        ((0, 0), False, False, "2 of 2 plans broke a limit"),
        ((0, 0.13), False, False, "2 of 2 plans broke a limit, and {} on hop 2 for 13.0 % {}"),
        (
            (0.07, 0.13),
            True,
            False,
            "Every plan kept the limits, but {} on hop 1 for 7.0 % and on hop 2 for 13.0 % {}",
        ),
    ],
)
def test_the_audit_comes_with_the_true_interference(tmp_path, capfd, shares, clean, good, text):
    above = {f"hop {hop} interference": share for hop, share in enumerate(shares, 1)}
    changes = {"above_limit_share": above, "audit": LAST["audit"] | {"clean": clean}}
    text = text.format("true interference was above the limit", "of the time")
    assert findings(read_run(worked_run(tmp_path, 2, lambda e: e | changes)))[-1] == (good, text)
    print_result(Epoch(**LAST | changes), [], above)
    assert capfd.readouterr().out.endswith("made for" + "".join(text.partition(",")[1:]) + "\n")


def test_the_plots_show_those_numbers(result):
    steps = {patch.get_label(): patch.get_data() for patch in drawn(result, "carried").patches}
    for name, kbps in {"offered": 512, "carried": 256, "dropped": 240}.items():
        assert steps[name].values.tolist() == [kbps] * 10
        np.testing.assert_allclose(steps[name].edges, np.linspace(0, 1, 11))

    cue, d2d, _ = drawn(result, "delays").lines
    for line, delay_ms in ((cue, 10), (d2d, 100)):
        (before, none), (after, every) = line.get_xydata()
        assert (none, every) == (0, 100)
        assert before <= delay_ms < after

    tops = [
        [bar.vertices[:, 1].max() for bar in bars.get_paths()]
        for bars in drawn(result, "flows").collections
    ]
    assert tops == [[128, 256, 128, 0], [128, 144, 0, 0], [128, 128, 0, 0]]

    marks = {line.get_label(): line.get_xydata() for line in drawn(result, "map").lines}
    way = np.column_stack([result.series.x_m[:, 0], result.series.y_m[:, 0]])
    np.testing.assert_array_equal(marks["track"][:10], way)
    np.testing.assert_array_equal(marks["handover"], way[[2]])
    np.testing.assert_array_equal(marks["CUE"][0], way[-1])
    assert len(marks["D2D sender"]) == 1


def test_the_terminal_ends_with_rate_loss_and_delay(capfd):
    print_result(Epoch(**LAST), [])
    out, err = capfd.readouterr()
    rows = [" ".join(line.split()) for line in out.splitlines() if "ue-" in line]
    assert rows == [
        "ue-1 cue 2 128.0 128.0 0 % 10.0 10.0 1",
        "ue-2 d2d 1 256.0 128.0 43.8 % 100.0 100.0 0",
        "ue-3 cue 2 128.0 0.0 100 % - - 0",
        "ue-4 d2d - 0.0 0.0 - - - 0",
    ]
    line = epoch_line(Epoch(**LAST))
    assert line.startswith("1 s of air time: carried 256.0 of 512.0 kbit/s (50.0 %)")
    assert line in out
    assert not err


def test_a_late_host_is_not_taken_for_the_radio(tmp_path, capfd):
    result = relaycell.load(worked_run(tmp_path, 2, lambda epoch: epoch | LATE))
    assert result.real_time == LATE["real_time"]
    print_result(Epoch(**LAST | LATE), [])
    for text in (result.summary(), capfd.readouterr().err):
        assert re.search(r"arning: the host fell behind real time for 12\.5 ms.* 800 of the", text)
    print_result(Epoch(**LAST | {"real_time": {"late_ms": 0, "late_dropped_bits": 0}}), [])
    assert not capfd.readouterr().err


def test_ues_csv_gains_the_flows():
    rows = list(csv.DictReader(io.StringIO(ues_csv(Epoch(**LAST)).decode("utf-8-sig"))))
    assert [row["dropped_bits"] for row in rows] == ["0", "112000", "128000", "0"]
    assert [row["delay_mean_ms"] for row in rows] == ["10.0", "100.0", "", ""]


def test_the_folders_report_is_the_results(folder, result):
    page = report_html(folder)  # it skims all epochs but the first and the last
    assert page == result.to_html()
    assert 'id="verdict" class="short"' in page


def test_a_damaged_epoch_in_the_middle_is_named(tmp_path):
    path = worked_run(tmp_path, 3) / "epochs.jsonl"
    first, middle, last = path.read_text().splitlines()
    good = json.loads(middle)
    for line, cause in [
        (middle[:-9], "line 2: not valid JSON"),
        (json.dumps(good | {"end_ms": "late"}), "line 2: damaged at end_ms"),
        (json.dumps(good | {"flows": good["flows"][:1]}), "line 2: not a result of this folder"),
    ]:
        write(path, f"{first}\n{line}\n{last}\n")
        assert cause in refusal(report_html, tmp_path)


def test_a_long_runs_report_stays_small(tmp_path):
    def flap(epoch):
        event = {"node": "ue-3", "event": ("lost", "back")[epoch["epoch"] % 2], "detail": ""}
        epoch["ues"][2]["present"] = event["event"] == "back"
        return epoch | {"events": [event]}

    page = report_html(worked_run(tmp_path, 2000, flap))
    assert "50.0 % of the offered bits carried in 200 s" in page
    assert "tracks since 140 s" in page
    assert len(page) < 350_000


def test_a_run_in_which_nothing_was_offered(tmp_path):
    def silence(epoch):
        nothing = dict.fromkeys(("offered_bits", "carried_bits", "dropped_bits"), 0)
        empty = {"queued_bits": 0, "delay_bins": [], "delay_counts": []}
        never = {"delay_mean_ms": None, "delay_p95_ms": None}
        return epoch | {
            "ues": [ue | nothing | empty for ue in epoch["ues"]],
            "flows": [flow | nothing | never for flow in epoch["flows"]],
            "history": [],
        }

    result = relaycell.load(worked_run(tmp_path, 1, silence))
    page = result.to_html()
    assert "Nothing offered in 0.1 s" in page
    assert not re.search(r"\b(nan|inf)\b", page)
    assert not result.delay_histogram()[0].any()


def test_a_real_run_with_tracks_adds_up(tmp_path):
    rows = ["0,early,100,20", "0.4,early,110,20", "0.3,late,-100,30", "0.8,late,-90,30"]
    tracks = write(tmp_path / "tracks.csv", "\n".join(["time_s,name,x_m,y_m", *rows]))
    result = relaycell.simulate(mobility=tracks, allocator="coordinated", relays=2, rbs=3)
    flows, series = result.flows, result.series
    np.testing.assert_allclose(flows.offered_bits, [0.4 * 128e3, 0.5 * 128e3], atol=1600)
    assert (flows.offered_bits == flows.carried_bits + flows.dropped_bits + flows.queued_bits).all()
    assert (series.carried_bits.sum(axis=0) == flows.carried_bits).all()
    assert (1600 * result.delay_histogram()[0].sum(axis=1) == flows.carried_bits).all()
    assert (np.isnan(series.x_m) == ~series.present).all()
    marks = {line.get_label(): line.get_xydata() for line in drawn(result, "map").lines}
    np.testing.assert_allclose(marks["CUE"], [[-92, 30]])
    assert "absent" not in marks


def test_a_stored_timed_run_opens_whole():
    stored = CASES / "format-1" / "timed"
    result, epochs = relaycell.load(stored), Output(stored).epochs()
    assert [each.to_dict() for each in result.epochs] == epochs
    assert result.flows.carried_bits.tolist() == [f["carried_bits"] for f in epochs[-1]["flows"]]
    assert result.cqi.any()
    assert "of the offered bits carried in 0.3 s" in report_html(stored)


def test_a_run_ends_with_the_true_interference_that_its_verdict_gives(cli, tmp_path):
    words = "--in-process", "--no-report", "--allocator", "coordinated", "--duration", 0.5
    audit = re.search(r"audit: clean.*(, but true .* of the time)", cli("run", *words).stdout)
    assert f"Every plan kept the limits{audit[1]}." in relaycell.load(tmp_path / "out").summary()
