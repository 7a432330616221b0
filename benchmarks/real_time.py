"""Real programs through `--tun`, beside the model, and how large a cell keeps real time."""

import json
import re
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import mean, median

import numpy as np

from benchmarks.measuring import RELAYCELL, Json, scenario_folder
from cellcore.config.errors import InputError
from cellcore.gateway.gateway import prepared
from cellcore.gateway.plan import GatewayPlan
from cellcore.gateway.tun import FAR_IP, names_of

NEAR, FAR = (("ip", "netns", "exec", name) for name in names_of(1))
STATIC = {"relays": 1, "cues_per_relay": 1, "d2d_pairs_per_relay": 0, "speed_kmh": 0}
STATIC_LINK = STATIC | {"allocator": "coordinated", "uncertainty": 0}
SECONDS = 10
PAYLOAD_BYTES = 1400


@contextmanager
def on_the_air(settings: Json) -> Iterator[Path]:
    with scenario_folder({"duration_s": 0} | settings) as folder:
        words = [RELAYCELL, "run", "cell.toml", "--no-report", "--real-time", "--tun", "1"]
        with (
            (folder / "log").open("w") as log,
            subprocess.Popen(words, cwd=folder, stdout=log, stderr=log) as launcher,
        ):
            try:
                while not (folder / "out/result.json").exists():
                    if launcher.poll() is not None:
                        raise SystemExit((folder / "log").read_text())
                    time.sleep(0.1)
                yield folder / "out"
            finally:
                launcher.terminate()


def last_epoch(out: Path) -> Json:
    epoch: Json = json.loads((out / "result.json").read_text())
    return epoch


def iperf3_bps(offered_bps: float) -> float:
    """On the air, with 28 bytes of headers; without the first and last second."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen([*FAR, "iperf3", "-s", "-1", "-J"], stdout=subprocess.PIPE) as server:
        words = ["-u", "-b", f"{offered_bps:.0f}", "-l", str(PAYLOAD_BYTES), "-t", str(SECONDS)]
        while subprocess.run([*NEAR, "iperf3", "-c", FAR_IP, *words], stdout=quiet).returncode:
            time.sleep(0.2)
        seconds = json.loads(server.communicate()[0])["intervals"][1 : SECONDS - 1]
    return float(mean(s["sum"]["bits_per_second"] for s in seconds) * (1 + 28 / PAYLOAD_BYTES))


def static_link(rbs: int) -> None:
    """Both hops have the same capacity: `coordinated` gives them the same SINR."""
    with on_the_air(STATIC_LINK | {"rbs": rbs, "buffer_kb": 32 if rbs < 50 else 256}) as out:
        capacity_bps = last_epoch(out)["ues"][0]["delivered_bps"]
        pings = subprocess.check_output(
            [*NEAR, "ping", "-c", "200", "-i", "0.02", FAR_IP], text=True
        )
        times_ms = [float(ms) for ms in re.findall(r"time=([\d.]+)", pings)]
        carried_bps = iperf3_bps(1.2 * capacity_bps)
        late = last_epoch(out)["real_time"]
    model_ms = 2 * 84 * 8 / capacity_bps * 1000 + 4
    print(
        f"one link of {rbs} RBs: iperf3 {carried_bps / 1e6:.3f} of {capacity_bps / 1e6:.3f} Mbit/s "
        f"({carried_bps / capacity_bps:.1%}); ping {median(times_ms):.2f} ms, 95th percentile "
        f"{np.percentile(times_ms, 95):.2f}, model {model_ms:.2f}; {late}",
        flush=True,
    )


def lateness(allocator: str, ues: int, rbs: int) -> None:
    pairs = ues // 8
    counts = {"cues_per_relay": ues // 3 - pairs, "d2d_pairs_per_relay": pairs, "rbs": rbs}
    with on_the_air({"allocator": allocator} | counts) as out:
        iperf3_bps(1e6)
        epoch = last_epoch(out)
    late_ms, aired_ms = epoch["real_time"]["late_ms"], epoch["end_ms"]
    print(f"{allocator}, {ues} UEs, {rbs} RBs: {late_ms:.0f} ms late in {aired_ms} ms", flush=True)


def main() -> None:
    try:
        with prepared([GatewayPlan(1, tun=True)]):
            missing = [name for name in ("ip", "ping", "iperf3") if not shutil.which(name)]
    except InputError as error:
        missing = [str(error)]
    if missing:
        print(f"real_time: skipped: {missing[0]} is needed")
        return
    for rbs in (1, 13, 100, 275):
        static_link(rbs)
    for allocator in ("coordinated", "stable-matching"):
        for ues, rbs in ((24, 13), (48, 25), (72, 50), (96, 50), (144, 75)):
            lateness(allocator, ues, rbs)
