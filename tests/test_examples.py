"""The example files, and the code in the pages about input and Python."""

import re
import shutil
import sys

from matplotlib.image import imread
from processes import ROOT

import relaycell

EXAMPLES = ROOT / "examples"


def test_the_campus_runs_as_its_comment_says(cli, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    (command,) = re.findall(r"relaycell (run .*)", (EXAMPLES / "campus.toml").read_text())
    assert "delivery robot" in cli(*command.split(), "--no-report").stdout
    result = relaycell.load(tmp_path / "out")
    assert result.converged and result.limits_kept
    assert (result.requirement_bps / 1000).tolist() == [128, 64, 384, 128, 192.5, 256]


def test_the_script_draws_its_picture(processes, tmp_path):
    done = processes.start(sys.executable, "-W", "error", EXAMPLES / "compare.py").ends()
    assert done.stdout.count("of 6 UEs served") == 2
    assert imread(tmp_path / "compare.png").std() > 0.1


def test_the_python_in_the_docs_runs_and_prints_what_they_say(processes, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    pages = "".join(
        (ROOT / "docs" / name).read_text("utf-8") for name in ("inputs.md", "python.md")
    )
    code = "".join(re.findall(r"```python\n(.*?)```", pages, re.DOTALL))
    (tmp_path / "docs.py").write_text(code, "utf-8")
    done = processes.start(sys.executable, "-W", "error", "docs.py").ends()
    (summary,) = re.findall(r"```text\n(stable-matching.*?)```", pages, re.DOTALL)
    assert summary in done.stdout
