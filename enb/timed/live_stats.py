"""Puts real traffic into results, in the place of the modelled traffic that its UEs do not have."""

import math
from collections.abc import Collection, Mapping

from cellcore.protocol.fields import FlowCount
from cellcore.protocol.traffic import Usage
from cellcore.scoring.record import with_flows
from cellcore.scoring.result import Epoch, RealTime, Ue
from enb.timed.flow_stats import FlowCounters


class LiveCounters:
    """The running totals of every UE, as the results of a run in real time give them."""

    def __init__(self, ues: int) -> None:
        self.late_ms, self._late_dropped_bits = 0.0, 0
        self._counters = [FlowCounters(ue, 0, [(0.0, math.inf)]) for ue in range(1, ues + 1)]
        self._live: set[int] = set()  # the UEs that have had real traffic
        self.booked = dict.fromkeys(range(1, ues + 1), 0)  # by UE: the epoch of its last usage

    def recall(self, epoch: Epoch) -> Epoch:
        """Take note of a recorded epoch."""
        for counters, row in zip(self._counters, epoch.ues, strict=True):
            counters.add_up(row)
            counters.resume(epoch, epoch.end_ms or 0)
            if row.offered_bits or row.carried_bits or row.dropped_bits:
                self.booked[counters.id] = epoch.epoch
        if epoch.real_time is not None:
            self.late_ms = epoch.real_time.late_ms
            self._late_dropped_bits = epoch.real_time.late_dropped_bits
        return epoch

    def complete(self, epoch: Epoch, usage: Mapping[int, Usage], real: Collection[int]) -> Epoch:
        """`real` has the UEs whose latest process has real traffic. One that gave no usage may only
        be frozen, so its packets count as queued until it, or its successor, says otherwise."""
        self._live |= usage.keys()
        self.booked |= dict.fromkeys(usage, epoch.epoch)
        rows, flows = list(epoch.ues), list(epoch.flows or [])
        for index, counters in enumerate(self._counters):
            if counters.id not in self._live:
                counters.add_up(rows[index])
                counters.resume(epoch, 0)
                continue
            if counters.id in usage:
                flow = usage[counters.id].flow
            else:
                flow = _unchanged(counters) if counters.id in real else _modelled(rows[index])
            rows[index] = rows[index].replaced(
                **counters.enter(flow, rows[index].relay, 0),
                queued_bits=flow.ue_bits + flow.relay_bits,
                relay_queued_bits=flow.relay_bits,
                on_time_packets=None,  # real packets have no deadline
            )
            counters.add_up(rows[index])
            flows[index] = counters.flow().replaced(handovers=flows[index].handovers)
        self.late_ms += max([each.late_ms for each in usage.values()], default=0.0)
        self._late_dropped_bits += sum(each.late_dropped_bits for each in usage.values())
        real_time = RealTime(late_ms=self.late_ms, late_dropped_bits=self._late_dropped_bits)
        return with_flows(epoch, flows).replaced(ues=rows, real_time=real_time)


def _unchanged(counters: FlowCounters) -> FlowCount:
    return FlowCount(
        ue=counters.id,
        found_bits=counters.ue_bits + counters.relay_bits,
        offered_bits=0,
        carried_bits=0,
        dropped_bits=0,
        ue_bits=counters.ue_bits,
        relay_bits=counters.relay_bits,
        delay_sum_ms=0.0,
        delays={},
    )


def _modelled(row: Ue) -> FlowCount:
    """Of a UE that is back without real packets."""
    return FlowCount(
        ue=row.id,
        found_bits=row.carried_bits + row.dropped_bits + row.queued_bits - row.offered_bits,
        offered_bits=row.offered_bits,
        carried_bits=row.carried_bits,
        dropped_bits=row.dropped_bits,
        ue_bits=row.queued_bits - row.relay_queued_bits,
        relay_bits=row.relay_queued_bits,
        delay_sum_ms=row.delay_sum_ms,
        delays=dict(zip(row.delay_bins, row.delay_counts, strict=True)),
    )
