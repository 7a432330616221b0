"""What the three kinds of environment share: seeds, rewards, and the order of their calls."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from cellcore.config.arrays import Floats
from cellcore.config.errors import InputError
from relaycell.learn.air import AirEpisodes
from relaycell.learn.encoding import FEATURES
from relaycell.learn.episodes import Episodes, Info, SnapshotEpisodes
from relaycell.learn.task import Task

FIRST_TRAINING_SEED = 1_000_000  # the lower ones are kept for tuning and testing
_INT = (int, np.integer)

Reward = Callable[[Info], Any]


class EpisodeRunner:
    """One episode after another, in one cell or in a batch."""

    def __init__(self, cells: int | None, reward: Reward | None, keywords: dict[str, Any]) -> None:
        """With `cells = None`, the user's reward function sees no axis of cells."""
        if not (reward is None or callable(reward)):
            raise InputError(f"reward must be a function of `info`, not {type(reward).__name__}")
        self.task = task = Task(**keywords)
        self.planes = (len(FEATURES), task.rows, task.rbs)  # of a relay's observation
        self._cells, self._reward = cells, reward
        self._episodes: Episodes | None = None
        if task.scenario.timed:
            AirEpisodes.check(task)
        # Once glibc has seen a block this large freed, it keeps the memory of a step's arrays for
        # the next step (mallopt(3), M_MMAP_THRESHOLD). Page faults took a sixth of the time.
        np.empty(30 * 2**20, np.uint8)

    @property
    def episodes(self) -> Episodes:
        if self._episodes is None:
            raise InputError("no episode has begun; call reset() first")
        return self._episodes

    @property
    def running(self) -> Episodes:
        if self.episodes.ended:
            raise InputError("the episode has ended; call reset() before the next step")
        return self.episodes

    def seeds(self, given: Any) -> list[int] | None:
        """Those of the next episodes, or None if any will do. A `seed` setting is the first."""
        scenario = self.task.scenario
        if given is None and self._episodes is None and "seed" in scenario.model_fields_set:
            given = scenario.seed
        return None if given is None else checked_seeds(given, self._cells or 1)

    def reset(self, seeds: list[int] | None, random: np.random.Generator) -> Episodes:
        seeds = seeds or random.integers(FIRST_TRAINING_SEED, 2**32, self._cells or 1).tolist()
        kind = AirEpisodes if self.task.scenario.timed else SnapshotEpisodes
        self._episodes = kind(self.task, seeds)
        return self._episodes

    def step(self, action: Any) -> tuple[Floats, bool, bool, Info]:
        """Rewards [cell], whether the episodes terminated or were truncated, and the info."""
        episodes = self.running
        info = episodes.step(action)
        reward = episodes.utility(info) if self._reward is None else None
        if self._cells is None:
            info = {key: values[0] for key, values in info.items()}
        if reward is None:
            reward = self._users_reward(info)
        timed = self.task.scenario.timed
        return reward, episodes.ended and not timed, episodes.ended and timed, info

    def channels(self, cell: int) -> dict[str, Any]:
        channel = self.episodes.channel(cell)
        arrays = {f.name: getattr(channel, f.name) for f in fields(channel) if f.name != "series"}
        return {name: np.array(array) for name, array in arrays.items() if array is not None}

    def _users_reward(self, info: Info) -> Floats:
        assert self._reward is not None
        reward = np.asarray(self._reward(info))
        shape = () if self._cells is None else (self._cells,)
        if reward.shape != shape or reward.dtype.kind not in "biuf":
            raise InputError(
                f"reward must return one number for each cell, of the shape {shape}, "
                f"and returned {reward.dtype.name} of the shape {reward.shape}"
            )
        if not np.isfinite(reward).all():
            raise InputError("reward returned NaN or infinity")
        return reward.astype(float).reshape(-1)


def checked_seeds(given: Any, count: int) -> list[int]:
    """So many seeds, or one from which to count up."""
    seeds = list(given) if isinstance(given, Sequence | np.ndarray) else [given]
    if isinstance(given, _INT):
        seeds = list(range(int(given), int(given) + count))
    if len(seeds) != count or not all(isinstance(s, _INT) and 0 <= s < 2**63 for s in seeds):
        many = f", or {count} of them" * (count > 1)
        raise InputError(f"seed = {given!r:.60}: give an integer from 0 to 2^63 - 1{many}")
    return [int(seed) for seed in seeds]
