"""`docker compose up`, as a user types it."""

import json
import os
import shutil
import signal
from urllib.request import ProxyHandler, build_opener

import pytest
from cells import SMALL, until, whole, write_scenario
from containers import BUILD_S, USER, docker, inspect, run
from processes import CASES, ROOT, free_address

from relaycell.commands.container import NOBODY

pytestmark = pytest.mark.timeout(2 * BUILD_S)
NEWEST, OLDEST = 0, -1  # of the engine's Composes


@pytest.fixture(autouse=True)
def cleared(engine):
    yield
    engine.clear()


def owners(folder):
    return {path.lstat().st_uid for path in [folder, *folder.rglob("*")]}


def users(container):
    return {
        int(row.split()[0]) for row in docker("top", container, "-o", "uid,pid").split("\n")[1:]
    }


def test_a_fresh_clone_runs_the_default_cell_and_runs_it_again(engine, processes):
    clone, results = engine.clone("fresh"), []
    for earlier in ([], ["0001"]):
        assert "audit: clean" in clone.up(processes).ends(0, BUILD_S).stdout
        assert clone.exit_codes() == dict.fromkeys(clone.out.nodes(), 0)
        assert len(clone.out.nodes()) == 29
        results.append(clone.epochs())
        assert (clone.out.path / "report.html").exists()
        assert [path.name for path in clone.out.path.glob("earlier/*")] == earlier
        assert owners(clone.out.path) == {USER}
    assert results == 2 * [clone.in_process()]


def test_a_change_of_the_source_installs_no_dependency_again(engine):
    clone, seen = engine.clone("changed"), []
    look = "import enb, numpy, os; print(os.stat(numpy.__file__).st_mtime, hasattr(enb, 'NEW'))"
    for line in ("", "NEW = 1\n"):
        with (clone.path / "enb/__init__.py").open("a") as file:
            file.write(line)
        clone.run("build")
        seen.append(docker("run", "--network=none", clone.image, "python3", "-c", look).split())
    installed_at = seen[0][0]
    assert seen == [[installed_at, "False"], [installed_at, "True"]]


def test_a_timed_run_with_private_files_and_a_plug_in(engine, processes):
    clone, plug_in = engine.clone("files", OLDEST), "best_assignment:BestAssignment"
    tracks = shutil.copy(CASES / "tracks/sumo-utm.xml.gz", clone.path / "my $tracks: 1.xml.gz")
    for example in ("best_assignment.py", "oldest_first.py"):
        shutil.copy(ROOT / "examples" / example, clone.path)
    scenario = write_scenario(clone.path, relays=2, rbs=6)
    words = [scenario.name, "--mobility", tracks.name, "--duration", 2.5, "--allocator", plug_in]
    words += ["--scheduler", "oldest_first:OldestFirst"]
    clone.configure(*words)
    clone.up(processes).ends(0, BUILD_S)
    assert set(clone.exit_codes().values()) == {0}
    assert clone.epochs() == clone.in_process(*words)
    load = "python3 -m relaycell.commands.kernels 2>&1"
    assert "compiling" not in docker("run", "--rm", "--network=none", clone.image, "sh", "-c", load)


@pytest.mark.parametrize("compose", [NEWEST, OLDEST], ids=["newest", "oldest"])
def test_a_run_is_watched_on_loopback_until_ctrl_c(engine, processes, compose):
    clone, address = engine.clone(f"watched{compose}", compose), free_address()
    host, port = address.split(":")
    scenario = write_scenario(clone.path, **SMALL, epoch_interval_s=0.1)
    clone.configure(scenario, "--duration", 0, "--watch-port", port)
    clone.run("build")
    up = clone.up(processes)
    clone.out.next_epoch()
    until(lambda: f"at http://{address}/" in up.stdout + up.stderr, "the page's address")
    with build_opener(ProxyHandler({})).open(f"http://{address}/state", timeout=30) as answer:
        state = json.load(answer)
    assert state["timed"] and state["status"] != "ended"
    for name, container in clone.containers().items():
        assert users(container) == {USER if name in ("enb", "watch") else NOBODY}
        published = {f"{port}/tcp": [{"HostIp": host, "HostPort": port}]} if name == "watch" else {}
        assert inspect(container)["NetworkSettings"]["Ports"] == published

    os.killpg(up.pid, signal.SIGINT)
    up.ends(None)  # its code depends on the version of Compose
    assert set(clone.exit_codes().values()) == {0}
    clone.out.check_sound()
    assert all(map(whole, clone.out.epochs())) and (clone.out.path / "report.html").exists()


@pytest.mark.parametrize(("name", "owner"), [("epochs.jsonl", USER), ("notes.txt", 0)])
def test_a_folder_of_roots_is_handed_over_only_if_it_holds_a_run(engine, name, owner):
    clone = engine.clone(f"left-{owner}")
    clone.run("build")
    mounts = ["--network=none", "-v", f"{clone.out.path}:/cell/out"]
    docker("run", *mounts, engine.base, "touch", f"/cell/out/{name}")
    assert clone.run("run", "-T", "enb", "id", "-u").split()[-1] == str(USER)
    found = owners(clone.out.path)
    docker("run", *mounts, engine.base, "chown", "-R", USER, "/cell/out")
    assert found == {owner}


def test_a_relay_joins_with_the_key_from_another_network(engine, processes):
    """The engine keeps the two networks apart, so each is a host behind NAT."""
    clone, hosts = engine.clone("hosts"), {}
    clone.run("build")
    for host in ("alpha", "beta"):
        network = docker("network", "create", f"{engine.mark}-{host}")
        hosts[host] = inspect(network)["IPAM"]["Config"][0]["Gateway"]
    scenario = write_scenario(clone.path, **SMALL, epochs=2)
    for key in ("cell.key", "other.key"):
        processes.start("relaycell", "keygen", "--out", key, cwd=clone.path).ends(0)
    run("chown", "-R", USER, clone.path)

    def start(host, *words):
        names = [f"--add-host={name}:{address}" for name, address in hosts.items()]
        return processes.start("docker", "run", f"--network={engine.mark}-{host}", *names, *words)

    script = """
        enb cell.toml --listen 0.0.0.0:17700 --key cell.key --no-report &
        x2bus --listen 0.0.0.0:17701 --advertise alpha --key cell.key &
        relay-node --id 1 --listen 0.0.0.0:17703 --advertise alpha --key cell.key &
        ue-agent --id 1-4 --key cell.key &
        wait
    """
    alpha = start(
        *("alpha", "-p", f"{hosts['alpha']}:17700-17703:17700-17703", "-v", f"{clone.path}:/cell"),
        *("-e", "RELAYCELL_ENB=127.0.0.1:17700", clone.image, "bash", "-c", script),
    )
    alpha.says("waiting for relay-2 to attach")
    for key, code in (("other.key", 2), ("cell.key", 0)):
        start(
            *("beta", "-p", f"{hosts['beta']}:17710:17710"),
            *("-v", f"{clone.path / key}:/cell/cell.key:ro", clone.image),
            *("relay-node", "--id", 2, "--enb", "alpha:17700", "--key", "cell.key"),
            *("--listen", "0.0.0.0:17710", "--advertise", "beta"),
        ).ends(code)
    assert "error" not in alpha.ends(0).stderr
    assert clone.out.nodes()["relay-2"]["addresses"] == ["beta:17710"]
    assert clone.epochs() == clone.in_process(scenario.name)
