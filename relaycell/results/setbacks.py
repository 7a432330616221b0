"""Which UEs of a timed run did worst, and when, where and why.

A UE is behind in an epoch if it drops bits, or ends it with a long queue. The bits that it then
falls short by are put down to one cause, by what the epoch's record shows. The record has no SINRs,
so fading and interference count as one cause.
"""

from collections import Counter
from dataclasses import dataclass, field

from cellcore.scoring.result import Epoch, Ue
from relaycell.phrases import air_time, called, counted, percent

WORST = 3
_LONG_QUEUE_S = 0.05  # at the UE's requirement

_ABSENT = "it was lost or outside its track"
_HANDOVER = "it waited for a grant after a handover"
_FIRST_GRANT = "it waited for its first grant"
_NO_RB = "it held no RB"
_LOAD = "it offered more than the rate that it asked for"
_WEAK = "hop {} was too weak for the plan to meet its requirement"
_FADED = "fading or interference left hop {} with less than was planned"


@dataclass
class Stay:
    """One UE's time at one relay."""

    relay: int
    epochs: int = 0
    harm: int = 0  # bits dropped
    from_ms: int = 0  # the first and the last of that harm
    to_ms: int = 0
    short_bits: Counter[str] = field(default_factory=Counter)  # by cause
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
            if stay is None or stay.relay != ue.relay:
                stay = self._stay[ue.id] = Stay(ue.relay)
            stay.epochs += 1
            harm = ue.dropped_bits
            behind = harm or ue.queued_bits > _LONG_QUEUE_S * ue.requirement_bps
            short = _short_bits(ue, before, end_ms - start_ms) if behind else {}
            if short:
                stay.short_bits.update(short)
                stay.epochs_with.update(short.keys() - {_NO_RB})
            if ue.present and not ue.rbs:
                stay.epochs_with[_NO_RB] += 1
            if harm:
                stay.from_ms, stay.to_ms = stay.from_ms if stay.harm else start_ms, end_ms
                stay.harm += harm
                if stay.harm > self._worst.setdefault(ue.id, stay).harm:
                    self._worst[ue.id] = stay

    def texts(self, last: Epoch) -> list[str]:
        """A sentence for each of the worst UEs, the worst first."""
        dropped = {
            flow.id: flow.dropped_bits / flow.offered_bits
            for flow in last.flows or ()
            if flow.dropped_bits and flow.offered_bits and flow.id in self._worst
        }
        texts = []
        for id_ in sorted(dropped, key=lambda id_: -dropped[id_])[:WORST]:
            stay = self._worst[id_]
            text = (
                f"{called(last.ues[id_ - 1])} dropped {percent(dropped[id_], 1)}, most of all at "
                f"relay {stay.relay} between {air_time(stay.from_ms)} and {air_time(stay.to_ms)}"
            )
            for cause, _ in stay.short_bits.most_common(1):
                epochs = f"{stay.epochs_with[cause]:,} of its {counted(stay.epochs, 'epoch')}"
                text += f": in {epochs} there, {cause}"
            texts.append(text)
        return texts


def _short_bits(ue: Ue, before: Ue | None, span_ms: int) -> dict[str, float]:
    """By cause. The radio owes a UE its requirement, as far as it has bits to send."""
    if not ue.present:
        return {_ABSENT: ue.dropped_bits}
    required = ue.requirement_bps * span_ms / 1000
    owed = min(ue.offered_bits + (before.queued_bits if before else 0), required)
    short = {
        _cause(ue, before): owed - ue.carried_bits,
        _LOAD: ue.offered_bits - max(required, ue.carried_bits),
    }
    return {cause: bits for cause, bits in short.items() if bits > 0}


def _cause(ue: Ue, before: Ue | None) -> str:
    """The plan before holds until this epoch's takes effect, so both count."""
    if not ue.rbs:
        return _NO_RB
    if before is None or not before.present:
        return _FIRST_GRANT
    if before.relay != ue.relay:
        return _HANDOVER
    if not before.rbs:
        return _NO_RB
    for plan in (ue, before):
        if not plan.served:
            return _WEAK.format(weak_hop(plan))
    at_relay = ue.relay_queued_bits - before.relay_queued_bits
    return _FADED.format(2 if at_relay > 0 or _drops_at_relay(ue) else 1)


def _drops_at_relay(ue: Ue) -> bool:
    """Only a full queue drops, and both queues are of one size."""
    return ue.dropped_bits > 0 and 2 * ue.relay_queued_bits > ue.queued_bits


def weak_hop(ue: Ue) -> int:
    """Of a plan that does not serve this UE: hop 2 if that costs more of the shortfall."""
    on_hop1 = max(ue.requirement_bps - ue.planned_bps, 0)
    return 2 if ue.requirement_bps - ue.delivered_bps > 2 * on_hop1 else 1
