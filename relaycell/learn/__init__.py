"""Environments in which to train a policy, and an allocator that runs it.

Importing this registers `relaycell/Cell-v0` with Gymnasium. The names in `__all__` are public.
"""

from importlib.util import find_spec
from typing import Any

for _library in ("gymnasium", "pettingzoo"):
    if find_spec(_library) is None:
        raise ModuleNotFoundError(
            f"relaycell.learn needs {_library}; install the extra `learn`, "
            'in a clone with: pip install ".[learn]"',
            name=_library,
        )

import gymnasium  # noqa: E402

from relaycell.learn.encoding import FEATURES  # noqa: E402
from relaycell.learn.policy import PolicyAllocator  # noqa: E402

__all__ = ["FEATURES", "PolicyAllocator", "parallel_env"]

gymnasium.register(
    "relaycell/Cell-v0",
    entry_point="relaycell.learn.central:CellEnv",
    vector_entry_point="relaycell.learn.central:CellBatchEnv",
    order_enforce=False,  # the environment checks its calls itself
    disable_env_checker=True,
)


def parallel_env(agents: str = "relays", **keywords: Any) -> Any:
    """A PettingZoo environment whose agents are the "relays" or the "ues"."""
    from relaycell.learn.agents import CellParallelEnv

    return CellParallelEnv(agents, **keywords)
