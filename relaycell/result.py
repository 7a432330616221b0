"""The outcome of a run, for Python users."""

import copy
from typing import Any

from cellcore.scenario.cell import Cell


class Result:
    def __init__(self, cell: Cell, epochs: list[dict[str, Any]]) -> None:
        self._cell, self._epochs = cell, epochs

    def to_dict(self) -> dict[str, Any]:
        """What result.json holds: the last epoch."""
        return copy.deepcopy(self._epochs[-1])
