"""A relay's scheduler, and its state at the ends of the last few epochs."""

from collections.abc import Collection, Generator
from copy import deepcopy
from functools import partial
from typing import Any

from cellcore.config.errors import InputError
from cellcore.config.kernels import load_kernels
from cellcore.config.options import Options
from cellcore.mac.direct import MixedChannelReports
from cellcore.mac.engine import MacState
from cellcore.mac.feedback import BufferReports, ChannelReports
from cellcore.mac.harq import HarqLinks
from cellcore.mac.links import Links
from cellcore.mac.registry import load_scheduler, policy_of
from cellcore.protocol.events import Compute
from cellcore.protocol.fields import Scheduling
from cellcore.protocol.messages import EpochStart
from cellcore.traffic.queue import Checkpoints
from relay_node.steps import Step


class MacStates:
    """An epoch works on a copy, so one that a restarted eNB repeats finds the state as it was."""

    def __init__(self, plug_ins: Collection[str]) -> None:
        self._plug_ins = plug_ins
        self._run_id = ""
        self._by_time: dict[int, MacState] = {}

    def at(
        self, start: EpochStart, scheduling: Scheduling, time_ms: int
    ) -> Generator[Step, Any, MacState]:
        """A relay that was not there at that time of this run starts afresh."""
        assert start.plug_in
        if (state := self._by_time.get(time_ms)) is None or start.plug_in.run_id != self._run_id:
            self._by_time, self._run_id = {}, start.plug_in.run_id
            state = yield Compute(partial(self._new, start, scheduling))
            state.options = Options(start.plug_in.scheduler_options)
        elif state.policy.is_plug_in:
            state = yield Compute(partial(deepcopy, state))
        else:
            state = deepcopy(state)
        assert state is not None
        return state

    def save(self, time_ms: int, state: MacState) -> None:
        earlier = [item for item in self._by_time.items() if item[0] < time_ms]
        self._by_time = dict([*earlier[1 - Checkpoints.KEPT :], (time_ms, state)])

    def _new(self, start: EpochStart, scheduling: Scheduling) -> MacState:
        kind: Any = load_scheduler(scheduling.scheduler, self._plug_ins)
        if start.sidelinks and not kind.direct_pairs:
            raise InputError(
                f"the scheduler {scheduling.scheduler} cannot schedule direct pairs (d2d_mode); "
                "its class must say that it can, with direct_pairs = True"
            )
        load_kernels()
        policy, reports = (
            policy_of(kind),
            MixedChannelReports if start.sidelinks else ChannelReports,
        )
        delay_ms = scheduling.feedback_delay_ms
        harq, links = scheduling.harq, Links(start.radio)
        if harq:
            links = HarqLinks(start.radio, delay_ms, harq.bler_target, harq.seed)
        return MacState(policy, links, BufferReports(delay_ms), reports(delay_ms, start.rbs))
