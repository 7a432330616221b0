"""The environments keep their libraries' rules, reward the right action, and refuse clearly."""

import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from pettingzoo.test import parallel_api_test, parallel_seed_test
from policies import NAME, Together, play, played, relay_policy

import relaycell
from cellcore.allocation.coordinated.search import utility
from cellcore.config.settings import Scenario
from cellcore.phy.audit import broken_limits, limit_use
from cellcore.phy.powers import Allocation
from relaycell import InputError
from relaycell.learn import FEATURES, parallel_env
from relaycell.learn.task import HONOURED, Task

KINDS = {
    "snapshot": {"rounds": 3},
    "in turns": {"rounds": 2, "turns": "one-by-one", "association": "strongest"},
    "air": {"duration_s": 0.3, "speed_kmh": 100, "handover_ms": 0},
}
each_kind = pytest.mark.parametrize("keywords", KINDS.values(), ids=KINDS)


def started(**keywords):
    env = gymnasium.make(NAME, **keywords)
    env.reset(seed=1)
    env.action_space.seed(0)
    return env


@each_kind
def test_gymnasiums_checker_passes(keywords):
    check_env(gymnasium.make(NAME, **keywords))


@each_kind
@pytest.mark.parametrize("agents", ["relays", "ues"])
def test_pettingzoos_checkers_pass(agents, keywords):
    parallel_api_test(parallel_env(agents, **keywords))
    parallel_seed_test(lambda: parallel_env(agents, **keywords))


def test_the_default_reward_is_coordinateds_utility_for_the_action_just_taken():
    env = started()
    for _ in range(3):
        _, reward, *_, info = env.step(env.action_space.sample())
        need = np.tile([128] * 5 + [256] * 3, 3) / 90
        assert 24 * reward == pytest.approx(
            utility(np.arange(24), info["delivered_bps"] / 9e4, need)
        )


@pytest.mark.parametrize("odd", [1, 3])
def test_in_air_time_the_reward_belongs_to_the_action_just_taken(odd):
    def rewards(silent_step):
        env = parallel_env("ues", duration_s=0.5, relays=1, traffic="saturated", compute_ms=0)
        env.reset(seed=1)
        for step in range(5):
            level = 0 if step == silent_step else 7
            yield env.step({ue: [at, level] for at, ue in enumerate(env.agents)})[1]["ue-1"]

    usual, changed = list(rewards(None)), list(rewards(odd))
    assert changed[:odd] == usual[:odd]
    # The old grant holds for 16 ms of the silent epoch, and silence for 16 ms of the next.
    assert changed[odd] < 0.7 * usual[odd] and changed[odd + 1] > 0.85 * usual[odd + 1]


def test_a_reward_of_ones_own_sees_the_info_of_its_step():
    def worst(info):
        return info["delivered_bps"].max(axis=-1)

    for env in (gymnasium.make(NAME, reward=worst), gymnasium.make_vec(NAME, 2, reward=worst)):
        for info in play(env, 1):
            assert np.array_equal(info["reward"], worst(info))


@pytest.mark.parametrize("scale", [0, 1, 1e30])
@pytest.mark.parametrize(
    "settings",
    [{}, {"link_model": "lte", "ue_power_dbm": -20, "relay_power_dbm": -10, "uncertainty": 3}],
)
def test_every_action_keeps_the_limits(settings, scale):
    cell, env = Task(**settings).cell(1), started(**settings)
    for _ in range(10):
        *_, info = env.step(scale * env.action_space.sample())
        allocation = Allocation(info["power_w"], info["relay_power_w"])
        use = limit_use(cell.channel, allocation, cell.scenario.radio())
        assert not broken_limits(use) and allocation.held.any(axis=1).all()


def test_scores_share_out_the_rbs_and_aims_span_the_requirement_and_the_ceiling():
    settings = {"relays": 1, "cues_per_relay": 2, "d2d_pairs_per_relay": 0, "rbs": 4}
    score = [[0.5, -0.2, -0.9, -0.3], [0.9, -0.5, 0.1, -0.1]]
    *_, info = started(**settings).step([[score, [[-1] * 4, [1] * 4]]])
    assert (info["power_w"] > 0).tolist() == [
        [False, True, False, False],
        [True, False, True, False],
    ]
    assert info["delivered_bps"][0] == pytest.approx(
        9e4 * np.log2(1 + 10**0.1 * (2 ** (128 / 90) - 1))
    )
    # On each of its two RBs, the second UE or the relay has spent its share of the budget.
    spent = np.maximum(info["power_w"][1] / (10**-0.7 / 2), info["relay_power_w"][1] / (1 / 5))
    assert spent[[0, 2]] == pytest.approx(1)


def test_of_ues_that_want_one_rb_the_stronger_gets_it():
    env = parallel_env("ues", relays=1, cues_per_relay=3, d2d_pairs_per_relay=0, rbs=2)
    seen, _ = env.reset(seed=1)
    sinr = {ue: seen[ue][:2, 0].min() for ue in ("ue-1", "ue-2")}
    infos = env.step({"ue-1": [0, 1], "ue-2": [0, 1], "ue-3": [1, 0]})[-1]
    assert [ue for ue, info in infos.items() if info["power_w"].any()] == [max(sinr, key=sinr.get)]


def test_a_relay_sees_nothing_of_other_relays_own_links():
    gains = started().channels()
    changed = gains | {"ue_to_relay": gains["ue_to_relay"].copy()}
    changed["ue_to_relay"][8:, 1:] *= 3
    before, after = (gymnasium.make(NAME, channels=each).reset()[0] for each in (gains, changed))
    assert np.array_equal(before[0], after[0]) and not np.array_equal(before[1], after[1])


