import shutil

import pytest
import yaml
from cells import SMALL, write_scenario
from namespaces import need, run
from processes import CASES, ROOT


def test_the_committed_file_is_what_the_command_writes(cli, tmp_path):
    cli("compose")
    assert (tmp_path / "docker-compose.yml").read_text() == (
        ROOT / "docker-compose.yml"
    ).read_text()


def test_the_cell_is_built_once_and_closed_to_the_outside():
    config = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    services = config["services"]
    assert config["networks"] == {"cell": {"internal": True}}
    assert [name for name, service in services.items() if "build" in service] == ["enb"]
    assert [name for name, service in services.items() if "volumes" in service] == ["enb"]
    for service in services.values():
        assert (service["networks"], service.get("ports")) == (["cell"], None)


@pytest.mark.parametrize("words", [["--watch"], ["--watch-port", 0]], ids=["usual", "any"])
def test_the_page_alone_is_published_and_only_on_loopback(cli, words):
    services = yaml.safe_load(cli("compose", "--out", "-", *words).stdout)["services"]
    page = services.pop("watch")
    (published,) = page["ports"]
    host, outer, inner = published.split(":")
    assert (host, page["networks"]) == ("127.0.0.1", ["default"])
    assert outer == inner != "0" and (outer == "7780") == (words == ["--watch"])
    assert all(node["networks"] == ["cell"] and "ports" not in node for node in services.values())


def test_a_changed_file_is_replaced_only_on_request(cli, tmp_path):
    path = tmp_path / "docker-compose.yml"
    path.write_text("mine")
    assert "--force" in cli("compose", code=2).stderr
    assert path.read_text() == "mine"
    cli("compose", write_scenario(tmp_path, **SMALL), "--force")
    assert len(yaml.safe_load(path.read_text())["services"]) == 8


def test_inputs_reach_the_enb_alone_and_a_plug_in_the_relays(cli, tmp_path):
    need("docker-compose")
    shutil.copy(CASES / "cell-24.npz", tmp_path / "my $gains: 1.npz")
    shutil.copy(ROOT / "examples/best_assignment.py", tmp_path)
    plug_in = "best_assignment:BestAssignment"
    cli("compose", "--channels", "my $gains: 1.npz", "--allocator", plug_in, "--loss", 0.1)
    services = yaml.safe_load(run("docker-compose", "config", cwd=tmp_path).stdout)["services"]
    enb, relay = services["enb"], services["relay-3"]
    assert " ".join(enb["command"]).startswith(
        f"enb --channels channels.npz --allocator {plug_in} --loss 0.1"
    )
    (gains,) = [volume for volume in enb["volumes"] if "channels.npz" in str(volume)]
    assert gains["source"].replace("$$", "$") == str(tmp_path / "my $gains: 1.npz")
    assert relay["command"][-2:] == ["--allocator", plug_in]
    assert [volume["target"] for volume in relay["volumes"]] == ["/cell/best_assignment.py"]
    assert "volumes" not in services["ue-1"]
