"""What the page is told of a folder."""

import json
from contextlib import closing

import pytest
from worked_run import worked_run

from relaycell.watch import log
from relaycell.watch.follower import Follower
from relaycell.watch.history import MOST_POINTS


@pytest.fixture
def ask(tmp_path):
    with closing(Follower(tmp_path)) as follower:

        def ask_(epoch=None, ue=None, near=False):
            while (state := follower.state(epoch, ue, near)).get("reading"):
                pass
            return json.loads(json.dumps(state, allow_nan=False))

        yield ask_


def lines(state):
    return {
        name: line for chart in state["history"]["charts"] for name, line in chart["lines"].items()
    }


def test_an_epoch_and_the_history_of_the_cell_or_a_ue(tmp_path, ask):
    worked_run(tmp_path, 4)
    state = ask(epoch=2)
    assert list(state["frame"]["figures"].values()) == ["0.2 s", "50.0 %", "46.9 %", "55.0 ms", "0"]
    assert [ue["values"] for ue in state["frame"]["ues"][1:3]] == [
        [256, 128, 0.4, 100],
        [128, 0, 0, None],
    ]
    assert not state["frame"]["ues"][3]["lost"]
    assert lines(state) == {
        "carried": [256] * 4,
        "offered": [512] * 4,
        "queued": [0.2, 0.4, 0.6, 0.8],
        "delay": [55] * 4,
        "time": [70, 70, 70, None],
    }
    own = ask(ue=1)
    assert (lines(own)["delay"], lines(own)["relay"]) == ([10] * 4, [1, 1, 2, 2])
    assert own["frame"]["ues"][0]["xy"][0] == pytest.approx(state["frame"]["ues"][0]["xy"][0] + 2)
    assert (ask(epoch=99, ue=99)["frame"]["epoch"], ask(epoch=0)["frame"]["epoch"]) == (4, 1)


def test_a_long_run_is_sampled_but_no_event_is_missed(tmp_path, ask, monkeypatch):
    def lose(epoch):
        epoch["ues"][2]["present"] = epoch["epoch"] < 1237
        lost = [{"node": "ue-3", "event": "lost", "detail": '"event":'}]
        return epoch | {"events": lost * (epoch["epoch"] == 1237)}

    parsed, whole = [], log.parsed
    monkeypatch.setattr(log, "parsed", lambda *line: parsed.append(1) or whole(*line))
    worked_run(tmp_path, 3000, lose)
    state = ask()
    assert len(parsed) < 2 * MOST_POINTS
    assert set(lines(state)["carried"]) == {256}
    assert [(event["epoch"], event["node"]) for event in state["events"]] == [(1237, "ue-3")]
    assert [ask(epoch)["frame"]["ues"][2]["lost"] for epoch in (1236, 1237)] == [False, True]
    assert ask(1500, near=True)["history"]["epochs"] == list(range(1440, 1560))


def test_handovers_are_found_between_the_samples(tmp_path, ask):
    def shuttle(epoch):
        count = epoch["epoch"] // 37
        epoch["flows"][1]["handovers"], epoch["ues"][1]["relay"] = count, 1 + count % 2
        return epoch

    worked_run(tmp_path, 1000, shuttle)
    found = [(h["epoch"], h["ue"], h["from"], h["to"]) for h in ask(370)["handovers"]]
    assert found == [(37 * n, 2, 2 - n % 2, 1 + n % 2) for n in range(3, 19)]
    assert [(h["epoch"], h["at"]) for h in ask(ue=1)["handovers"]] == [(3, 0.2)]


def test_it_follows_a_file_that_is_being_written(tmp_path, ask):
    assert "Waiting" in ask()["notice"]
    path = worked_run(tmp_path, 3) / "epochs.jsonl"
    first, second, third = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(first[:50])
    assert "Waiting" in ask()["notice"]
    path.write_bytes(first + second[:-1])
    assert ask()["last"] == 1
    path.write_bytes(first + second + b"\n" + third)
    assert [ask(epoch)["frame"]["epoch"] for epoch in (1, 2, None)] == [1, 2, 3]
    path.write_bytes(first + second + third + b"{oops\n")
    assert "not valid JSON" in ask()["notice"]
