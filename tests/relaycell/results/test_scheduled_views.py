"""The share on time and each RB's use: on the terminal, on both pages and in an export."""

import re
from contextlib import closing

import numpy as np
import pytest
from cells import SMALL, Output, write_scenario
from matplotlib.figure import Figure

import relaycell
from relaycell.watch.follower import Follower


def test_every_view_of_a_scheduled_run(cli, tmp_path):
    settings = {"allocator": "greedy", "scheduler": "round-robin", "record": "brief"}
    scenario = write_scenario(tmp_path, **SMALL, **settings, duration_s=0.35, deadline_ms=20)
    said, folder = cli("run", scenario, "--in-process").stdout, tmp_path / "out"
    epochs = Output(folder).epochs()
    uses = np.array([[relay["rb_use"] for relay in epoch["relays"]] for epoch in epochs])
    use = np.average(uses, 0, [epoch["end_ms"] - epoch["start_ms"] for epoch in epochs])
    shares = [flow["on_time_share"] for flow in epochs[-1]["flows"]]
    assert use.any() and min(shares) < 0.98

    rows = re.findall(r"^ +ue-.* ([\d.]+) %$", said, re.M)
    assert list(map(float, rows)) == pytest.approx(100 * np.array(shares), abs=0.051)
    rows = [row.split() for row in re.findall(r"^  relay \d(.*)", said, re.M)]
    np.testing.assert_allclose(np.array(rows, dtype=float), 100 * use, atol=0.51)
    satisfied = f"{sum(share >= 0.98 for share in shares)} of 4"
    assert f"{satisfied} UEs are satisfied" in said
    assert "fairness: Jain's index of carried over offered" in said

    result, page = relaycell.load(folder), (folder / "report.html").read_text()
    assert page == result.to_html()
    assert f"{satisfied} UEs satisfied" in page and "<th>on time</th>" in page
    assert "greedy with the round-robin scheduler" in page
    assert not re.search("served|promised|holds each RB|held no RB", page)
    texts = result.plot("grid", Figure().add_subplot()).texts
    assert [float(text.get_text()) for text in texts] == pytest.approx(100 * use.ravel(), abs=0.51)

    with closing(Follower(folder)) as follower:
        frame = follower.state(None, None, False)["frame"]
    np.testing.assert_allclose(frame["rb_use"], uses[-1], atol=1e-3)
    assert frame["figures"]["UEs satisfied"] == satisfied
    for ue, stored, share in zip(frame["ues"], epochs[-1]["ues"], shares, strict=True):
        assert (ue["rbs"], ue["linked"]) == ([], stored["granted_rbs"] > 0)
        expected = [stored["granted_rbs"] / frame["lasts_ms"], 100 * share]
        assert ue["values"][-2:] == pytest.approx(expected, abs=1e-3)

    cli("export", "out", "run.npz")
    with np.load(tmp_path / "run.npz") as arrays:
        assert arrays["rb_use.share"].tolist() == uses.ravel().tolist()
        assert arrays["flows.on_time_share"].tolist() == shares
