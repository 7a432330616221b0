"""What a plug-in has beside its measurements: memory, a generator, and word of the last epoch."""

from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from cellcore.config.arrays import Floats


class PlugInContext:
    """The memory, generator and feedback of one instance of an allocator."""

    def __init__(self, key: Sequence[int], memory: dict[Any, Any], feedback: Floats) -> None:
        """`memory` stays as it is: the allocator gets a copy, if it asks."""
        self._key, self._memory, self._copied = key, memory, False
        self.feedback = feedback  # [3, ue] carried bits, dropped bits, mean delay
        feedback.flags.writeable = False

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self._key)

    @property
    def memory(self) -> dict[Any, Any]:
        if not self._copied:
            try:
                self._memory, self._copied = deepcopy(self._memory), True
            except Exception as error:
                raise TypeError(
                    f"view.memory holds something that copy.deepcopy cannot copy: {error}"
                ) from None
        return self._memory

    @property
    def memory_left(self) -> dict[Any, Any]:
        """What the next epoch starts from."""
        return self._memory
