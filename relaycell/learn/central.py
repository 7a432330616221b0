"""Gymnasium's environments, in which one agent moves for the relays: one cell, and a batch."""

from typing import Any, ClassVar

import numpy as np
from gymnasium import Env
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from cellcore.config.arrays import Float32s
from cellcore.config.errors import InputError
from relaycell.learn.encoding import counted, relay_action
from relaycell.learn.episodes import Info
from relaycell.learn.runner import EpisodeRunner, Reward


def _spaces(runner: EpisodeRunner) -> tuple[Any, Any, tuple[int, ...]]:
    """Of observations and of actions, and the shape that a flat action stands for."""
    task = runner.task
    movers = task.relays if task.together else 1
    shape = movers, 2, task.rows, task.rbs
    return Box(0, 1, (movers, *runner.planes)), Box(-1, 1, (int(np.prod(shape)),)), shape


class CellEnv(Env[Float32s, Float32s]):
    """One cell. docs/learning.md has the keywords."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(self, reward: Reward | None = None, **keywords: Any) -> None:
        self._runner = EpisodeRunner(None, reward, keywords)
        self.observation_space, self.action_space, self._shape = _spaces(self._runner)
        self._flat = (int(np.prod(self._shape)),)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32s, Info]:
        seeds = self._runner.seeds(seed)
        super().reset(seed=seeds[0] if seeds else None)
        episodes = self._runner.reset(seeds, self.np_random)
        return episodes.observe(episodes.movers)[0], {"seed": episodes.seeds[0]}

    def step(self, action: Float32s) -> tuple[Float32s, float, bool, bool, Info]:
        episodes = self._runner.running
        checked = relay_action(action, self._shape, self._flat)
        reward, terminated, truncated, info = self._runner.step(checked)
        return episodes.observe(episodes.movers)[0], reward.item(), terminated, truncated, info

    def channels(self) -> dict[str, Any]:
        """The gains of this epoch, as `simulate(channels=...)` takes them."""
        return self._runner.channels(0)


class CellBatchEnv(VectorEnv[Float32s, Float32s, Any]):
    """Many cells in arrays. Their episodes begin and end together."""

    def __init__(
        self,
        num_envs: int,
        reward: Reward | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **keywords: Any,
    ) -> None:
        self.num_envs = counted("num_envs", num_envs)
        try:
            self._autoreset = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(f"autoreset_mode = {autoreset_mode!r}: choose from {modes}") from None
        self.metadata = {"autoreset_mode": self._autoreset, "render_modes": []}
        self._runner = EpisodeRunner(self.num_envs, reward, keywords)
        self.single_observation_space, self.single_action_space, shape = _spaces(self._runner)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._shapes = (self.num_envs, *shape), (self.num_envs, int(np.prod(shape)))

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32s, Info]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("reset_mask: the cells of a batch are all reset together")
        seeds = self._runner.seeds(seed)
        super().reset(seed=seeds[0] if seeds else None)
        episodes = self._runner.reset(seeds, self.np_random)
        return episodes.observe(episodes.movers), self._masked({"seed": np.array(episodes.seeds)})

    def step(self, actions: Float32s) -> tuple[Float32s, Any, Any, Any, Info]:
        count = self.num_envs
        if self._autoreset is AutoresetMode.NEXT_STEP and self._runner.episodes.ended:
            seen, info = self.reset()
            return seen, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), info
        episodes = self._runner.running
        rewards, *ends, info = self._runner.step(relay_action(actions, *self._shapes))
        seen, info = episodes.observe(episodes.movers), self._masked(info)
        if self._autoreset is AutoresetMode.SAME_STEP and episodes.ended:
            final = self._masked({"final_obs": seen, "final_info": info})
            seen, info = self.reset()
            info |= final
        return seen, rewards, np.full(count, ends[0]), np.full(count, ends[1]), info

    def channels(self, cell: int) -> dict[str, Any]:
        """The gains of one of the cells, as `simulate(channels=...)` takes them."""
        return self._runner.channels(cell)

    def _masked(self, info: Info) -> Info:
        """Gymnasium's wrappers look under `_key` for the cells that have a value."""
        return info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}
