"""What a sweep gives for a paper: own figures, differences, each UE's values, panels, a table."""

import csv
import sys

import numpy as np
import pytest
from cells import SMALL
from matplotlib.figure import Figure
from processes import CASES
from scipy import stats

import relaycell
from cellcore.config.errors import CellError, InputError
from cellcore.config.settings import Scenario
from relaycell import sweep
from relaycell.studies.user_sweep import read_sweep

TUNED = """
import relaycell

class Tuned(relaycell.Allocator):
    def allocate(self, turn):
        gain, beta = self.view.hop1_gain, self.view.options["Beta"]
        if not self.view.time_ms: self.view.options.get("early")
        power_w = 0 * gain
        power_w[0, 0] = 1e-5 * beta
        count = beta * self.view.relay_id * (1 + self.view.time_ms // 100)
        figures = {"price": -count - gain[0, 0] / gain.sum(), "price_low": count}
        return relaycell.Allocation(power_w, power_w, settled=True, figures=figures)
"""
FILE = """
relays = 2
rbs = 5
cues_per_relay = 1
d2d_pairs_per_relay = 1
draws = 3
baseline = "greedy"
[sweep]
allocator = ["greedy", "tuned:Tuned"]
allocator_options.Beta = [1, 2]
[labels]
allocator_options.Beta = "β"
"tuned:Tuned" = "Ours & best"
[[panels]]
y = "figure_price"
label = "Price"
[[panels]]
y = "delivered_bps_diff"
[[panels]]
cdf = "delivered_bps"
ues = "d2d"
"""


@pytest.fixture
def tuned(tmp_path, monkeypatch):
    (tmp_path / "tuned.py").write_text(TUNED)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "tuned", raising=False)


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def interval(line, name):
    return [float(line[name + end]) for end in ("_low", "_high")]


def study_of(tmp_path, text):
    (tmp_path / "own.toml").write_text(text, "utf-8")
    return read_sweep(tmp_path / "own.toml", Scenario(), {}, [])[0]


def test_a_file_gives_figures_differences_ues_and_a_table(cli, tmp_path, tuned):
    (tmp_path / "own.toml").write_text(FILE, "utf-8")
    assert "warning" not in cli("study", "own.toml", "--jobs", 2).stderr
    ours, greedy = (
        [relaycell.simulate(**SMALL, seed=s, **settings).to_dict() for s in (1, 2, 3)]
        for settings in (
            {"allocator": "tuned:Tuned", "allocator_options": {"Beta": 2}},
            {"allocator": "greedy"},
        )
    )
    line = table(tmp_path / "studies/own-summary.csv")[-1]
    prices = [np.mean([relay["figures"]["price"] for relay in run["relays"]]) for run in ours]
    wanted = stats.ttest_1samp(prices, 0).confidence_interval()
    assert interval(line, "figure_price") == pytest.approx(wanted) and wanted.high < 0
    rates = [[run["summary"]["delivered_bps"] for run in runs] for runs in (ours, greedy)]
    low, high = stats.ttest_rel(*rates).confidence_interval()
    assert interval(line, "delivered_bps_diff") == pytest.approx([low, high])

    last = table(tmp_path / "studies/own-ues.csv")[-4:]
    assert [(ue["kind"], float(ue["delivered_bps"])) for ue in last] == [
        (ue["kind"], ue["delivered_bps"]) for ue in ours[-1]["ues"]
    ]
    cues = [ue["delivered_bps"] for run in ours for ue in run["ues"] if ue["kind"] == "cue"]
    assert float(line["cue_delivered_bps"]) == pytest.approx(np.mean(cues))
    text = (tmp_path / "studies/own.tex").read_text("ascii")
    assert r"$\beta$ & allocator & Price & $\Delta$ Delivered rate per UE (kbit/s)" in text
    assert rf"2 & Ours \& best & $-${-np.mean(prices):.2f} $\pm$ " in text


def test_a_timed_run_gives_its_mean_figure_and_each_flow(tuned):
    cell = SMALL | {"duration_s": 0.3, "allocator": "tuned:Tuned"}
    (row,) = sweep({"allocator_options": {"Beta": [2], "early": 1}}, draws=1, per_ue=True, **cell)
    assert row["figure_price_low_"] == 2 * 1.5 * 2  # over relays 1 and 2, and epochs 1 to 3
    flows = relaycell.simulate(**cell, allocator_options={"Beta": 2}).to_dict()["flows"]
    assert [(ue["carried_bps"], ue["delay_p95_ms"]) for ue in row["per_ue"]] == [
        (pytest.approx(flow["carried_bits"] / 0.3), flow["delay_p95_ms"]) for flow in flows
    ]


def test_an_option_that_no_run_read_is_named(tuned):
    options = {"allocator": "tuned:Tuned", "allocator_options": {"Beta": 1}}
    with pytest.warns(UserWarning, match="read allocator_options.gama") as caught:
        sweep({"allocator_options.gama": [1, 2]}, draws=1, **SMALL, **options)
    assert len(caught) == 1


