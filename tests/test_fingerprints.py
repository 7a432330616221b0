"""A released seed and setting keep their numbers.

cases/fingerprints.json holds what a release gave for each case below: RBs and rounds exactly, and
rates and powers to 1e-6. To hold on any processor, a case must meet no tie that rounding decides.
So its seed is among the first for which 48 other ways of rounding change nothing.

A difference is a broken promise, unless a wrong result has been corrected. Only then renew the
case with `python tests/test_fingerprints.py NAME`, raise RESULTS_REVISION in
relaycell/studies/runs.py, and say in the commit what was wrong. The same command adds a new case,
and refuses one that hangs on last bits.
"""

import json
import sys
from pathlib import Path

import pytest

import relaycell

TESTS = Path(__file__).parent
STORED = TESTS / "cases" / "fingerprints.json"
EXAMPLES = TESTS.parent / "examples"

RUNS = {
    f"{allocator} {seed}": {"allocator": allocator, "seed": seed}
    for allocator in ("stable-matching", "direct")
    for seed in (1, 2, 3)
}
RUNS |= {f"coordinated {seed}": {"allocator": "coordinated", "seed": seed} for seed in (1, 2, 4)}
RUNS |= {f"dual {seed}": {"allocator": "dual", "seed": seed} for seed in (5, 7, 13)}
# `as-printed` never settles, and meets a tie long before its last round.
RUNS |= {
    f"as-printed {seed}": {"allocator": "as-printed", "seed": seed, "max_rounds": 8}
    for seed in (1, 2, 3)
}
# The cycling of `centralized` amplifies the last bits of a solve, so each case is a single solve.
RUNS |= {
    f"centralized {seed}": {"allocator": "centralized", "seed": seed, "relays": 1, "max_rounds": 1}
    for seed in (1, 2, 15)
}
RUNS |= {
    "direct at the highest power": {"allocator": "direct", "direct_power": "highest"},
    "epochs": {"epochs": 3, "seed": 4},
    "epochs of coordinated": {"epochs": 3, "seed": 4, "allocator": "coordinated"},
    "hexagonal": {"layout": "hexagonal", "relays": 9, "cues_per_relay": 2, "rbs": 20},
    "plug-in": {"allocator": "best_assignment:BestAssignment", "seed": 5},
}
RUNS |= {name: {"allocator": name, "seed": 2} for name in ("joint", "random")}
RUNS["greedy"] = {"allocator": "greedy", "seed": 3}
RUNS |= {
    f"{allocator} with LTE rates": {"allocator": allocator, "link_model": "lte", "seed": 2}
    for allocator in ("stable-matching", "coordinated")
}
RUNS["3GPP propagation"] = {"propagation": "3gpp", "seed": 2}
# Capacities have single precision, so timed runs are short, and held by their traffic.
_MOVING = {"speed_kmh": 120, "handover_ms": 80, "seed": 18}
RUNS |= {
    "timed": {"duration_s": 1.2, "max_rounds": 6, "signalling_loss": 0.02} | _MOVING,
    "timed coordinated": {"duration_s": 0.4, "allocator": "coordinated", "traffic": "poisson"},
    "timed voice": {"duration_s": 0.5, "max_rounds": 3, "traffic": "voip", "seed": 2},
}
_MIXED = {"d2d_mode": "best", "d2d_distance_m": 100, "seed": 2}
RUNS |= {
    "mixed modes": _MIXED,
    "mixed modes, coordinated with LTE rates": {"allocator": "coordinated", "link_model": "lte"}
    | _MIXED,
    "timed mixed modes": _MIXED
    | {"duration_s": 0.3, "max_rounds": 3, "discovery_ms": 100, "seed": 5},
}
_LOADED = {"duration_s": 0.3, "load": 3, "seed": 2}
RUNS |= {
    name: {"scheduler": name} | _LOADED
    for name in ("round-robin", "max-rate", "proportional-fair", "deadline")
}
RUNS["HARQ"] = {"scheduler": "deadline", "link_model": "lte", "harq": True} | _LOADED
RUNS["scheduled mixed modes"] = {"scheduler": "deadline"} | _LOADED | _MIXED
EXACT = ("relay", "rbs", "served")
CLOSE = ("planned_bps", "delivered_bps", "power_w", "relay_power_w")
ROUGH = ("carried_bits", "dropped_bits", "delay_sum_ms")


def traffic_of(epoch):
    ues = epoch["ues"]
    found = {key: epoch[key] for key in ("rounds", "decided_ms", "end_ms")}
    found |= {key: [ue[key] for ue in ues] for key in ("relay", "rbs", "offered_bits", "x_m")}
    return found | {key: round(sum(ue[key] for ue in ues), 3) for key in ROUGH}


def fingerprint(name):
    """For each epoch. A solver's dust has no stable digits, so time sharing is held by its sums."""
    epochs = []
    for result in relaycell.simulate(**RUNS[name]).epochs:
        ues = result.to_dict()["ues"]
        if "duration_s" in RUNS[name]:
            epochs.append(traffic_of(result.to_dict()))
            continue
        exact = {key: [ue[key] for ue in ues] for key in EXACT}
        close = {key: [ue[key] for ue in ues] for key in CLOSE[:2]}
        for key in CLOSE[2:]:
            mean_w = result.share * getattr(result, key)
            shared = "share" in ues[0]
            close[key] = (mean_w.sum(axis=1) if shared else mean_w[result.share > 0]).tolist()
        exact |= {"rounds": result.rounds, "converged": result.converged}
        rounded = {key: [float(f"{v:.9g}") for v in values] for key, values in close.items()}
        epochs.append(exact | rounded)
    return epochs


def compare(epochs, stored_epochs):
    for found, stored in zip(epochs, stored_epochs, strict=True):
        assert found.keys() == stored.keys()
        for key, value in stored.items():
            wanted = pytest.approx(value, rel=1e-6, abs=0) if key in CLOSE else value
            wanted = pytest.approx(value, rel=0.005) if key in ROUGH else wanted
            assert found[key] == wanted, key


def steady_fingerprint(name):
    from last_bits import other_rounding

    epochs = fingerprint(name)
    for way in range(1, 49):
        with other_rounding(way):
            try:
                compare(fingerprint(name), epochs)
            except (AssertionError, ValueError):
                sys.exit(f"{name} hangs on last bits; give it another seed")
    return epochs


@pytest.mark.parametrize("name", RUNS)
def test_a_released_run_keeps_its_numbers(name, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    compare(fingerprint(name), json.loads(STORED.read_text())[name])


def test_a_run_that_differs_between_processors_is_refused_as_a_case(monkeypatch):
    """This one gets other RBs with AVX-512 than with AVX2."""
    monkeypatch.setitem(RUNS, "tied", {"allocator": "dual", "seed": 3})
    with pytest.raises(SystemExit, match="tied hangs on last bits"):
        steady_fingerprint("tied")


if __name__ == "__main__":
    sys.path += [str(EXAMPLES), str(TESTS / "helpers")]
    known = json.loads(STORED.read_text()) if STORED.exists() else {}
    known |= {name: steady_fingerprint(name) for name in sys.argv[1:] or RUNS.keys() - known.keys()}
    lines = [f"{json.dumps(name)}: {json.dumps(known[name])}" for name in RUNS]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
