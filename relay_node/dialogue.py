"""A relay's requests to its UEs, and the checks on their answers."""

from collections.abc import Container
from operator import gt

from msgspec import UNSET

from cellcore.allocation.stable_matching import Award, Offer
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.fields import Entries
from cellcore.protocol.messages import (
    EpochStart,
    Message,
    Page,
    PowerReport,
    PreferenceList,
    RateRequest,
    SchedulingGrant,
    Utilities,
)
from cellcore.protocol.node import unexpected

Questions = dict[int, Message]  # by UE id


def pages(start: EpochStart, direct: Container[int] = ()) -> dict[int, Page]:
    return {
        ue: Page(
            rb_bandwidth_hz=start.radio.rb_bandwidth_hz,
            budget_w=start.radio.ue_power_w,
            rate_margin=start.tuning.rate_margin,
            rb_count=start.rbs,
            rbs=rbs,
            power_w=power_w,
            direct=ue in direct or UNSET,
        )
        for ue, (rbs, power_w) in _by_ue(start.last, start.ues).items()
    }


def orders(allocation: Entries, ue_ids: list[int]) -> Questions:
    """Grants with the powers that the relay has chosen."""
    return {
        ue: SchedulingGrant(rbs=rbs, ceiling_w=power_w)
        for ue, (rbs, power_w) in _by_ue(allocation, ue_ids).items()
    }


def questions(step: Offer | Award, ue_ids: list[int]) -> Questions:
    """Each UE's own part of a step of Algorithm 3."""
    if isinstance(step, Offer):
        rows = zip(ue_ids, *[array.tolist() for array in step], strict=True)
        return {ue: Utilities(utility=u, sinr_per_w=g, ceiling_w=c) for ue, u, g, c in rows}
    owner, rbs, sinr_per_w, ceiling_w, fallback_w = [array.tolist() for array in step]
    grants: Questions = {}
    first = end = 0
    for row, ue in enumerate(ue_ids):
        while end < len(owner) and owner[end] == row:
            end += 1
        grants[ue] = SchedulingGrant(
            rbs=rbs[first:end],
            ceiling_w=ceiling_w[first:end],
            sinr_per_w=sinr_per_w[first:end],
            fallback_w=None if step.fallback_w is step.ceiling_w else fallback_w[first:end],
        )
        first = end
    return grants


def content(ue: int, answer: Message, question: Message) -> object:
    """What a UE has said, if that is a proper answer to the question."""
    if type(answer) is PreferenceList and type(question) is Utilities:
        wanted, rbs = answer.preferences, len(question.utility)
        if len(set(wanted)) < len(wanted) or max(wanted, default=0) >= rbs or answer.quota > rbs:
            raise BadFrame("malformed", f"{answer.sender} repeats an RB or asks for too many")
        return wanted, answer.quota
    if type(answer) is PowerReport and type(question) is SchedulingGrant:
        if len(answer.power_w) != len(question.rbs):
            raise BadFrame("malformed", f"{answer.sender} reports powers for other RBs")
        if any(map(gt, answer.power_w, question.ceiling_w)):
            raise BadFrame("above ceiling", f"{answer.sender} reports more power than granted")
        return answer.power_w
    if type(answer) is RateRequest and type(question) is Page:
        return answer
    raise unexpected(answer)


def _by_ue(entries: Entries, ue_ids: list[int]) -> dict[int, tuple[list[int], list[float]]]:
    held: dict[int, tuple[list[int], list[float]]] = {ue: ([], []) for ue in ue_ids}
    for ue, rb, power in zip(entries.ues, entries.rbs, entries.power_w, strict=True):
        if ue in held and rb not in held[ue][0]:
            held[ue][0].append(rb)
            held[ue][1].append(power)
    return held
