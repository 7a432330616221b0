"""Cells across hosts, each host being a network namespace."""

import re
import signal

import pytest
from cells import ENDLESS, SMALL, Output, command_of, essence, whole, write_scenario
from namespaces import Network, need, run
from processes import ROOT

import relaycell
from cellcore.transport.keys import write_key

HOOKS = ("input", "output")


@pytest.fixture
def network(tmp_path):
    made = Network(tmp_path)
    yield made
    made.close()


def test_a_relay_that_is_cut_off_rejoins_when_the_cut_heals(network, processes, tmp_path):
    need("nft")
    write_key(tmp_path / "cell.key")
    for host in ("main", "far"):
        network.add_host(host)

    def start(host, *words):
        return processes.start(*network.on(host), *words, "--key", "cell.key")

    scenario, wide = write_scenario(tmp_path, **SMALL | ENDLESS), ("--listen", "0.0.0.0")
    nodes = [start("main", "enb", scenario, *wide, "--no-report")]
    for host, name in (("main", "x2bus"), ("main", "relay-1"), ("far", "relay-2")):
        nodes.append(start(host, *command_of(name), "--enb", "main", *wide))
    nodes += [start("main", "ue-agent", "--id", ue) for ue in range(1, 5)]
    out = Output(tmp_path / "out")
    out.next_epoch(whole)

    chains = [f"chain {h} {{ type filter hook {h} priority 0; policy drop; }}" for h in HOOKS]
    run(*network.on("far"), "nft", "-f", "-", input="\n".join(["table inet cut {", *chains, "}\n"]))
    out.next_epoch(lambda result: all(ue["relay"] == 1 and ue["rbs"] for ue in result["ues"]))
    nodes[3].says("waiting for the eNB at main:7700")
    run(*network.on("far"), "nft", "delete", "table", "inet", "cut")
    assert [ue["relay"] for ue in out.next_epoch(whole)["ues"]] == [1, 1, 2, 2]

    nodes[0].signal(signal.SIGTERM)
    for node in nodes:
        node.ends(0)
    out.check_sound()
    assert out.events()[0] == ("relay-2", "lost")
    assert ("relay-2", "back") in out.events()


def test_the_commands_in_the_docs_run_a_cell_on_two_hosts(network, processes, tmp_path):
    blocks = dict(
        re.findall(r"```sh\n# on (\w+)\n(.*?)```", (ROOT / "docs/hosts.md").read_text(), re.S)
    )
    assert list(blocks) == ["alpha", "beta"]
    processes.start("relaycell", "keygen").ends(0)
    for host in blocks:
        network.add_host(host)
    hosts = [
        processes.start(*network.on(host), "bash", "-ec", script) for host, script in blocks.items()
    ]
    for host in hosts:
        assert "error" not in host.ends(0, timeout=100).stderr
    out = Output(tmp_path / "out")
    assert out.nodes()["relay-2"]["addresses"][0].startswith("10.77.0.2:")
    assert essence(out.epochs()[0]) == essence(relaycell.simulate().to_dict())
