"""Stable-Baselines3's PPO on a batch of cells. It needs: pip install stable-baselines3

In this folder: python ppo.py [STEPS]. It writes ppo.zip, which the allocator ppo:Trained runs.
"""

import sys
from functools import cache

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize
from torch import nn

from relaycell.learn import FEATURES, PolicyAllocator


class Batch(VecEnv):
    """A Gymnasium vector environment as Stable-Baselines3 wants it."""

    def __init__(self, count, **keywords):
        envs = gymnasium.make_vec("relaycell/Cell-v0", count, autoreset_mode="SameStep", **keywords)
        self.envs = envs
        super().__init__(count, envs.single_observation_space, envs.single_action_space)

    def reset(self):
        return self.envs.reset()[0]

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        seen, rewards, terminated, truncated, info = self.envs.step(self.actions)
        infos = [{"TimeLimit.truncated": each} for each in truncated]
        for own, last in zip(infos, info.get("final_obs", []), strict=False):
            own["terminal_observation"] = last
        return seen, rewards, terminated | truncated, infos

    def get_attr(self, *_):
        return [None] * self.num_envs

    close = set_attr = env_method = env_is_wrapped = get_attr


class PerLink(BaseFeaturesExtractor):
    """One small net for every UE and RB, whose two outputs are the score and the aim."""

    def __init__(self, space):
        super().__init__(space, features_dim=2 * space.shape[-2] * space.shape[-1])
        self.net = nn.Sequential(nn.Linear(len(FEATURES), 16), nn.Tanh(), nn.Linear(16, 2))

    def forward(self, seen):
        return self.net(4 * seen[:, 0].flatten(2).mT).mT.flatten(1)


class SharedWeights(ActorCriticPolicy):
    """A policy whose mean action is the output of `PerLink`, with no dense layer after it."""

    def __init__(self, *spaces, **keywords):
        keywords |= {"features_extractor_class": PerLink, "share_features_extractor": False}
        super().__init__(*spaces, net_arch={"pi": [], "vf": [64]}, log_std_init=-1, **keywords)
        self.action_net = nn.Identity()


class Trained(PolicyAllocator):
    turns, rounds = "one-by-one", 3

    def act(self, observation):
        net = loaded(self.view.options.get("weights", "ppo.zip")).policy.pi_features_extractor
        return net(torch.from_numpy(observation[None, None])).detach().numpy()[0].clip(-1, 1)


loaded = cache(PPO.load)

if __name__ == "__main__":
    # PPO tries each link's action apart, so it learns better in a small cell. The net suits any.
    small = {"cues_per_relay": 1, "d2d_pairs_per_relay": 1, "rbs": 3}
    cells = VecMonitor(Batch(256, turns=Trained.turns, rounds=Trained.rounds, **small))
    settings = {"n_steps": 18, "batch_size": 1152, "n_epochs": 2, "gamma": 0.5}
    ppo = PPO(SharedWeights, VecNormalize(cells, norm_obs=False), 5e-3, verbose=1, **settings)
    ppo.learn(int(sys.argv[1]) if sys.argv[1:] else 1_000_000).save("ppo")
