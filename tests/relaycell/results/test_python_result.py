"""A result in Python: its arrays, summary and plots, and the folder that it can come from."""

import csv
import io
import json
import re

import matplotlib
import numpy as np
import pytest
from cells import SMALL, cell_of
from matplotlib.figure import Figure
from processes import CASES, ROOT
from user_files import refusal, write

import relaycell
from cellcore.phy.rates import cell_rates
from cellcore.scoring.result import Epoch, Record
from relaycell.commands.terminal import print_result
from relaycell.phrases import percent
from relaycell.report.plots import PLOTS
from relaycell.report.tables import plan_table
from relaycell.results.flows import Flows
from relaycell.results.folder import Folder
from relaycell.results.series import Series
from relaycell.results.ue_csv import ues_csv


@pytest.fixture(scope="module")
def result():
    return relaycell.simulate()


def drawn(result, name):
    return result.plot(name, Figure().add_subplot())


@pytest.mark.parametrize("allocator", ["stable-matching", "centralized"])
def test_the_arrays_give_the_reported_rates(allocator):
    settings = SMALL | {"allocator": allocator, "seed": 10000}
    result, cell = relaycell.simulate(**settings), cell_of(**settings)
    allocation = relaycell.Allocation(result.power_w, result.relay_power_w, result.share)
    rates = cell_rates(cell.channel, allocation, cell.scenario.radio())
    np.testing.assert_allclose(result.planned_bps, rates.planned_bps, rtol=1e-12)
    np.testing.assert_allclose(result.delivered_bps, rates.delivered_bps, rtol=1e-12)
    assert (result.served == (result.delivered_bps >= cell.requirement_bps)).all()
    assert result.relay_of.tolist() == [1, 1, 2, 2]
    assert result.is_d2d.tolist() == [False, True, False, True]
    assert result.present.all()
    assert result.allocator == result.settings["allocator"] == allocator
    use = (result.share * result.power_w).sum(axis=1).max() / cell.scenario.radio().ue_power_w
    assert result.limit_use["UE power"] == pytest.approx(use)


def test_changing_what_it_returns_leaves_the_result_alone(result):
    result.delivered_bps[:] = 0
    result.to_dict()["ues"].clear()
    assert result.delivered_bps.sum() > 0


def test_the_summary(result):
    assert str(result) == repr(result) == result.summary()
    cell, verdict, means, short = result.summary().splitlines()
    assert cell.startswith("stable-matching: 3 relays, 15 CUEs, 9 D2D pairs, 13 RBs")
    assert verdict == (
        f"{result.served.sum()} of 24 UEs served. Converged in {result.rounds} rounds. "
        "All limits kept."
    )
    assert f"{result.delivered_bps.mean() / 1000:.1f} kbit/s delivered" in means
    assert short == f"Not served: {', '.join(result.names[~result.served])}."


def test_fairness_is_that_of_the_delivered_rates(result):
    rate = result.delivered_bps
    assert result.jain_index == pytest.approx(1 / (1 + (rate.std() / rate.mean()) ** 2))
    assert np.sort(rate)[1] <= result.p5_bps <= np.sort(rate)[2]
    said = f"5th percentile {result.p5_bps / 1000:.1f} kbit/s, Jain's index {result.jain_index:.3f}"
    assert said in result.summary()


def test_a_bound_is_shown_rounded_up(result, capsys):
    assert result.bound_bps is None
    epoch = Epoch(**result.to_dict() | {"bound_bps": 400_001.0})
    bounded = relaycell.Result(cell_of().scenario, None, [epoch])
    assert bounded.bound_bps == 400_001
    print_result(epoch, [])
    for text in (bounded.summary(), capsys.readouterr().out):
        assert "at most 400.1 kbit/s" in text
        assert f"has {result.delivered_bps.mean() / 4000:.1f} % of that" in text


def test_optimum_claims_no_rounds():
    result = relaycell.simulate(allocator="optimum", **SMALL | {"relays": 1, "rbs": 2})
    assert "Computed in one place." in result.summary()
    assert result.delivered_bps.mean() <= result.bound_bps


