"""Algorithm 2: many-to-one deferred acceptance, with RBs proposing to UEs.

UEs and RBs are indices from 0. A preference list names the acceptable partners, best first.
"""

from collections.abc import Sequence

Preferences = Sequence[Sequence[int]]
FREE = -1


def deferred_acceptance(
    ue_preferences: Preferences, rb_preferences: Preferences, quotas: Sequence[int]
) -> list[int]:
    """The RB-optimal stable matching: for each RB its UE, or FREE.

    The time is linear in the lists' length. No RB proposes to a UE twice, and `cutoff`, the
    length of what remains of a UE's list, only shrinks: it stands for the paper's deletion of
    successors. The loop ends when no free RB has a UE left to propose to.
    """
    owner = [FREE] * len(rb_preferences)
    rank = [{rb: place for place, rb in enumerate(rbs)} for rbs in ue_preferences]
    room = list(quotas)
    cutoff = [len(rbs) if quota else 0 for rbs, quota in zip(ue_preferences, quotas, strict=True)]
    untried = [iter(ues) for ues in rb_preferences]
    beyond = len(owner)
    free = list(range(len(owner)))
    while free:
        rb = free.pop()
        for ue in untried[rb]:
            if rank[ue].get(rb, beyond) >= cutoff[ue]:
                continue
            owner[rb] = ue
            wanted, last = ue_preferences[ue], cutoff[ue] - 1
            if room[ue]:
                room[ue] -= 1
            else:
                owner[wanted[last]] = FREE
                free.append(wanted[last])
            if not room[ue]:
                while owner[wanted[last]] != ue:
                    last -= 1
                cutoff[ue] = last + 1
            break
    return owner


def blocking_pairs(
    owner: Sequence[int],
    ue_preferences: Preferences,
    rb_preferences: Preferences,
    quotas: Sequence[int],
) -> list[tuple[int, int]]:
    """The (UE, RB) pairs that would both rather have each other. A stable matching has none."""
    pairs = []
    for ue, wanted in enumerate(ue_preferences):
        places = [place for place, rb in enumerate(wanted) if owner[rb] == ue]
        better = wanted if len(places) < quotas[ue] else wanted[: max(places, default=0)]
        for rb in better:
            suitors = rb_preferences[rb]
            if ue in suitors and (
                owner[rb] == FREE or suitors.index(ue) < suitors.index(owner[rb])
            ):
                pairs.append((ue, rb))
    return pairs
