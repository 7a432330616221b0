"""Which UEs of a timed run did worst, and when, where and why.

A UE is behind in an epoch if it has late or dropped packets, or ends it with a long queue. The bits
that it then falls short by are put down to a cause, by what the epoch's record shows. The record
has no SINRs, so fading and interference count as one cause.
"""

from collections import Counter
from dataclasses import dataclass, field
from statistics import fmean

from cellcore.scoring.result import Epoch, Flow, Ue
from relaycell.phrases import air_time, called, counted, percent
from relaycell.results.flows import SATISFIED_SHARE

WORST = 3
_LONG_QUEUE_S = 0.05  # at the UE's requirement
_BUSY = 0.9  # the mean use of a relay's RBs from which it has none to spare
_BURST = 1.25  # an epoch's offer can pass the requirement by less, as packets are whole

_ABSENT = "it was lost or outside its track"
_HANDOVER = "it waited for a grant after a handover"
_FIRST_GRANT = "it waited for its first grant"
_NO_RB = "it held no RB"
_LOAD = "it offered more than the rate that it asked for"
_WEAK = "hop {} was too weak for the plan to meet its requirement"
_FADED = "fading or interference left hop {} with less than was planned"
_WEAK_DIRECT = "its direct link was too weak for the plan to meet its requirement"
_FADED_DIRECT = "fading or interference left its direct link with less than was planned"
_SWITCH = "it was switching between direct and relayed"
_NO_GRANT = "the scheduler granted it no RB"
_CROWDED = "its relay had no RB to spare"
_POOR = "its RBs carried too little, for a weak hop or interference"
_POOR_DIRECT = "its RBs carried too little, for a weak direct link or interference"


@dataclass
class Stay:
    """One UE's time at one relay, in one mode."""

    relay: int
    mode: str | None = None
    epochs: int = 0
    excess_bits: float = 0  # offered beyond its requirement
    harm: int = 0  # late packets or, if they were not counted, dropped bits
    from_ms: int = 0  # the first and the last of that harm
    to_ms: int = 0
    # By cause. The bits of a backlog count only once that has done harm.
    backlog_bits: Counter[str] = field(default_factory=Counter)
    short_bits: Counter[str] = field(default_factory=Counter)
    epochs_with: Counter[str] = field(default_factory=Counter)


class Setbacks:
    """Each UE's present and worst stay, which is all that is kept however long the run."""

    def __init__(self) -> None:
        self._before: dict[int, Ue] = {}
        self._stay: dict[int, Stay] = {}
        self._worst: dict[int, Stay] = {}

    def add(self, epoch: Epoch) -> None:
        start_ms, end_ms = epoch.start_ms or 0, epoch.end_ms or 0
        for ue in epoch.ues if epoch.flows else ():
            before, self._before[ue.id] = self._before.get(ue.id), ue
            if not (ue.present or ue.dropped_bits):
                continue
            stay = self._stay.get(ue.id)
            if stay is None or stay.relay != ue.relay or ue.mode not in (None, stay.mode):
                stay = self._stay[ue.id] = Stay(ue.relay, ue.mode)
            required = ue.requirement_bps * (end_ms - start_ms) / 1000
            stay.epochs += 1
            stay.excess_bits += ue.offered_bits - required
            if ue.present and not ue.rbs and ue.granted_rbs is None:
                stay.epochs_with[_NO_RB] += 1
            harm = _harm(ue, before)
            if harm or ue.queued_bits > _LONG_QUEUE_S * ue.requirement_bps:
                overloaded = stay.excess_bits > required or ue.offered_bits > _BURST * required
                short = _short_bits(epoch, ue, before, required, overloaded)
                stay.backlog_bits.update(short)
                stay.epochs_with.update(short.keys() - {_NO_RB})
            else:
                stay.backlog_bits.clear()
            if harm:
                stay.short_bits.update(stay.backlog_bits)
                stay.backlog_bits.clear()
                stay.from_ms, stay.to_ms = stay.from_ms if stay.harm else start_ms, end_ms
                stay.harm += harm
                if stay.harm > self._worst.setdefault(ue.id, stay).harm:
                    self._worst[ue.id] = stay

    def texts(self, last: Epoch) -> list[str]:
        """A sentence for each of the worst UEs, the worst first."""
        flows = [flow for flow in last.flows or () if flow.id in self._worst and any(_lost(flow))]
        texts = []
        for flow in sorted(flows, key=lambda flow: -sum(_lost(flow)))[:WORST]:
            stay, (dropped, late) = self._worst[flow.id], _lost(flow)
            what = [f"dropped {percent(dropped, 1)}"] * bool(dropped)
            what += [f"had {percent(1 - late, 1)} on time"] * bool(late)
            where = "as a direct pair of" if stay.mode == "direct" else "at"
            text = (
                f"{called(last.ues[flow.id - 1])} {' and '.join(what)}. It did worst {where} "
                f"relay {stay.relay} between {air_time(stay.from_ms)} and {air_time(stay.to_ms)}"
            )
            for cause, _ in stay.short_bits.most_common(1):
                epochs = f"{stay.epochs_with[cause]:,} of its {counted(stay.epochs, 'epoch')}"
                text += f": in {epochs} there, {cause}"
            texts.append(text)
        return texts


