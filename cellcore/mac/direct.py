"""The MAC's parts for direct pairs, whose two halves are one link.

When a pair goes direct, its transmitter first sends again what its relay still had. Until then,
those bits count as in the relay's queue.
"""

import numpy as np

from cellcore.config.arrays import Float32s, Floats, Ints
from cellcore.config.rules import Radio
from cellcore.mac.buffers import Buffers
from cellcore.mac.envelope import Envelope
from cellcore.mac.feedback import ChannelReports
from cellcore.mac.interface import Reports, SchedulerView
from cellcore.mac.reordering import Reordering, Segment
from cellcore.phy.limits import relay_share_w
from cellcore.phy.powers import Allocation
from cellcore.traffic.queue import QueuedPacket


class DirectBuffers(Buffers):
    """The queues of a direct pair. Nothing more enters the relay's."""

    direct = True
    decoded_bits = 0  # under HARQ, those of this subframe, by which they have yet to move

    def carry(self, hop1_bits: int, hop2_bits: int) -> list[QueuedPacket]:
        bits, self.decoded_bits = hop1_bits + hop2_bits, 0
        return super().carry(max(bits - self.unsent_bits[1], 0), bits)


class DirectReordering(Reordering):
    """A direct pair's bits under HARQ. A block of either half takes them to the receiver."""

    buffers: DirectBuffers

    def take(self, hop: int, size_bits: int) -> list[Segment]:
        payload, buffers, first = super().take(1, size_bits), self.buffers, self._fresh
        room_bits = size_bits - sum([end - start for start, end in payload])
        queued_to = self._in_order[1] - buffers.decoded_bits + sum(buffers.unsent_bits)
        if (end := min(first + room_bits, queued_to)) > first:
            payload.append((first, end))
            self._fresh = end
            buffers.under_way_bits += end - first
        return payload

    def put_back(self, hop: int, payload: list[Segment]) -> None:
        super().put_back(1, payload)

    def decoded(self, hop: int, payload: list[Segment]) -> int:
        bits = super().decoded(1, payload)
        self.buffers.decoded_bits += bits
        return bits


class MixedChannelReports(ChannelReports):
    """Each UE has two rows of interference, for the second half and then for the first, and a
    fourth row of gains, to its own reference user on hop 2."""

    ROWS = 2

    def _rows_of(self, own: Ints) -> tuple[Ints, Ints]:
        ues = len(own)
        return np.array([1 + ues + own, 1 + own]), np.array([2 * ues + own, 3 * ues + own])

    def promise(self, first: int, gains: Float32s, most_w: Floats, radio: Radio) -> Reports:
        reports = super().promise(first, gains, most_w, radio)
        # A direct pair that has yet to report has no safe power in the second half either.
        reports.ceiling_w[:, 1] *= gains[:, : len(self._ue_ids)] > 0
        return reports


def mixed_envelope(envelope: Envelope, view: SchedulerView, plan: Allocation | None) -> Envelope:
    """A direct pair may send as much in the second half as in the first, or as was planned for it.

    The RBs that were planned for direct pairs share what is left of the relay's budget.
    """
    second_w, relay_w = envelope
    if plan is not None:
        forwarded_w, own_w = plan.by_sender(plan.mean_powers_w()[1])
        second_w, relay_w, spare = np.maximum(second_w, own_w), forwarded_w.sum(0), own_w.any(0)
        left_w = max(relay_share_w(1, view.radio) - relay_w.sum(), 0) / max(spare.sum(), 1)
        relay_w = relay_w + spare * min(left_w, relay_w.max() or left_w)
    return Envelope(envelope.power_w, np.where(view.direct[:, None], second_w, relay_w))
