"""Whole cells under HARQ: the books, both runners, lost nodes, and what users get to see."""

import csv
from types import SimpleNamespace

import pytest
from cells import Output, cell_of, essence, results_of, write_scenario
from processes import CASES
from storms import with_crash
from timed import check_books

import relaycell
from cellcore.config.errors import InputError
from cellcore.protocol.member import Member
from cellcore.protocol.messages import HARQ
from enb import features
from enb.timed import scheduled
from relay_node.scheduled import ScheduledTraffic

COUNTS = ("blocks", "block_errors", "retransmissions")
NEEDS = {"scheduler": "deadline", "link_model": "lte", "duration_s": 0.8}
CELL = NEEDS | {"harq": True, "relays": 2, "cues_per_relay": 2, "d2d_pairs_per_relay": 1, "rbs": 4}
CELL |= {"speed_kmh": 300, "handover_ms": 40, "handover_db": 0, "traffic": "poisson", "load": 0.5}


@pytest.fixture(scope="module")
def undisturbed():
    return list(results_of(cell_of(**CELL)))


@pytest.fixture
def arrived(monkeypatch):
    """By UE and epoch, when each packet that arrived was offered."""
    born_ms, finish = {}, ScheduledTraffic._finish

    def noting(self, bearers, *more):
        for bearer in bearers:
            times_ms = [packet[0] for packet, _ in bearer.arrived]
            born_ms.setdefault(bearer.ue, {})[self._plan.start_ms] = times_ms
        return finish(self, bearers, *more)

    monkeypatch.setattr(ScheduledTraffic, "_finish", noting)
    return born_ms


def check_order(arrived):
    for by_epoch in arrived.values():
        born_ms = [time_ms for start_ms in sorted(by_epoch) for time_ms in by_epoch[start_ms]]
        assert born_ms == sorted(set(born_ms))
    assert sum(len(times_ms) for ue in arrived.values() for times_ms in ue.values()) > 30


def test_bits_balance_and_packets_stay_in_order_through_handovers(arrived):
    epochs = list(results_of(cell_of(**CELL)))
    check_books(epochs)
    check_order(arrived)
    flows = epochs[-1]["flows"]
    assert sum(flow["handovers"] for flow in flows) > 1
    assert not any(flow["dropped_bits"] for flow in flows)
    for key in COUNTS:
        sums = [sum(epoch["ues"][ue][key] for epoch in epochs) for ue in range(len(flows))]
        assert [flow[key] for flow in flows] == sums and any(sums)


@pytest.mark.parametrize("name", ["relay-1", "ue-1"])
@pytest.mark.parametrize("seed", range(2))
def test_bits_balance_and_packets_stay_in_order_through_a_crash(arrived, name, seed):
    epochs = with_crash(cell_of(**CELL), name, seed, 4)
    assert any(epoch["events"] for epoch in epochs)
    corrected = {f"ue-{flow['id']}" for flow in epochs[-1]["flows"] if flow.get("unaccounted_bits")}
    assert corrected <= {name}  # a UE that dies before it is asked takes its queue with it
    check_books(epochs)
    check_order(arrived)


@pytest.mark.parametrize("seed", range(2))
def test_a_restarted_enb_changes_nothing(undisturbed, seed):
    assert list(map(essence, with_crash(cell_of(**CELL), "enb", seed, 1))) == list(
        map(essence, undisturbed)
    )


@pytest.mark.parametrize("window_ms", [1, 3])
def test_the_length_of_a_window_changes_nothing(undisturbed, monkeypatch, window_ms):
    monkeypatch.setattr(scheduled, "MOST_WINDOW_MS", window_ms)
    assert list(map(essence, results_of(cell_of(**CELL)))) == list(map(essence, undisturbed))


def test_processes_agree_with_one_process_and_users_get_the_counts(undisturbed, cli, tmp_path):
    cli("run", write_scenario(tmp_path, **CELL), "--no-report")
    assert list(map(essence, Output(tmp_path / "out").epochs())) == list(map(essence, undisturbed))
    with (tmp_path / "out/ues.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    for key in COUNTS:
        assert [int(row[key]) for row in rows] == [flow[key] for flow in undisturbed[-1]["flows"]]


@pytest.mark.parametrize("target", [0.05, 0.2])
def test_a_cells_first_transmissions_fail_at_the_target(target):
    """The powers are low, as a link that is far above the highest CQI cannot be made to fail."""
    settings = CELL | {"speed_kmh": 3, "handover_db": 300, "duration_s": 2, "load": 1}
    settings |= {"ue_power_dbm": -25, "relay_power_dbm": -20}
    flows = relaycell.simulate(**settings, bler_target=target).to_dict()["flows"]
    blocks, errors = (sum(flow[key] for flow in flows) for key in COUNTS[:2])
    assert errors / blocks == pytest.approx(target, rel=0.15)


def test_a_run_without_harq_has_no_counts():
    result = relaycell.simulate(**CELL | {"harq": False, "duration_s": 0.1}).to_dict()
    assert not any(key in row for key in COUNTS for row in result["flows"] + result["ues"])


def test_a_sweep_has_the_cells_counts(undisturbed):
    settings = {key: value for key, value in CELL.items() if key != "harq"}
    without, row = relaycell.sweep({"harq": [False, True]}, draws=1, jobs=1, **settings)
    for key in COUNTS:
        assert without[key] is None
        assert row[key] == sum(flow[key] for flow in undisturbed[-1]["flows"])


def test_a_stored_run_opens_with_its_counts():
    stored = Output(CASES / "format-1/harq").epochs()
    assert [each.to_dict() for each in relaycell.load(CASES / "format-1/harq").epochs] == stored
    assert any(flow["retransmissions"] for flow in stored[-1]["flows"])


@pytest.mark.parametrize(
    ("missing", "named"),
    [
        ("scheduler", "a scheduler"),
        ("link_model", 'link_model = "lte"'),
        ("duration_s", "air time"),
    ],
)
def test_harq_names_what_it_needs(missing, named):
    settings = {key: value for key, value in NEEDS.items() if key != missing}
    with pytest.raises(InputError, match=f"^harq needs {named}( \\(.*\\))?$"):
        relaycell.simulate(harq=True, **settings)


def test_a_target_needs_harq():
    with pytest.raises(InputError, match=r"^bler_target needs harq = true$"):
        relaycell.simulate(bler_target=0.2, **NEEDS)


def test_a_relay_without_the_feature_is_refused():
    older = [feature for feature in Member.features if feature != HARQ]

    def objection(sender, **settings):
        hello = SimpleNamespace(sender=sender, features=older)
        return features.objection_to(hello, cell_of(**CELL | settings), real_time=False)

    assert "too old for harq" in objection("relay-1")
    assert not objection("ue-1") and not objection("relay-1", harq=False)