def _lost(flow: Flow) -> tuple[float, float]:
    """The share that it dropped and, unless it is satisfied, the share that was not on time."""
    on_time = 1.0 if flow.on_time_share is None else flow.on_time_share
    return flow.dropped_bits / max(flow.offered_bits, 1), (1 - on_time) * (
        on_time < SATISFIED_SHARE
    )


def _harm(ue: Ue, before: Ue | None) -> int:
    """A packet that waits past its deadline counts then, and not when it arrives at last."""
    if ue.on_time_packets is None:
        return ue.dropped_bits
    overdue = ue.overdue_packets - (before.overdue_packets if before else 0)
    return max(ue.late_packets + overdue, int(ue.dropped_bits > 0))


def _short_bits(
    epoch: Epoch, ue: Ue, before: Ue | None, required: float, overloaded: bool
) -> dict[str, float]:
    """By cause. The radio owes a UE its requirement, as far as it has bits to send."""
    if not ue.present:
        return {_ABSENT: ue.dropped_bits}
    owed = min(ue.offered_bits + (before.queued_bits if before else 0), required)
    short = {
        _cause(epoch, ue, before): owed - ue.carried_bits,
        _LOAD: overloaded * (ue.offered_bits - max(required, ue.carried_bits)),
    }
    return {cause: bits for cause, bits in short.items() if bits > 0}


def _cause(epoch: Epoch, ue: Ue, before: Ue | None) -> str:
    """The plan before holds until this epoch's takes effect, so both count."""
    if not ue.rbs and ue.granted_rbs is None:
        return _NO_RB
    if before is None or not before.present:
        return _FIRST_GRANT
    if before.relay != ue.relay:
        return _HANDOVER
    if ue.granted_rbs is not None:
        return _SWITCH if before.mode != ue.mode else _scheduled_cause(epoch, ue)
    if not before.rbs:
        return _NO_RB
    for plan in (ue, before):
        if not plan.served:
            return _WEAK_DIRECT if plan.mode == "direct" else _WEAK.format(weak_hop(plan))
    if before.mode != ue.mode:
        return _SWITCH
    if ue.mode == "direct":
        return _FADED_DIRECT
    at_relay = ue.relay_queued_bits - before.relay_queued_bits
    return _FADED.format(2 if at_relay > 0 or _drops_at_relay(ue) else 1)


def _scheduled_cause(epoch: Epoch, ue: Ue) -> str:
    """Its planned RBs say nothing. A UE that takes twice its part of them is not crowded out."""
    if not ue.granted_rbs:
        return _NO_GRANT
    use = [share for share in epoch.relays[ue.relay - 1].rb_use or () if share]
    grants = [each.granted_rbs for each in epoch.ues if each.relay == ue.relay and each.granted_rbs]
    crowded = len(grants) > 1 and ue.granted_rbs < 2 * fmean(grants)
    if crowded and fmean(use or [0]) >= _BUSY:
        return _CROWDED
    return _POOR_DIRECT if ue.mode == "direct" else _POOR


def _drops_at_relay(ue: Ue) -> bool:
    """Only a full queue drops, and both queues are of one size."""
    return ue.dropped_bits > 0 and 2 * ue.relay_queued_bits > ue.queued_bits


def weak_hop(ue: Ue) -> int:
    """Of a plan that does not serve this relayed UE: hop 2 if that costs more of the shortfall."""
    on_hop1 = max(ue.requirement_bps - ue.planned_bps, 0)
    return 2 if ue.requirement_bps - ue.delivered_bps > 2 * on_hop1 else 1
