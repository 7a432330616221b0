"""PettingZoo's environment, in which every relay or every UE is an agent."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete, Space
from pettingzoo import ParallelEnv

from cellcore.config.arrays import Float32s
from cellcore.config.errors import InputError
from cellcore.config.rules import relay_name, ue_name
from relaycell.learn.encoding import AGENTS, POWER_LEVELS, relay_action, ue_action
from relaycell.learn.episodes import ALL, Info
from relaycell.learn.runner import EpisodeRunner, Reward


class CellParallelEnv(ParallelEnv):  # type: ignore[misc]
    """One cell, whose agents all get its reward. Only those whose info has `moves` need act."""

    metadata: ClassVar[dict[str, Any]] = {"name": "relaycell_cell_v0", "render_modes": []}
    render_mode = None

    def __init__(self, agents: str, reward: Reward | None = None, **keywords: Any) -> None:
        if agents not in AGENTS:
            raise InputError(f"agents = {agents!r:.60}: choose from {', '.join(AGENTS)}")
        self._runner = EpisodeRunner(None, reward, keywords)
        self._of_ues, self._random = agents == "ues", np.random.default_rng()
        task, (features, rows, rbs) = self._runner.task, self._runner.planes
        name, count = (ue_name, task.ues) if self._of_ues else (relay_name, task.relays)
        self.possible_agents = [name(index + 1) for index in range(count)]
        self.agents: list[str] = []
        seen = (features, rbs) if self._of_ues else (features, rows, rbs)
        self.observation_spaces = {agent: Box(0, 1, seen) for agent in self.possible_agents}
        self.action_spaces: dict[str, Space[Any]] = {
            agent: MultiDiscrete([rbs, POWER_LEVELS])
            if self._of_ues
            else Box(-1, 1, (2 * rows * rbs,))
            for agent in self.possible_agents
        }
        self.state_space = Box(0, 1, (task.relays, features, rows, rbs))

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Float32s], dict[str, Info]]:
        if seeds := self._runner.seeds(seed):
            self._random = np.random.default_rng(seeds[0])
        (used,) = self._runner.reset(seeds, self._random).seeds
        self.agents = list(self.possible_agents)
        movers = self._movers()
        return self._observations(), {a: {"seed": used, "moves": a in movers} for a in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        episodes, agents = self._runner.running, self.possible_agents
        ues_of = [row[row < episodes.task.ues] for row in episodes.links.ue[0]]  # as they moved
        reward, terminated, truncated, info = self._runner.step(self._joined(actions))
        movers = {} if episodes.ended else self._movers()
        own: Any = range(len(agents)) if self._of_ues else ues_of
        infos = {
            agent: {key: values[ues] for key, values in info.items()}
            | {"ue_ids": ues + 1, "moves": agent in movers}
            for agent, ues in zip(agents, own, strict=True)
        }
        self.agents = [] if episodes.ended else self.agents
        shared = (dict.fromkeys(agents, each) for each in (reward.item(), terminated, truncated))
        return self._observations(), *shared, infos

    def state(self) -> Float32s:
        """All relays' observations, for a central critic."""
        seen: Float32s = self._runner.episodes.observe(ALL)[0]
        return seen

    def channels(self) -> dict[str, Any]:
        """The gains of this epoch, as `simulate(channels=...)` takes them."""
        return self._runner.channels(0)

    def _movers(self) -> dict[str, tuple[int, ...]]:
        """The agents whose turn it is, and the place of each in the joint action."""
        episodes = self._runner.episodes
        if not self._of_ues:
            return {name: (at,) for at, name in enumerate(self.possible_agents[episodes.movers])}
        ues = episodes.links.ue[0, episodes.movers]
        return {
            ue_name(int(ue) + 1): at for at, ue in np.ndenumerate(ues) if ue < episodes.task.ues
        }

    def _joined(self, actions: Mapping[str, Any]) -> Any:
        if not isinstance(actions, Mapping):
            raise InputError("actions must be a dict, by the agents' names")
        if unknown := [agent for agent in actions if agent not in self.action_spaces]:
            raise InputError(f"{unknown[0]!r:.60} is no agent of this cell")
        task = self._runner.task
        relays, shape = task.relays if task.together else 1, (2, task.rows, task.rbs)
        joint: Any = np.zeros((relays, *shape), np.float32)
        if self._of_ues:
            joint = np.zeros((relays, task.rows, 2), np.int64)
        for agent, at in self._movers().items():
            if agent not in actions:
                raise InputError(f"{agent} is to move, and has no action")
            try:
                if self._of_ues:
                    joint[at] = ue_action(actions[agent], task.rbs)
                else:
                    joint[at] = relay_action(actions[agent], shape, (joint[at].size,))
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        return joint

    def _observations(self) -> dict[str, Float32s]:
        seen, episodes = self.state(), self._runner.episodes
        if self._of_ues:
            rows = seen.swapaxes(1, 2)
            seen = np.zeros((episodes.task.ues + 1, *rows.shape[2:]), np.float32)
            seen[episodes.links.ue[0]] = rows
        return dict(zip(self.possible_agents, seen, strict=False))
