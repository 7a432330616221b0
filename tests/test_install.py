"""The package works outside the checkout."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from cells import Output
from installs import install, wheel_of
from processes import CASES, ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]


def git_url(folder):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, folder / package)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    who = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
        subprocess.run(["git", *who, *words], cwd=folder, check=True, capture_output=True)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_a_cell(processes, tmp_path, origin):
    source = wheel_of(ROOT, tmp_path) if origin == "wheel" else git_url(tmp_path / "repository")
    commands = install(source, tmp_path / "venv")
    assert all((commands / name).exists() for name in PROJECT["project"]["scripts"])
    run = processes.start(commands / "relaycell", "run", "--channels", CASES / "cell-24.npz")
    assert "audit: clean" in run.ends(0).stdout
    assert Output(tmp_path / "out").epochs()[0]["converged"]
    assert (tmp_path / "out/report.html").exists()


def imports_of(package):
    found = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found.add(node.module.split(".")[0])
    return found


@pytest.mark.parametrize("package", sorted(set(PACKAGES) - {"relaycell"}))
def test_imports_run_one_way(package):
    assert imports_of(package) & set(PACKAGES) <= {package, "cellcore"}


def test_all_that_is_imported_is_declared():
    wanted = (
        PROJECT["project"]["dependencies"] + PROJECT["project"]["optional-dependencies"]["learn"]
    )
    wanted += ["dask", "distributed"]
    declared = {re.match(r"[\w-]+", line)[0] for line in wanted}
    foreign = set().union(*map(imports_of, PACKAGES)) - set(PACKAGES) - sys.stdlib_module_names
    homes = packages_distributions()
    assert {homes[name][0].lower().replace("_", "-") for name in foreign} <= declared