def test_a_figure_that_is_missing_as_its_plug_in_failed_shows_the_failure(tuned, tmp_path):
    values, panels = {"allocator": ["greedy", "tuned:Tuned"]}, [{"y": "figure_price"}]
    with pytest.raises(CellError, match=r"no run gave figure_price.*KeyError"):
        sweep(values, draws=1, out=tmp_path, panels=panels, **SMALL)


def test_a_cdf_is_over_the_chosen_ues_of_all_draws(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    sweep({"rbs": [5]}, draws=2, out=tmp_path, relays=2)  # these runs have no UE's values
    panels = [{"cdf": "delivered_bps", "ues": "cue", "label": "Rate", "where": {"rbs": 5}}]
    rows = sweep({"rbs": [5, 6]}, draws=2, out=tmp_path, relays=2, panels=panels)[::2]
    kbps = [ue["delivered_bps"] / 1e3 for r in rows for ue in r["per_ue"] if ue["kind"] == "cue"]
    (axes,) = drawn[-1].axes
    ((x, y),) = (line.get_data() for line in axes.lines)
    assert x[1:] == pytest.approx(sorted(kbps)) and y == pytest.approx(range(0, 101, 5))
    assert axes.get_xlabel() == "Rate"


def test_settings_move_together_and_so_does_their_baseline():
    values = {"cues_per_relay": [1, 2, 2], "rbs": [2, 4], "d2d_pairs_per_relay": [1, 1, 3]}
    together = ["cues_per_relay", "d2d_pairs_per_relay"]
    rows = sweep(values, draws=1, relays=1, together=together, baseline={"cues_per_relay": 1})
    loads = [(row["cues_per_relay"], row["d2d_pairs_per_relay"]) for row in rows[::2]]
    assert loads == [(1, 1), (2, 1), (2, 3)]
    assert rows[5]["delivered_bps_diff"] == rows[5]["delivered_bps"] - rows[1]["delivered_bps"] != 0


def test_words_make_curves_wherever_they_stand(tmp_path):
    panel = study_of(tmp_path, "[sweep]\nfading = ['none', 'rayleigh']\nrbs = [4, 5]").panels[0]
    assert (panel.x, panel.series) == ("rbs", ("fading",))


def test_schedulers_make_curves_and_each_has_its_usual_allocator(tmp_path):
    study = study_of(
        tmp_path,
        "duration_s = 0.1\ntraffic = {voip = 1, video = 1}\nbaseline = 'none'\n"
        "[sweep]\nscheduler = ['none', 'deadline']\nload = [1, 2]",
    )
    assert (study.panels[0].x, study.panels[0].series) == ("load", ("scheduler",))
    last = study.points[-1]
    assert last.labels == {"scheduler": "deadline", "load": 2, "allocator": "full-reuse"}
    assert last.baseline == {"scheduler": "none", "load": 2, "allocator": "stable-matching"}


def test_a_channel_file_is_swept():
    gains = CASES / "cell-24.npz"
    with pytest.warns(UserWarning, match="every draw has the channel file's gains"):
        (row,) = sweep({"uncertainty": [0.5]}, draws=1, channels=gains, allocator="greedy", seed=9)
    result = relaycell.simulate(channels=gains, uncertainty=0.5, allocator="greedy", seed=9)
    assert row["delivered_bps"] == pytest.approx(result.delivered_bps.mean())
    with pytest.raises(InputError, match="rbs cannot be swept"):
        sweep({"rbs": [4, 5]}, channels=gains)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("together = ['rbs', 'loss']", "rbs has 2 and loss has 3"),
        ("together = ['rbs', 'relays']", "'relays', which is not swept"),
        ("together = 'rbs'", "together lists"),
        ("baseline = 'dual'", "a value of no axis"),
        ("baseline = {rbs = 9}", "rbs = 9 fits none"),
        ("baseline = {relays = 2}", "not swept"),
        ("per_ue = 'yes'", "true or false"),
        ("labels = {rbs = 3}", "a text for each name"),
        ("panels = ['rounds']", "panel 1: give a table"),
        ("panels = [{why = 'rounds'}]", "why: unknown"),
        ("panels = [{y = 'rounds', cdf = 'rounds'}]", "either as y or as cdf"),
        ("panels = [{y = 'rounds', where = {rbs = 9}}]", "no point with rbs = 9"),
        ("panels = [{cdf = 'rounds'}]", "a UE has no 'rounds'"),
        ("panels = [{y = 'rounds_diff'}]", "needs a baseline"),
        ("panels = [{y = 'rounds', x = 'relays'}]", "not swept"),
    ],
)
def test_a_bad_choice_names_its_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=f"own.toml: .*{message}"):
        study_of(tmp_path, f"{text}\n[sweep]\nrbs = [4, 5]\nloss = [0, 0.1, 0.2]")
