"""The memory of a relay's plug-in, from epoch to epoch."""

from typing import Any

from cellcore.protocol.messages import PlugInStart
from cellcore.traffic.queue import Checkpoints


class PlugInMemory:
    """`view.memory` at the ends of the relay's last few epochs in one run.

    An eNB that has been restarted goes back to the end of its record, so it names the epoch to go
    on from. It names the run too, as a relay may outlive it and join another.
    """

    def __init__(self) -> None:
        self._run_id = ""
        self._by_epoch: dict[int, dict[Any, Any]] = {}

    def recall(self, start: PlugInStart) -> dict[Any, Any]:
        known = self._by_epoch.items() if start.run_id == self._run_id else ()
        kept = [(epoch, memory) for epoch, memory in known if epoch <= start.after]
        self._run_id, self._by_epoch = start.run_id, dict(kept[-Checkpoints.KEPT :])
        return self._by_epoch.get(start.after, {})

    def keep(self, epoch: int, memory: dict[Any, Any]) -> None:
        self._by_epoch[epoch] = memory
