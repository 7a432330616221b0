"""An environment is the cell that the nodes run: a policy gets the same numbers in both."""

import gymnasium
import numpy as np
import pytest
from policies import NAME, play, play_agents, played, relay_policy, ue_policy
from processes import CASES, ROOT

import relaycell
from relaycell.learn import parallel_env

CAMPUS = {"scenario": ROOT / "examples/campus.toml", "ues": ROOT / "examples/campus.csv"}
KINDS = {"together": "policies:Together", "one-by-one": "policies:OneByOne"}
SNAPSHOTS = {
    "default": {},
    "lte": {"link_model": "lte", "propagation": "3gpp", "uncertainty_hop2": 1.0},
    "uneven": {"association": "strongest", "relays": 5, "layout": "hexagonal", "rbs": 4},
    "shared": {"backhaul": "shared", "relay_power_dbm": 0, "ue_power_dbm": -5},
    "one relay": {"relays": 1, "d2d_pairs_per_relay": 0, "fading": "none", "cue_rate_kbps": 0},
    "wrong reports": {"report_error_db": 4, "fading": "eva", "association": "both-hops"},
    "table": CAMPUS,
    "gains": {"channels": CASES / "cell-24.npz", "max_rounds": 2},
}


def assert_same_plan(info, result):
    for key in ("delivered_bps", "power_w", "relay_power_w"):
        np.testing.assert_allclose(info[key], getattr(result, key), rtol=1e-5, err_msg=key)
    assert info["served"].tolist() == result.served.tolist()
    assert result.limits_kept or result.settings["report_error_db"]


@pytest.mark.parametrize("turns", KINDS)
@pytest.mark.parametrize("settings", SNAPSHOTS.values(), ids=SNAPSHOTS)
def test_a_policy_gets_the_same_rates_alone_in_a_batch_and_from_the_nodes(settings, turns):
    result = relaycell.simulate(allocator=KINDS[turns], seed=5, **settings)
    assert result.converged and result.delivered_bps.any()
    assert_same_plan(played(5, rounds=3, turns=turns, **settings)[-1], result)
    batch = play(gymnasium.make_vec(NAME, 3, rounds=3, turns=turns, **settings), 4)[-1]
    assert_same_plan({key: values[1] for key, values in batch.items()}, result)


def test_and_as_processes(cli, tmp_path):
    helpers = {"PYTHONPATH": str(ROOT / "tests/helpers")}
    (tmp_path / "cell.toml").write_text("cues_per_relay = 2\nd2d_pairs_per_relay = 1\nrbs = 5\n")
    cli("run", "cell.toml", "--allocator", KINDS["one-by-one"], "--no-report", env=helpers)
    steps = played(1, scenario=tmp_path / "cell.toml", rounds=3, turns="one-by-one")
    assert_same_plan(steps[-1], relaycell.load(tmp_path / "out"))


def by_ue(infos, key):
    ids = np.hstack([info["ue_ids"] for info in infos.values()])
    values = [info[key] if np.ndim(info["ue_ids"]) else [info[key]] for info in infos.values()]
    return np.concatenate(values)[ids.argsort()]


@pytest.mark.parametrize(
    ("agents", "turns", "kind"),
    [("relays", "one-by-one", "OneByOne"), ("ues", "together", "OfUes")],
)
def test_agents_get_the_rates_of_the_nodes(agents, turns, kind):
    settings = {"association": "strongest"}
    env = parallel_env(agents, rounds=3, turns=turns, **settings)
    infos = play_agents(env, 2, ue_policy if agents == "ues" else relay_policy)[-1]
    info = {
        key: by_ue(infos, key) for key in ("delivered_bps", "served", "power_w", "relay_power_w")
    }
    assert_same_plan(info, relaycell.simulate(allocator=f"policies:{kind}", seed=2, **settings))


def test_the_channels_are_those_that_simulate_takes():
    env = gymnasium.make_vec(NAME, 2, rounds=3)
    info = {key: values[1] for key, values in play(env, [8, 3])[-1].items()}
    assert_same_plan(
        info, relaycell.simulate(channels=env.channels(1), allocator=KINDS["together"])
    )


