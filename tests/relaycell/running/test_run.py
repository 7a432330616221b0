"""`relaycell run`, as a user types it."""

import json
import os
import re
import signal

import psutil
import pytest
from cells import SMALL, Launched, Output, essence, until, write_scenario
from processes import CASES

import relaycell
from cellcore.config.errors import InputError
from relaycell.running.memory import check_memory


def test_the_default_cell_runs_as_29_processes(cli, tmp_path):
    run, out = cli("run"), Output(tmp_path / "out")
    assert len({node["pid"] for node in out.nodes().values()}) == 29
    (result,) = out.epochs()
    assert result["converged"]
    assert essence(result) == essence(relaycell.simulate().to_dict())
    out.check_sound()
    assert {path.name for path in out.path.iterdir()} == {
        *("scenario.toml", "channels.npz", "nodes.json", "epochs.jsonl"),
        *("result.json", "ues.csv", "report.html"),
    }
    assert "28 of 28" in run.stderr
    assert f"round {result['rounds']}: 3 of 3 relays settled" in run.stderr
    assert "warning" not in run.stderr
    assert "audit: clean" in run.stdout
    assert f"messages: {sum(m['count'] for m in result['messages'].values())} " in run.stdout
    for ue, row in zip(result["ues"], re.findall(r"^ *ue-.*", run.stdout, re.M), strict=True):
        *_, dbm, _, delivered, served = row.split()
        assert 10 ** (float(dbm) / 10 - 3) == pytest.approx(sum(ue["power_w"]), rel=0.02)
        assert 1000 * float(delivered) == pytest.approx(ue["delivered_bps"], abs=51)
        assert served == ("yes" if ue["served"] else "no")


@pytest.mark.parametrize("runner", [[], ["--in-process"]])
def test_a_lossy_run_gives_the_lossless_result(cli, tmp_path, runner):
    channels = CASES / "cell-24.npz"
    scenario = write_scenario(tmp_path, duplication=0.1, delay_ms=1)
    run = cli("run", scenario, "--channels", channels, "--loss", 0.1, "--no-report", *runner)
    (result,) = Output(tmp_path / "out").epochs()
    assert essence(result) == essence(relaycell.simulate(channels=channels).to_dict())
    assert result["converged"] and result["audit"]["clean"]
    assert result["transport"]["retries"] > 20
    assert f"retries: {result['transport']['retries']:,}" in run.stdout


def test_a_run_that_does_not_converge_says_so_and_exits_0(cli):
    run = cli("run", "--allocator", "as-printed", "--seed", 3, "--no-report")
    assert "warning: 1 of 1 epoch did not converge" in run.stderr


def test_two_runs_at_once_do_not_clash(processes, cli, tmp_path):
    first = Launched(processes)
    second = cli("run", write_scenario(tmp_path, **SMALL), "--no-report")
    assert "results are in out-2" in second.stdout
    assert "another run is writing to out" in cli("run", "--out", "out", code=2).stderr
    first.stop()


@pytest.mark.parametrize(
    ("number", "epochs", "code"),
    [(signal.SIGINT, 0, 0), (signal.SIGINT, 10**6, 130), (signal.SIGTERM, 10**6, 0)],
)
@pytest.mark.parametrize("runner", [[], ["--in-process"]])
def test_a_signal_to_the_group_ends_all_and_keeps_finished_epochs(
    processes, tmp_path, number, epochs, code, runner
):
    scenario = write_scenario(tmp_path, **SMALL)
    run = processes.start("relaycell", "run", scenario, "--epochs", epochs, "--no-report", *runner)
    run.says("epoch 3:")
    os.killpg(run.pid, number)
    assert "audit: clean" in run.ends(code).stdout
    Output(tmp_path / "out").check_sound()


def test_ctrl_c_while_nodes_start_leaves_nothing(processes, tmp_path):
    run = processes.start("relaycell", "run", write_scenario(tmp_path, cues_per_relay=40))
    run.says("listening on")
    os.killpg(run.pid, signal.SIGINT)
    run.ends(130)
    assert not processes.alive()


def test_frozen_nodes_do_not_outlive_a_stop(processes):
    cell = Launched(processes, node_timeout_s=600)
    for name in ("enb", "relay-1", "ue-3"):
        cell.out.signal(name, signal.SIGSTOP)
    cell.stop()
    assert not processes.alive()


def test_nodes_end_when_the_launcher_is_killed(processes):
    cell = Launched(processes)
    cell.launcher.signal(signal.SIGKILL)
    assert "audit: clean" in cell.launcher.ends(-signal.SIGKILL).stdout
    until(lambda: not processes.alive(), "the nodes to end")


def test_nodes_listen_on_loopback_alone(processes):
    cell = Launched(processes)
    sockets = [c for child in processes.alive() for c in child.net_connections("inet")]
    listening = [c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN]
    cell.stop()
    assert listening == ["127.0.0.1"] * 5  # the eNB, two relays, and the bus twice


def test_a_trace_holds_every_counted_message(cli, tmp_path):
    cli("run", write_scenario(tmp_path, **SMALL), "--trace", "--no-report")
    rows = map(json.loads, (tmp_path / "out/trace.jsonl").read_text().splitlines())
    first_tries = [row for row in rows if row["attempt"] == 0]
    (result,) = Output(tmp_path / "out").epochs()
    for kind in ("page", "srs", "utilities", "sr", "sg", "bsr"):
        sizes = [row["bytes"] for row in first_tries if row["type"] == kind]
        assert result["messages"][kind] == {"count": len(sizes), "bytes": sum(sizes)}
    assert all(0 <= row["time_s"] < 100 for row in first_tries)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--allocator", "stable"], "unknown allocator 'stable'"),
        (["--allocator", "direct"], "--in-process"),
        (["--uncertainty", "-1"], "uncertainty = -1"),
        (["--loss", "nan"], "loss = nan"),
        (["--epochs", "many"], "--epochs"),
        (["--sede", "1"], "--sede"),
        (["absent.toml"], "absent.toml: No such file"),
        (["--channels", "absent.npz"], "absent.npz: No such file"),
        (["--listen", "0.0.0.0"], "give --key FILE"),
        (["--listen", "a b"], "give HOST:PORT"),
        (["--key", "absent.key"], "absent.key: No such file"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, tmp_path, words, cause):
    (line,) = cli("run", *words, code=2).stderr.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({"proc/meminfo": "MemTotal: 9000000 kB\nMemAvailable: 512000 kB\n"}, 500),
        (
            {
                "proc/meminfo": "MemAvailable: 9000000 kB\n",
                "proc/self/cgroup": "0::/a/b\n",
                "sys/fs/cgroup/a/b/memory.max": "max\n",
                "sys/fs/cgroup/a/memory.max": f"{600 << 20}\n",
                "sys/fs/cgroup/a/memory.current": f"{300 << 20}\n",
                "sys/fs/cgroup/a/memory.stat": f"anon 1\ninactive_file {100 << 20}\n",
            },
            400,
        ),
    ],
)
def test_a_cell_that_will_not_fit_in_memory_is_refused(tmp_path, files, free):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    check_memory(3, 24, 13, tmp_path)
    with pytest.raises(InputError, match=f"245 processes .* {free} MiB are free; --in-process"):
        check_memory(3, 240, 100, tmp_path)
