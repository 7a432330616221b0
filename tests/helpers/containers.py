"""A Docker engine for tests. All that they make there bears one mark, by which it is removed."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tomllib
import uuid
from concurrent.futures import ThreadPoolExecutor

from cells import Output, essence
from processes import ROOT

BUILD_S = 600
USUAL_BASE = re.search(r"ARG RELAYCELL_BASE=(.*)", (ROOT / "Dockerfile").read_text())[1]
USER = os.getuid() or 1234  # who owns a clone


def run(*words, **options):
    words = list(map(str, words))
    done = subprocess.run(words, capture_output=True, text=True, timeout=BUILD_S, **options)
    assert done.returncode == 0, f"{words}\n{done.stdout}{done.stderr}"
    return done.stdout.strip()


def docker(*words, **options):
    return run("docker", *words, **options)


def works(*words):
    found = shutil.which(words[0])
    return bool(found) and subprocess.run(words, capture_output=True, timeout=60).returncode == 0


def inspect(name):
    return json.loads(docker("inspect", name))[0]


def stand_in(folder, tag):
    """A base for an engine that cannot pull one: Debian's Python, and wheels for its pip."""
    root, wheels = folder / "root", folder / "wheels"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needs = project["build-system"]["requires"] + project["project"]["dependencies"]
    fit = [f"--platform=manylinux_2_{glibc}_{platform.machine()}" for glibc in range(36, 16, -1)]
    fit += ["--python-version=3.11", "--only-binary=:all:"]
    with ThreadPoolExecutor() as beside:
        pip = beside.submit(
            run, sys.executable, "-m", "pip", "download", "-d", wheels, *fit, *needs
        )
        run("debootstrap", "--variant=minbase", "--include=python3-pip", "bookworm", root)
    pip.result()
    wheels.rename(root / "wheels")
    (root / "usr/lib/python3.11/EXTERNALLY-MANAGED").unlink()
    settings = "ENV PATH=/usr/local/bin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    script = 'tar -C "$0" --exclude "*.deb" -c . | docker import --change "$1" - "$2"'
    run("bash", "-o", "pipefail", "-c", script, root, settings, tag)
    shutil.rmtree(root)


class Engine:
    """Images and containers inherit the mark from `base`, and networks have it in their name."""

    def __init__(self, folder):
        self.mark = f"relaycell-test-{uuid.uuid4().hex[:8]}"
        self.base, self._stand_in = f"{self.mark}:base", f"{self.mark}:stand-in"
        self._folder = folder
        self.composes = [
            words
            for words in (["docker", "compose"], ["docker-compose"])
            if works(*words, "version")
        ]
        assert self.composes, "Docker Compose is not installed"

    def make_base(self):
        base = os.environ.get("RELAYCELL_BASE", USUAL_BASE)
        absent = base == USUAL_BASE and not works("docker", "image", "inspect", base)
        if absent and os.getuid() == 0 and shutil.which("debootstrap"):
            stand_in(self._folder, base := self._stand_in)
        docker("build", "-t", self.base, "-", input=f"FROM {base}\nLABEL {self.mark}=1\n")

    def clone(self, name, compose=0):
        return Clone(self, self._folder / f"{self.mark}-{name}", self.composes[compose])

    def clear(self):
        if containers := docker("ps", "-aq", "--filter", f"label={self.mark}").split():
            docker("rm", "--force", *containers)
        if networks := docker("network", "ls", "-q", "--filter", f"name={self.mark}").split():
            docker("network", "rm", *networks)

    def close(self):
        self.clear()
        docker("image", "prune", "--all", "--force", "--filter", f"label={self.mark}")
        works("docker", "rmi", self._stand_in)
        assert not docker("images", "-aq", "--filter", f"label={self.mark}")
        assert self.mark not in docker("images")


class Clone:
    """A user's private copy of the checkout, and the Compose project in it."""

    def __init__(self, engine, path, compose):
        self.path, self.out, self.compose = path, Output(path / "out"), compose
        self.image, self.network = f"{path.name}:local", f"{path.name}_cell"
        self.env = {"RELAYCELL_BASE": engine.base, "RELAYCELL_IMAGE": self.image}
        for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
            if not name.startswith(("tests/", "docs/")) and (ROOT / name).exists():
                (path / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, path / name)
        self._make_private()

    def configure(self, *words):
        run(sys.executable, "-m", "relaycell", "compose", *words, "--force", cwd=self.path)
        self._make_private()

    def run(self, *words):
        return run(*self.compose, *words, cwd=self.path, env=os.environ | self.env)

    def up(self, processes):
        return processes.start(*self.compose, "up", cwd=self.path, env=self.env)

    def in_process(self, *words):
        """The epochs of one process in the same image, as this Python's last bits may differ."""
        run_alone = ["relaycell", "run", *words, "--in-process", "--no-report", "--out", "alone"]
        docker("run", "--rm", "--network=none", "-v", f"{self.path}:/cell", self.image, *run_alone)
        return list(map(essence, Output(self.path / "alone").epochs()))

    def epochs(self):
        return list(map(essence, self.out.epochs()))

    def containers(self):
        """Each service's container."""
        project = f"label=com.docker.compose.project={self.path.name}"
        row = '{{.Label "com.docker.compose.service"}} {{.ID}}'
        return dict(map(str.split, docker("ps", "-a", "-f", project, "--format", row).splitlines()))

    def exit_codes(self):
        containers = self.containers()
        codes = docker("wait", *containers.values()).split()
        return dict(zip(containers, map(int, codes), strict=True))

    def _make_private(self):
        run("chmod", "-R", "go=", self.path)
        run("chown", "-R", USER, self.path)
