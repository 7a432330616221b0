"""Steps per CPU-second of the learning environments on the default cell, with resets counted."""

import time
from statistics import median
from typing import Any

import gymnasium
import numpy as np

import relaycell.learn

REPEATS = 15
NAME = "relaycell/Cell-v0"


def steps_per_s(env: Any, episodes: int) -> list[float]:
    """Whole episodes, each in new cells. The random actions are drawn beforehand."""
    if agents := getattr(env, "possible_agents", None):
        actions = [{a: env.action_space(a).sample() for a in agents} for _ in range(7)]
    else:
        actions = [env.action_space.sample() for _ in range(7)]
    env.reset(seed=1000)
    speeds = []
    for _ in range(REPEATS):
        began, steps = time.process_time(), 0
        for _ in range(episodes):
            env.reset()
            ended = False
            while not ended:
                _, _, terminated, truncated, _ = env.step(actions[steps % len(actions)])
                ended = not env.agents if agents else terminated | truncated
                ended = ended[0] if isinstance(ended, np.ndarray) else ended
                steps += 1
        speeds.append(steps * getattr(env, "num_envs", 1) / (time.process_time() - began))
    return speeds


def main() -> None:
    for name, env, episodes in (
        ("one cell", gymnasium.make(NAME), 100),
        ("a batch of 256", gymnasium.make_vec(NAME, 256), 2),
        ("relays as agents", relaycell.learn.parallel_env("relays"), 50),
        ("UEs as agents", relaycell.learn.parallel_env("ues"), 50),
        ("air time, 10 s an episode", gymnasium.make(NAME, duration_s=10), 1),
        ("one cell, 3 rounds", gymnasium.make(NAME, rounds=3), 100),
        ("a batch of 256, 3 rounds", gymnasium.make_vec(NAME, 256, rounds=3), 4),
    ):
        speeds = steps_per_s(env, episodes)
        print(f"{name}: {median(speeds):,.0f} steps a CPU-second, at best {max(speeds):,.0f}")
