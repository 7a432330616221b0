"""Trains the policy of learned.py by evolution strategies, from rewards alone and with NumPy alone.

In this folder: python train.py. It writes weights.npy, and the learning curve as weights.png.
"""

import argparse
import time
from pathlib import Path

import gymnasium
import numpy as np
from learned import WEIGHTS, Learned, policy
from matplotlib.figure import Figure

PAIRS = 128  # of nets, whose weights are moved by the same noise in opposite directions
NOISE = 0.02
STEP = 0.016
TUNING_SEEDS = list(range(1001, 1101))


def cells(count: int) -> gymnasium.vector.VectorEnv:
    return gymnasium.make_vec(
        "relaycell/Cell-v0", count, turns=Learned.turns, rounds=Learned.rounds
    )


def play(envs: gymnasium.vector.VectorEnv, nets: np.ndarray, seeds: list[int]) -> tuple:
    """The last rewards and info of one episode in each cell. The nets share the cells evenly."""
    seen, _ = envs.reset(seed=seeds)
    while True:
        action = policy(nets.astype(np.float32), seen.reshape(len(nets), -1, *seen.shape[2:]))
        seen, rewards, ended, _, info = envs.step(action.reshape(len(seeds), -1))
        if ended.all():
            return rewards, info


def train(generations: int, out: Path, seed: int) -> list[tuple]:
    random = np.random.default_rng(seed)
    training, tuning = cells(2 * PAIRS), cells(len(TUNING_SEEDS))
    weights = random.normal(0, 0.1, WEIGHTS)
    momentum, curve = np.zeros(WEIGHTS), []
    for generation in range(generations + 1):
        if generation % max(generations // 20, 1) == 0 or generation == generations:
            rewards, info = play(tuning, weights[None], TUNING_SEEDS)
            kbps, served = info["delivered_bps"].mean() / 1000, 100 * info["served"].mean()
            curve.append((2 * PAIRS * generation, kbps, served))
            print(
                f"{curve[-1][0]:9,} episodes, {time.process_time():3.0f} CPU-s: reward "
                f"{rewards.mean():5.2f}, {kbps:3.0f} kbit/s per UE, {served:4.1f} % served",
                flush=True,
            )
            np.save(out, weights.astype(np.float32))

        # Both nets of a pair meet the same new cell, so only the noise tells their rewards apart.
        noise = random.standard_normal((PAIRS, WEIGHTS))
        seeds = random.integers(1_000_000, 2**32, PAIRS).tolist()
        rewards, _ = play(training, weights + NOISE * np.concatenate([noise, -noise]), 2 * seeds)
        gradient = (rewards[:PAIRS] - rewards[PAIRS:]) @ noise
        momentum += 0.1 * (gradient / gradient.std() - momentum)
        weights += STEP * (1 - generation / generations) * momentum
    return curve


def draw(curve: list[tuple], path: Path) -> None:
    episodes, *scores = zip(*curve, strict=True)
    figure = Figure((8, 2.8), layout="constrained")
    labels = "delivered kbit/s per UE", "UEs served (%)"
    for axes, values, label in zip(figure.subplots(1, 2), scores, labels, strict=True):
        axes.plot(np.array(episodes) / 1000, values, marker=".")
        axes.set(xlabel="thousands of training episodes", ylabel=label)
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--generations", type=int, default=1200)
    parser.add_argument("--out", type=Path, default=Path("weights.npy"))
    parser.add_argument("--seed", type=int, default=0, help="of the noise and the training cells")
    given = parser.parse_args()
    if given.generations < 1:
        parser.error("--generations must be at least 1")
    draw(train(given.generations, given.out, given.seed), given.out.with_suffix(".png"))