def test_padding_is_masked_and_changes_no_rate():
    class Padded(Together):
        rows = 11

        def act(self, observation):
            assert observation[FEATURES.index("present"), :, 0].tolist() == [1] * 8 + [0] * 3
            assert not observation[:, 8:].any()
            return relay_policy(observation) + np.float32(9) * (np.arange(11) >= 8)[:, None]

    rates = [played(1, rounds=3, rows=rows)[-1]["delivered_bps"] for rows in (None, 11)]
    assert np.array_equal(*rates)
    assert relaycell.simulate(allocator=Padded).delivered_bps == pytest.approx(rates[0], rel=1e-5)


def test_seeds_that_are_not_given_follow_from_the_first_and_spare_those_for_testing():
    def seeds(env):
        return [env.reset()[1]["seed"] for _ in range(3)]

    first, *later = seeds(gymnasium.make(NAME, seed=7))
    assert first == 7 and len(set(later)) == 2 and min(later) >= 1_000_000
    assert seeds(gymnasium.make(NAME, seed=7))[1:] == later


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_batch_begins_anew_in_each_of_gymnasiums_ways(mode):
    envs = gymnasium.make_vec(NAME, 2, rounds=1, autoreset_mode=mode)
    first, _ = envs.reset(seed=1)
    seen, rewards, ended, _, info = envs.step(relay_policy(first))
    assert ended.all() and rewards.all()
    if mode is AutoresetMode.DISABLED:
        with pytest.raises(InputError, match="the episode has ended"):
            envs.step(relay_policy(seen))
        return
    if mode is AutoresetMode.NEXT_STEP:
        seen, rewards, ended, _, info = envs.step(relay_policy(seen))
        assert not ended.any() and not rewards.any()
    else:
        assert info["final_info"]["served"].any() and info["final_obs"].shape == seen.shape
    assert np.array_equal(seen, envs.reset(seed=info["seed"])[0])


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (np.zeros(623), r"shape \(623,\), and must be \(624,\) or \(3, 2, 8, 13\)"),
        (np.full(624, np.nan), "NaN"),
        (np.full(624, -np.inf), "infinity"),
        (np.zeros(624, complex), "real numbers"),
        (None, "real numbers"),
    ],
)
def test_a_bad_action_is_refused_and_costs_no_step(action, words):
    env = started(rounds=1)
    with pytest.raises(InputError, match=words):
        env.step(action)
    assert env.step(env.action_space.sample())[2]


@pytest.mark.parametrize(
    ("agents", "actions", "words"),
    [
        ("relays", {"relay-1": np.zeros(208)}, "relay-2 is to move, and has no action"),
        ("relays", {"relay-1": np.zeros(7)}, "relay-1: the action has the shape"),
        ("relays", {"relay-9": 0}, "'relay-9' is no agent"),
        ("ues", {"ue-1": [13, 0]}, "ue-1: .* an RB from 0 to 12"),
        ("ues", {"ue-1": [0, np.nan]}, "two integers"),
        ("ues", [], "must be a dict"),
    ],
)
def test_agents_bad_actions_are_refused(agents, actions, words):
    env = parallel_env(agents)
    env.reset()
    with pytest.raises(InputError, match=words):
        env.step(actions)


@each_kind
def test_a_step_outside_an_episode_is_refused(keywords):
    env = gymnasium.make(NAME, **keywords)
    with pytest.raises(InputError, match="no episode has begun"):
        env.step(env.action_space.sample())
    play(env, 1)
    with pytest.raises(InputError, match="the episode has ended"):
        env.step(env.action_space.sample())


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"epochs": 3}, "epochs = 3: a learning environment cannot honour"),
        ({"allocator": "greedy"}, "allocator = 'greedy'"),
        ({"duration_s": 1, "scheduler": "deadline"}, "scheduler = 'deadline'"),
        ({"duration_s": 1, "signalling_loss": 0.1}, "signalling_loss = 0.1"),
        ({"d2d_mode": "best"}, "d2d_mode"),
        ({"duration_s": 0}, "an episode must end"),
        ({"duration_s": 1, "epoch_ms": 26}, "one round of signalling, which takes 27 ms"),
        ({"duration_s": 1, "rounds": 2}, "an epoch has one round"),
        ({"speed_kmh": 30}, "speed_kmh needs air time"),
        ({"rb": 3}, "unknown setting 'rb'"),
        ({"rounds": 0}, "rounds = 0"),
        ({"turns": "coloured"}, "choose from together, one-by-one"),
        ({"rows": 7}, "a relay has more UEs"),
        ({"rows": 25}, "only 24 UEs"),
        ({"channels": 3}, "channels must be a path"),
        ({"reward": "rate"}, "must be a function"),
        ({"reward": lambda info: info["served"]}, "one number for each cell"),
        ({"reward": lambda info: np.nan}, "reward returned NaN"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(keywords, words):
    with pytest.raises(InputError, match=words):
        played(1, **keywords)


def test_every_honoured_name_is_a_setting():
    assert set(Scenario.model_fields) >= HONOURED


@pytest.mark.parametrize("seed", [-1, 1.5, [1, 2, 3], "12"])
def test_bad_seeds_are_refused(seed):
    with pytest.raises(InputError, match="or 2 of them"):
        gymnasium.make_vec(NAME, 2).reset(seed=seed)


def test_the_core_needs_no_extra_and_the_import_says_what_to_install(processes):
    code = """
import sys, relaycell
sys.modules["gymnasium"] = sys.modules["pettingzoo"] = None
print(relaycell.simulate(relays=1).converged)
try:
    import relaycell.learn
except ImportError as error:
    print(error)
"""
    said = processes.start(sys.executable, "-c", code).ends(0).stdout
    assert "True" in said and 'pip install ".[learn]"' in said
