"""What the eNB tells the relays for a plug-in's memory, generator and feedback."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from msgspec import structs

from cellcore.allocation.registry import ALLOCATORS
from cellcore.config.keyed_random import seed_for
from cellcore.config.settings import Scenario
from cellcore.protocol.messages import PLUG_IN, EpochStart, Hello, PlugInStart
from cellcore.scoring.result import Epoch, Transport

_LATER_NAME = re.compile(
    r"'RelayView' object has no attribute "
    r"'(options|memory|epoch|rng|carried_bits|dropped_bits|delay_mean_ms)'"
)
_COUNTS = {"carried_bits", "dropped_bits", "delay_sum_ms", "delay_counts"}


class PlugInBriefing:
    """The run's id, each relay's last epoch, and each UE's traffic in the epoch before."""

    def __init__(self, scenario: Scenario, run_id: str) -> None:
        self._wanted = bool(scenario.scheduler) or not ALLOCATORS.is_built_in(scenario.allocator)
        self._scheduler_options = scenario.scheduler_options
        self._seed = seed_for("plug-in", scenario.seed)
        self._run_id = run_id
        self._last_epoch: dict[int, int] = {}  # by relay id
        self._counts: Mapping[int, Mapping[str, Any]] = {}  # by UE id, as keys of a result

    def recall(self, epoch: Epoch) -> Epoch:
        """Take note of a recorded epoch."""
        if self._wanted:
            self._run_id = epoch.transport.run_id or self._run_id
            counts = {ue.id: ue.model_dump(include=_COUNTS) for ue in epoch.ues}
            self.close(epoch.epoch, [relay.id for relay in epoch.relays if relay.present], counts)
        return epoch

    def close(
        self, epoch: int, relays: Iterable[int], counts: Mapping[int, Mapping[str, Any]]
    ) -> None:
        self._last_epoch |= dict.fromkeys(relays, epoch)
        self._counts = counts

    def stamped(self, transport: Transport) -> Transport:
        """With the run's id, for an eNB that goes on from the record."""
        return transport.replaced(run_id=self._run_id) if self._wanted else transport

    def added_to(self, start: EpochStart, relay_id: int, hello: Hello) -> EpochStart:
        if not (self._wanted and PLUG_IN in hello.features):
            return start
        counts = [self._counts.get(ue, {}) for ue in start.ues]
        packets = [sum(count.get("delay_counts", ())) for count in counts]
        part = PlugInStart(
            run_id=self._run_id,
            after=self._last_epoch.get(relay_id, 0),
            seed=self._seed,
            carried_bits=[count.get("carried_bits", 0) for count in counts],
            dropped_bits=[count.get("dropped_bits", 0) for count in counts],
            delay_mean_ms=[
                count["delay_sum_ms"] / arrived if arrived else None
                for count, arrived in zip(counts, packets, strict=True)
            ],
            scheduler_options=self._scheduler_options,
        )
        return structs.replace(start, plug_in=part)


def explained(failure: str, hello: Hello) -> str:
    """A released relay cannot know that what its plug-in missed came with a later release."""
    if PLUG_IN in hello.features or not (missed := _LATER_NAME.search(failure)):
        return failure
    return (
        f"{hello.sender} is too old for a plug-in that reads view.{missed[1]} (it lacks the "
        f"feature `{PLUG_IN}`); install the eNB's release of relaycell on its host"
    )
