"""`study compare` and `study claims`, and the tables that they set for a paper."""

import csv
import shutil
import subprocess

import pytest
from cells import write_scenario

import relaycell
from cellcore.config.settings import Scenario
from relaycell.studies.claims import claims, crossover
from relaycell.studies.compare import compare, under_the_bound
from relaycell.studies.design import Sheet
from relaycell.studies.runner import conduct
from relaycell.studies.sheets import latex, markdown
from relaycell.studies.tables import summary_rows
from relaycell.studies.workers import Workers

TINY = {"relays": 2, "rbs": 3, "cues_per_relay": 1, "d2d_pairs_per_relay": 1, "max_rounds": 3}
IDLE = """
import time
import relaycell

class Idle_1(relaycell.Allocator):
    def allocate(self, turn):
        end = time.process_time() + 0.02
        while time.process_time() < end: pass
        return relaycell.Allocation(0 * self.view.hop1_gain, 0 * self.view.hop1_gain, settled=True)
"""


def test_a_plug_in_is_set_beside_the_optimum(cli, tmp_path):
    (tmp_path / "my_own.py").write_text(IDLE)
    options = "--draws", 2, "--jobs", 1, "--allocator", "my_own:Idle_1"
    said = cli("study", "compare", write_scenario(tmp_path, **TINY), *options).stdout
    with (tmp_path / "studies/compare-summary.csv").open() as file:
        lines = {line["allocator"]: line for line in csv.DictReader(file)}
    own, best = (
        [relaycell.simulate(**TINY, allocator=name, seed=seed) for seed in (1, 2)]
        for name in ("coordinated", "optimum")
    )
    rate, best_rate = (sum(run.delivered_bps.mean() for run in runs) for runs in (own, best))
    assert float(lines["coordinated"]["rate_of_optimum"]) == pytest.approx(rate / best_rate)
    bound = sum(run.bound_bps for run in best)
    assert float(lines["optimum"]["rate_of_bound"]) == pytest.approx(best_rate / bound)

    idle = lines["my_own:Idle_1"]
    assert (idle["rate_of_bound"], idle["rate_of_bound_draws"]) == ("", "0")
    assert 2 * 0.02 <= float(idle["compute_s"]) < 3 * 0.02  # one turn of each relay
    assert "| my_own:Idle_1 " in said
    assert r"my\_own:Idle\_1 & 0 & " in (tmp_path / "studies/compare.tex").read_text()


@pytest.mark.parametrize(
    "fault", [{"clean": 0}, {"time_shared": 1}, {"served_share": 0.8}, {"allocator": "direct"}]
)
def test_the_bound_is_not_held_against_what_it_was_not_proven_for(fault):
    best = {"allocator": "optimum", "clean": 1, "time_shared": 0, "served_share": 0.9}
    assert under_the_bound(best, best) and not under_the_bound(best | fault, best)


@pytest.mark.parametrize(
    ("settings", "why"), [({"relays": 9}, "relays"), ({"duration_s": 1}, "air")]
)
def test_a_cell_that_optimum_cannot_take_is_compared_without_it(settings, why):
    study = compare(Scenario(**settings), ["optimum"])
    assert "optimum" not in [point.scenario.allocator for point in study.points]
    assert why in study.notes[0]


def test_an_allocator_that_broke_a_limit_is_marked():
    summary = [{"allocator": "fair", "clean": 1.0}, {"allocator": "loud", "clean": 0.99}]
    assert [line[0] for line in compare(Scenario(), []).sheet(summary).lines] == ["fair", "loud†"]


def test_any_name_is_text_in_a_table(tmp_path):
    sheet = Sheet(["Name", "ξ ± Ω†"], [["[a]", "−1"], [r"*\bad{_$&#%~^<|>", "–"]], "50 % of it.")
    assert r"| \*\\bad{\_$&#%~^\<\|> |" in markdown(sheet, "")
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    page = r"\documentclass{article}\usepackage{graphicx}\begin{document}"
    (tmp_path / "page.tex").write_text(page + latex(sheet, "") + r"\end{document}", "ascii")
    words = "pdflatex", "-halt-on-error", "-draftmode", "page.tex"
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, input="")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("gains", "metres"),
    [((-3, -1, 3), 25), ((1, -1, 1), 30), ((1, 2, 3), 0), ((1, 1, -1), None)],
)
def test_the_crossover_is_where_direct_wins_for_the_last_time(gains, metres):
    assert crossover((10, 20, 40), gains) == metres


def test_the_table_of_claims_holds_the_runs_of_each_model():
    base = {"relays": 1, "rbs": 6, "max_rounds": 1}
    study = claims(Scenario(**base), [])
    sheet = study.sheet(summary_rows(study, conduct(study, 1, Workers())))
    cells = {line[0]: dict(zip(sheet.head, line, strict=True)) for line in sheet.lines}
    both = base | {"link_model": "lte", "propagation": "3gpp", "uncertainty": 0.5}
    relayed, direct = (
        relaycell.simulate(**both, allocator=name, direct_power="highest").delivered_bps[5:].sum()
        for name in ("coordinated", "direct")
    )
    text = cells["coordinated: gain at 50 m, ξ = 0.5, %"]["both"]
    assert int(text.replace("−", "-")) == round(100 * (relayed / direct - 1))
    assert set(cells["Messages, % of Ω"].values()) == {"Messages, % of Ω", "–"}  # 8 UEs on 6 RBs
    assert "gives Ω only for" in sheet.caption


@pytest.mark.parametrize(("rbs", "omega"), [(3, None), (7, None), (8, 2 * 37), (9, 2 * 45)])
def test_omega_needs_as_many_rbs_as_ues(rbs, omega):
    row = {"cues_per_relay": 5, "d2d_pairs_per_relay": 3, "rounds": 2, "converged": 1}
    assert claims(Scenario(rbs=rbs), []).derived(row)["omega"] == omega
