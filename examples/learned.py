"""A trained policy as an allocator. train.py made its weights.

In this folder: relaycell run --allocator learned:Learned [--option weights=FILE]
"""

from functools import cached_property
from pathlib import Path

import numpy as np

from relaycell.learn import FEATURES, PolicyAllocator

STORED = Path(__file__).with_name("learned.npy")
HOP1, HOP2, HELD = map(FEATURES.index, ("hop1_sinr", "hop2_sinr", "held"))
# A SINR or a rate uses only the lower part of its range, so it is stretched.
STRETCH = np.float32(
    [1 if name in ("held", "progress", "present", "is_d2d") else 4 for name in FEATURES]
)
INPUTS, HIDDEN = len(FEATURES) + 3, 12
FIRST_LAYER = (2 + HIDDEN) * INPUTS  # two of its units lead straight to the outputs
WEIGHTS = FIRST_LAYER + 2 * HIDDEN


def policy(weights: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """One small net gives every UE and RB its score and its aim, so it suits a cell of any size.

    From [net, weight] and [net, cell, feature, row, rb] to [net, cell, 2, row, rb].
    """
    nets, cells, _, rows, rbs = seen.shape
    inputs = np.empty((nets, cells, INPUTS, rows, rbs), np.float32)
    np.multiply(seen, STRETCH[:, None, None], out=inputs[:, :, :-3])
    inputs[:, :, -3] = weaker = np.minimum(inputs[:, :, HOP1], inputs[:, :, HOP2])
    inputs[:, :, -2] = weaker.max(axis=-1, keepdims=True)  # on the UE's best RB
    inputs[:, :, -1] = seen[:, :, HELD].max(axis=-2, keepdims=True)  # whether the RB is in use
    first = weights[:, :FIRST_LAYER].reshape(nets, 1, -1, INPUTS)
    second = weights[:, FIRST_LAYER:].reshape(nets, 1, 2, HIDDEN)
    layer = first @ inputs.reshape(nets, cells, INPUTS, -1)
    action = layer[:, :, :2] + second @ np.tanh(layer[:, :, 2:])
    return action.reshape(nets, cells, 2, rows, rbs)


class Learned(PolicyAllocator):
    turns = "one-by-one"
    rounds = 6

    @cached_property
    def weights(self) -> np.ndarray:
        return np.load(self.view.options.get("weights", STORED)).reshape(1, WEIGHTS)

    def act(self, observation: np.ndarray) -> np.ndarray:
        return policy(self.weights, observation[None, None])[0, 0]