def test_the_cqis_give_the_delivered_rates(result, capsys):
    assert result.cqi is result.relay_cqi is None
    lte = relaycell.simulate(allocator="coordinated", link_model="lte", **SMALL)
    bits = np.array([0, 0.15, 0.23, 0.38, 0.6, 0.88, 1.18, 1.48, 1.91, 2.41, 2.73, 3.32, 3.9, 4.52])
    bits = np.append(bits, [5.12, 5.55])  # per symbol: TS 36.213, table 7.2.3-1
    rate_bps = 72_000 * bits[np.minimum(lte.cqi, lte.relay_cqi)].sum(axis=1)
    np.testing.assert_allclose(rate_bps, lte.delivered_bps, rtol=0.02)
    held = lte.share[0] > 0
    pairs = [f"{a}/{b}" for a, b in zip(lte.cqi[0, held], lte.relay_cqi[0, held], strict=True)]
    print_result(Epoch(**lte.to_dict()), [])
    assert f" {' '.join(pairs)} " in capsys.readouterr().out
    assert f"<td>{', '.join(pairs)}</td>" in plan_table(Epoch(**lte.to_dict()))


def test_the_summary_admits_failure():
    result = relaycell.simulate(allocator="as-printed", hop1_limit_dbm=-130, max_rounds=2)
    assert not result.converged
    assert not result.limits_kept
    assert "Did not converge in 2 rounds. Limits broken: hop 1 interference (" in result.summary()
    assert 'id="verdict" class="failed"' in result.to_html()


def test_only_the_whole_is_100_percent():
    shares = (0.5, 0.9996, 1, 1 + 1e-12, 1.0003)
    assert list(map(percent, shares)) == ["50 %", "99.96 %", "100 %", "100 %", "100.03 %"]


def test_every_epoch_is_a_result():
    result = relaycell.simulate(epochs=3, **SMALL)
    assert [each.epoch for each in result.epochs] == [1, 2, 3]
    np.testing.assert_array_equal(result.epochs[0].power_w, relaycell.simulate(**SMALL).power_w)
    assert "Over 2 epochs" in result.epochs[1].summary()
    (delivered, *_) = drawn(result, "epochs").lines
    means = [each.delivered_bps.mean() / 1000 for each in result.epochs]
    np.testing.assert_allclose(delivered.get_ydata(), means)


def test_the_plots_show_the_results_numbers(result):
    bars = drawn(result, "rates").collections[-1].get_paths()
    np.testing.assert_allclose([b.vertices[:, 1].max() for b in bars], result.delivered_bps / 1000)

    labels = {(t.get_text(), *np.round(t.get_position())) for t in drawn(result, "grid").texts}
    held = np.argwhere(result.share)
    assert labels == {(str(ue + 1), rb + 1, result.relay_of[ue]) for ue, rb in held}

    marks = {line.get_label(): line.get_xydata() for line in drawn(result, "map").lines}
    channel = cell_of().channel
    np.testing.assert_array_equal(marks["not served"], channel.tx_xy_m[~result.served])
    np.testing.assert_array_equal(marks["D2D receiver"], channel.rx_xy_m[result.is_d2d])

    stored = result.to_dict()
    history = [entry["delivered_bps"] / 1000 for entry in stored["history"]]
    assert list(drawn(result, "rounds").lines[0].get_ydata()) == history
    for name, wanted in {
        "limits": [100 * use for use in result.limit_use.values()],
        "messages": [sent["count"] for sent in stored["messages"].values()],
        "bytes": [sent["bytes"] for sent in stored["messages"].values()],
    }.items():
        assert [bar.get_width() for bar in drawn(result, name).patches] == pytest.approx(wanted)


def test_the_timeline_marks_the_epochs_of_an_absence():
    epochs = [each.to_dict() for each in relaycell.simulate(epochs=5, **SMALL).epochs]
    for epoch, event in ((2, "lost"), (4, "back")):
        epochs[epoch - 1]["events"] = [{"node": "ue-3", "event": event, "detail": ""}]
    for epoch in (2, 3, 5):
        epochs[epoch - 1]["ues"][2]["present"] = False
    ax = drawn(
        relaycell.Result(cell_of(**SMALL).scenario, None, [Epoch(**e) for e in epochs]), "timeline"
    )
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["relay-1", "relay-2", "ue-3"]
    spells = [path.get_extents() for path in ax.collections[-1].get_paths()]
    assert [(box.x0, box.x1) for box in spells] == [(1.5, 3.5), (4.5, 5.5)]
    marks = {line.get_label(): line.get_xydata().round().tolist() for line in ax.lines}
    assert marks == {"lost": [[2, 2]], "back": [[4, 2]]}


def test_a_plot_gets_its_own_figure(result):
    matplotlib.use("agg")
    from matplotlib import pyplot

    ax = result.plot("timeline")
    assert pyplot.gcf() is ax.figure
    pyplot.close(ax.figure)
    assert ", ".join(PLOTS) in refusal(result.plot, "pie")


