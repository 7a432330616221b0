"""Policies for tests, whose actions hang on every feature, and a way to play them."""

import gymnasium
import numpy as np

from relaycell.learn import FEATURES, PolicyAllocator

NAME = "relaycell/Cell-v0"
_WEIGHTS = np.random.default_rng(0).normal(0, 3, (2, len(FEATURES)))


def relay_policy(seen):
    """From [..., feature, row, rb] to [..., 2, row, rb]."""
    return np.sin((_WEIGHTS[:, :, None, None] * seen[..., None, :, :, :]).sum(axis=-3))


def ue_policy(seen):
    score, aim = relay_policy(seen[:, None])[:, 0]
    return np.array([score.argmax(), int(3.99 * (1 + aim[0]))])


class Together(PolicyAllocator):
    rounds = 3

    def act(self, observation):
        return relay_policy(observation)


class OneByOne(Together):
    turns = "one-by-one"


class OfUes(Together):
    agents = "ues"

    def act(self, observation):
        return ue_policy(observation)


class TogetherOnce(Together):
    rounds = 1


class OneByOneOnce(OneByOne):
    rounds = 1


class OfUesOnce(OfUes):
    rounds = 1


def play(env, seed, policy=relay_policy):
    """Each step's info, with its reward, in a Gymnasium environment of one cell or many."""
    seen, _ = env.reset(seed=seed)
    steps, ended = [], False
    while not np.all(ended):
        seen, reward, terminated, truncated, info = env.step(policy(seen))
        assert seen in env.observation_space
        steps.append(info | {"reward": reward})
        ended = terminated | truncated
    return steps


def played(seed, **keywords):
    return play(gymnasium.make(NAME, **keywords), seed)


def play_agents(env, seed, policy):
    """Each step's infos by agent, in a PettingZoo environment."""
    seen, infos = env.reset(seed=seed)
    steps = []
    while env.agents:
        seen, *_, infos = env.step({a: policy(seen[a]) for a in seen if infos[a]["moves"]})
        steps.append(infos)
    return steps