def tracks():
    """One UE crosses the cell, one comes late, and one leaves early with its queues full."""
    rows = [(0, "a", 45, 50), (0.6, "a", -10, 90), (0.13, "b", -60, 90), (0.6, "b", -61, 91)]
    rows += [(0, "c", 900, 900), (0.25, "c", 901, 900)]
    return dict(zip(("time_s", "name", "x_m", "y_m"), zip(*rows, strict=True), strict=True))


def series():
    first = dict(np.load(CASES / "cell-24.npz"))
    fading = np.random.default_rng(1).exponential(size=(2, 24 * 3 * 13 * 8))
    gains = {
        name: first[name][..., None] * each.reshape(*first[name].shape, 8)
        for name, each in zip(("ue_to_relay", "relay_to_rx"), fading, strict=True)
    }
    return gains | {"step_ms": 40, "is_d2d": first["is_d2d"], "relay_of": first["relay_of"]}


IN_AIR = {
    "default": {"duration_s": 0.45},
    "fast": {"duration_s": 0.6, "speed_kmh": 120, "handover_ms": 40, "buffer_kb": 2},
    "poisson": {"duration_s": 0.3, "traffic": "poisson", "epoch_ms": 50, "forecast": False},
    "wrong reports": {"duration_s": 0.2, "report_error_db": 3, "fading": "epa"},
    "voip": {"duration_s": 0.31, "traffic": "voip", "link_model": "lte", "x2_delay_ms": 2.3},
    "saturated": {"duration_s": 0.3, "traffic": "saturated", "buffer_kb": 4},
    "mix": {
        "duration_s": 1.3,
        "epoch_ms": 250,
        "traffic": {"video": 0.5, "ftp": 0.3, "saturated": 0.2},
        "load": 3,
        "association": "both-hops",
    },
    "tracks": {"mobility": tracks(), "handover_ms": 20, "cue_rate_kbps": 2000},
    "series": {"channels": series()},
}
NO_TRAFFIC = {"carried_bits": 0, "queued_bits": 0, "delay_sum_ms": 0, "delay_counts": []}


def assert_same_traffic(steps, result):
    assert len(steps) == len(result.epochs)
    for info, epoch in zip(steps, result.epochs, strict=True):
        assert_same_plan(info, epoch)
        rows = [NO_TRAFFIC | row for row in epoch.to_dict()["ues"]]
        assert info["relay"].tolist() == epoch.relay_of.tolist()
        assert info["carried_bits"].tolist() == [row["carried_bits"] for row in rows]
        delays_ms = [row["delay_sum_ms"] / max(sum(row["delay_counts"]), 1) for row in rows]
        assert info["delay_mean_ms"] == pytest.approx(delays_ms, rel=1e-4)
    assert steps[-1]["queued_bits"].tolist() == [row["queued_bits"] for row in rows]
    for key in ("offered_bits", "carried_bits", "dropped_bits"):
        assert sum(info[key] for info in steps).tolist() == getattr(result.flows, key).tolist()


@pytest.mark.parametrize("turns", KINDS)
@pytest.mark.parametrize("case", IN_AIR)
def test_in_air_time_every_epoch_carries_what_the_nodes_carry(case, turns):
    settings = IN_AIR[case]
    result = relaycell.simulate(allocator=f"{KINDS[turns]}Once", seed=3, **settings)
    steps = [info for info in played(3, turns=turns, **settings) if info["air_ms"].all()]
    assert_same_traffic(steps, result)
    assert result.flows.carried_bits.any()
    if case in ("fast", "tracks"):
        assert result.flows.handovers.any() and result.flows.dropped_bits.any()


def test_air_time_in_a_batch_and_with_ues_as_agents():
    settings = IN_AIR["fast"] | {"duration_s": 0.3}
    result = relaycell.simulate(allocator="policies:TogetherOnce", seed=3, **settings)
    steps = play(gymnasium.make_vec(NAME, 2, **settings), 2)
    assert_same_traffic([{key: each[1] for key, each in info.items()} for info in steps], result)

    result = relaycell.simulate(allocator="policies:OfUesOnce", seed=3, **settings)
    steps = play_agents(parallel_env("ues", **settings), 3, ue_policy)
    assert_same_traffic(
        [{key: by_ue(infos, key) for key in infos["ue-1"]} for infos in steps], result
    )