ODD_CELLS = {
    "one of each": {"relays": 1, "rbs": 1, "cues_per_relay": 1, "d2d_pairs_per_relay": 0},
    "no traffic": SMALL | {"allocator": "direct", "cues_per_relay": 0, "d2d_rate_kbps": 0},
    "time shared": SMALL | {"allocator": "centralized", "cue_rate_kbps": 9, "d2d_rate_kbps": 9},
    "no positions": {"channels": CASES / "cell-24.npz"},
}


@pytest.mark.parametrize("settings", ODD_CELLS.values(), ids=ODD_CELLS)
def test_odd_cells_are_drawn_without_warnings(settings):
    page = relaycell.simulate(**settings).to_html()
    assert page.count("<svg") == 7
    assert not re.search(r"\b(nan|inf)\b", page)
    assert ("Schematic" in page) == ("channels" in settings)


def test_names_are_neither_mathematics_nor_formulas(tmp_path):
    names = ["$x^$", "図書館", "=1+1", "@SUM(A1)", "-2", "a;=3", "plain, too"]
    rows = "".join(f'cue,{10 * n},20,"{name}"\n' for n, name in enumerate(names))
    result = relaycell.simulate(ues=write(tmp_path / "u.csv", "kind,x_m,y_m,name\n" + rows))
    assert result.names.tolist() == names
    drawn(result, "rates").figure.savefig(io.BytesIO())  # a missing glyph would warn

    table = list(
        csv.DictReader(io.StringIO(ues_csv(Epoch(**result.to_dict())).decode("utf-8-sig")))
    )
    safe = ["$x^$", "図書館", "'=1+1", "'@SUM(A1)", "'-2", "a;'=3", "plain, too"]
    assert [row["name"] for row in table] == safe
    assert " ".join(table[0]) == (
        "id name kind relay present served requirement_bps planned_bps delivered_bps "
        "rbs power_w relay_power_w share"
    )
    assert [float(row["delivered_bps"]) for row in table] == result.delivered_bps.tolist()


@pytest.fixture
def saved(tmp_path):
    """A folder with two epochs, and the result that it holds."""
    settings = SMALL | {"epochs": 2}
    result, folder = relaycell.simulate(**settings), Folder(tmp_path, cell_of(**settings), False)
    for each in result.epochs:
        folder.add_epoch(Epoch(**each.to_dict()))
    folder.finish()
    return result


def test_load_gives_what_was_run(saved, tmp_path):
    loaded = relaycell.load(str(tmp_path))
    assert [each.to_dict() for each in loaded.epochs] == [each.to_dict() for each in saved.epochs]
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert loaded.to_html() == saved.to_html()
        assert matplotlib.rcParams["text.usetex"]


def test_load_takes_a_run_that_was_cut_off_or_copied_in_part(saved, tmp_path):
    path = tmp_path / "epochs.jsonl"
    write(path, path.read_bytes()[:-50])
    assert relaycell.load(tmp_path).epoch == 1
    path.unlink()
    (tmp_path / "channels.npz").unlink()
    assert relaycell.load(tmp_path).to_dict() == saved.to_dict()


def test_load_names_what_is_wrong(saved, tmp_path):
    good = saved.to_dict()
    for line, cause in [
        ("", "no epoch has finished"),
        ("{oops", "epochs.jsonl, line 1: not valid JSON"),
        ("[]", "line 1: damaged"),
        (json.dumps(good | {"format": 2}), "install a later version"),
        (json.dumps(good | {"rounds": "many"}), "damaged at rounds"),
        (json.dumps(good | {"ues": good["ues"][:2]}), "not a result of this folder's scenario"),
    ]:
        write(tmp_path / "epochs.jsonl", line + "\n")
        assert cause in refusal(relaycell.load, tmp_path)
    assert "this is a file" in refusal(relaycell.load, tmp_path / "result.json")
    (tmp_path / "scenario.toml").unlink()
    assert "not the output folder of a run" in refusal(relaycell.load, tmp_path)


def test_the_docs_name_all_that_is_public_or_stored(result):
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in [*relaycell.__all__, *PLOTS, *(n for n in dir(result) if n[0] != "_")]:
        assert re.search(rf"`(relaycell\.)?{name}\b", page), name
    assert all(getattr(relaycell, name) for name in relaycell.__all__)

    arrays = [name for kind in (Flows, Series) for name in [*kind.__annotations__, *vars(kind)]]
    assert [n for n in arrays if n[0] != "_" and n != "of" and f"`{n}`" not in page] == []

    page = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    for model in Record.__subclasses__():
        assert [key for key in model.model_fields if f"`{key}`" not in page] == []
