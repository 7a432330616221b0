"""Why a UE did badly, in cells where only one thing can be the cause."""

import re

import pytest
from cells import SMALL, write_scenario
from timed import single_link
from worked_run import worked_epochs

import relaycell
from cellcore.scoring.result import Epoch
from relaycell.results.setbacks import Setbacks
from relaycell.running.in_process import results_of


def explained(epochs):
    setbacks = Setbacks()
    for last in epochs:
        setbacks.add(last)
    return setbacks.texts(last)


@pytest.mark.parametrize(("hop", "rates_bps"), [(1, (50e3, 900e3)), (2, (900e3, 50e3))])
def test_a_weak_hop(hop, rates_bps):
    cell = single_link(*rates_bps, duration_s=1, buffer_kb=1, uncertainty=0)
    (text,) = explained(results_of(cell))
    assert text.endswith(f"hop {hop} was too weak for the plan to meet its requirement")


def changed(change):
    """The worked run, in which ue-3 carries nothing on an RB that should be enough."""
    for epoch in worked_epochs(10):
        epoch["ues"][2] |= {"served": True, "rbs": [1], "power_w": [1], "relay_power_w": [1]}
        epoch["ues"][2] |= change(epoch["epoch"])
        yield Epoch(**epoch)


NO_RB = {"rbs": [], "power_w": [], "relay_power_w": []}
FINE = {"carried_bits": 12_800, "dropped_bits": 0}


@pytest.mark.parametrize(
    ("change", "story"),
    [
        (
            lambda n: NO_RB if 4 <= n <= 7 else FINE,
            "2 between 0.3 s and 0.7 s: in 4 of its 10 epochs there, it held no RB",
        ),
        (
            lambda n: {"relay": 1 + (n > 4)} | ({} if n == 5 else FINE),
            "2 between 0.4 s and 0.5 s: in 1 of its 6 epochs there, it waited for a grant after a "
            "handover",
        ),
        (
            lambda n: {} if n > 8 else FINE,
            "2 between 0.8 s and 1 s: in 2 of its 10 epochs there, fading or interference left hop "
            "1 with less than was planned",
        ),
        (
            lambda n: {"queued_bits": 8000, "relay_queued_bits": 8000} if n > 8 else FINE,
            "2 between 0.8 s and 1 s: in 2 of its 10 epochs there, fading or interference left hop "
            "2 with less than was planned",
        ),
        (
            lambda n: {"relay": 1 + (n > 2), "offered_bits": 25_600, "carried_bits": 12_800},
            "2 between 0.2 s and 1 s: in 8 of its 8 epochs there, it offered more than the rate "
            "that it asked for",
        ),
        (
            lambda n: NO_RB | {"present": False} if n == 10 else FINE,
            "2 between 0.9 s and 1 s: in 1 of its 10 epochs there, it was lost or outside its "
            "track",
        ),
    ],
)
def test_when_where_and_why(change, story):
    worst, _ = explained(changed(change))
    assert worst.startswith("ue-3 ")
    assert worst.endswith(f"It did worst at relay {story}")


def late(packets):
    return FINE | {"on_time_packets": 8 - packets, "late_packets": packets}


def test_a_backlog_that_did_no_harm_is_not_the_cause():
    def change(n):
        if n in (2, 3):
            return late(0) | NO_RB | {"carried_bits": 0, "queued_bits": 12_800 * (n - 1)}
        return late(4) | {"carried_bits": 6400} if n == 9 else late(0)

    assert "0.9 s: in 1 of its 10 epochs there, fading" in explained(changed(change))[0]


@pytest.mark.parametrize(
    ("granted", "others", "use", "cause"),
    [
        (0, 100, 1, "the scheduler granted it no RB"),
        (90, 110, 1, "its relay had no RB to spare"),
        (50, 50, 0.5, "its RBs carried too little, for a weak hop or interference"),
        (190, 5, 1, "its RBs carried too little, for a weak hop or interference"),
    ],
)
def test_under_a_scheduler_the_planned_rbs_say_nothing(granted, others, use, cause):
    epochs = list(changed(lambda n: NO_RB))
    for epoch in epochs:
        epoch.relays[1].rb_use = [use, use, 0]
        for ue in epoch.ues:
            ue.relay, ue.granted_rbs = 2, granted if ue.id == 3 else others * ue.present
    assert explained(epochs)[0].endswith(f"in 9 of its 10 epochs there, {cause}")


def test_the_terminal_says_what_the_verdict_does_and_no_more(cli, tmp_path):
    settings = SMALL | {"rbs": 1, "buffer_kb": 1, "duration_s": 0.5, "record": "brief"}
    run = cli("run", write_scenario(tmp_path, **settings), "--in-process", "--no-report")
    lines = re.findall(r"^ue-\d .*it held no RB$", run.stdout, re.M)
    assert len(lines) >= 2  # two relays have one RB each for four UEs
    assert all(f"{line}." in relaycell.load(tmp_path / "out").summary() for line in lines)
    assert not re.search("round|retries|frames|stopped", run.stdout + run.stderr)


DIRECT = {"mode": "direct", "relay_power_w": [0], "second_power_w": [1]}


@pytest.mark.parametrize(
    ("change", "story"),
    [
        (lambda n: DIRECT | {"served": False}, "its direct link was too weak for the plan"),
        (lambda n: DIRECT, "left its direct link with less than was planned"),
        (lambda n: DIRECT | {"granted_rbs": 9}, "for a weak direct link or interference"),
        (
            lambda n: (DIRECT if n > 4 else {"mode": "relayed"}) | ({} if n == 5 else FINE),
            "in 1 of its 6 epochs there, it was switching between direct and relayed",
        ),
    ],
)
def test_a_direct_pair_has_no_hop_to_blame(change, story):
    worst, _ = explained(changed(change))
    assert "It did worst as a direct pair of relay 2" in worst
    assert story in worst and "hop" not in worst
