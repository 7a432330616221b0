"""`relaycell check` passes a sound plug-in, and names what is wrong with others."""

import shutil

from processes import ROOT

from relaycell.commands import check
from relaycell.inputs.notes import hushed
from relaycell.running.in_process import results_of

FAULTY = """\
import numpy as np
from relaycell import Allocation, Allocator

made = []

class Faulty(Allocator):
    def allocate(self, turn):
        power_w = 0 * turn.hop1_sinr_per_w
        power_w[0, 1] = 100 * (self.view.radio.link_model == "lte")
        made.append(self)
        return Allocation(power_w, 0 * power_w, figures={"made": len(made)}, settled=True)
"""


def test_the_example_passes_and_a_misspelt_option_is_named(cli, tmp_path):
    shutil.copy(ROOT / "examples/proportional_fair.py", tmp_path)
    done = cli("check", "proportional_fair:ProportionalFair", "--option", "bta=0.2")
    assert done.stdout.count("ok ") == len(check.ODD_CELLS) + 2
    assert "never read the option 'bta'; it asked for 'beta' in vain" in done.stderr
    assert {path.name for path in tmp_path.iterdir()} <= {"proportional_fair.py", "__pycache__"}


def test_each_fault_is_named(cli, tmp_path):
    (tmp_path / "mine.py").write_text(FAULTY)
    *lines, last = cli("check", "mine:Faulty", code=1).stdout.splitlines()
    failed = dict(line[7:].split(": ", 1) for line in lines if line.startswith("FAILED"))
    assert list(failed) == ["one RB", "LTE rates", "a second run", "as processes"]
    assert "raised IndexError (mine.py, line 9)" in failed["one RB"]
    assert failed["LTE rates"].startswith("UE power (501 times the limit)")
    assert "`relays` differs in epoch 1" in failed["a second run"]
    assert "`relays` differs in epoch 1" in failed["as processes"]
    assert last == "mine:Faulty failed 4 of 13 checks."
    assert "no module yours" in cli("check", "yours:Mine", code=2).stderr


@hushed()
def test_the_odd_cells_are_what_they_say(tmp_path):
    odd = {one.name: one for one in check.ODD_CELLS}
    assert set(check._cell(odd["a relay with no UEs"], {}, tmp_path).channel.relay_of) == {1}
    *_, last = results_of(check._cell(odd["a handover"], {}, tmp_path))
    assert [flow.handovers for flow in last.flows] == [1, 0, 0]


def test_a_plug_in_that_opts_in_is_tried_on_direct_pairs(cli, tmp_path):
    code = (ROOT / "examples/best_assignment.py").read_text()
    (tmp_path / "mine.py").write_text(code + "\nBestAssignment.direct_pairs = True\n")
    assert "ok     pairs that switch modes" in cli("check", "mine:BestAssignment").stdout
