"""The manual says what the product does."""

import csv
import re
import runpy
import shlex
import shutil
from importlib import import_module

import numpy as np
import pytest
import typer
from matplotlib.image import imread
from processes import ROOT

from cellcore.host.command import new_app
from cellcore.protocol.codec import KINDS
from cellcore.protocol.messages import VERSION
from relaycell.commands.main import COMMANDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
README = PAGES[0].read_text()


def test_the_readmes_commands_and_code_run(processes, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    lines = "".join(re.findall(r"```sh\n(.*?)```", README, re.S)).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("relaycell")]
    assert len(commands) >= 4
    for words in commands:
        processes.start(*words).ends(0, timeout=100)
    (code,) = re.findall(r"```python\n(.*?)```", README, re.S)
    assert "UEs served" in processes.start("python", "-c", code).ends(0).stdout


def test_the_tutorial_leads_to_its_figure(processes, tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text()
    for name, text in re.findall(r"as `(\S+)`:\n\n```\w+\n(.*?)```", page, re.S):
        (tmp_path / name).write_text(text)
    printed = ""
    for command in re.findall(r"^relaycell .*", page, re.M):
        printed += processes.start(*shlex.split(command)).ends(0).stdout
    shown = re.findall(r"```text\n(.*?)```", page, re.S)
    assert len(shown) == 2 and all(lines in printed for lines in shown)
    assert printed.count("audit: clean") == 3
    assert imread(tmp_path / "studies/rbs.png").std() > 0.1
    with (tmp_path / "studies/rbs-summary.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    mine, matching, coordinated = (
        np.array([float(row["delivered_bps"]) for row in rows if row["allocator"] == name])
        for name in ("mine:WeakestFirst", "stable-matching", "coordinated")
    )
    assert len(mine) == 4 and all(matching < mine) and all(np.diff(coordinated) > 0)


@pytest.mark.parametrize("target", re.findall(r"^make (\w+)", README, re.M))
def test_the_readmes_make_targets_set_up_a_fresh_checkout(processes, tmp_path, target):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    steps = processes.start("make", "--dry-run", target).ends(0).stdout
    assert re.search(r"-m venv \.venv.*pip install.*\.venv/bin/(relaycell run|pytest)", steps, re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    assert page.name == "README.md" or f"(docs/{page.name})" in README


def test_the_protocol_pages_have_every_message_and_field():
    text = (ROOT / "docs/protocol.md").read_text()
    assert text.startswith(f"# The protocol, version {VERSION}\n")
    assert [kind for kind in KINDS if f"`{kind}`" not in text] == []
    written = runpy.run_path(str(ROOT / "docs/messages.py"))["page"]()
    assert (ROOT / "docs/messages.md").read_text() == written, "run python docs/messages.py"


@pytest.mark.parametrize("name", [*COMMANDS, "enb"])
def test_the_manual_names_every_option(name):
    manual = "".join(page.read_text() for page in PAGES)
    function = getattr(import_module(f"relaycell.commands.{name}"), name)
    app = new_app()
    app.command()(function)
    options = [o for p in typer.main.get_command(app).params for o in p.opts if o.startswith("--")]
    assert [option for option in options if f"`{option}" not in manual] == []
