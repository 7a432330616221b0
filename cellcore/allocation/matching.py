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

    The time is linear in the lists' length. No RB proposes to a UE twice, and what remains of a
    UE's list only shrinks: that is the paper's deletion of successors. The loop ends when no
    free RB has a UE left to propose to.
    """
    owner = [FREE] * len(rb_preferences)
    remaining = [set(rbs if n else ()) for rbs, n in zip(ue_preferences, quotas, strict=True)]
    room = list(quotas)
    worst = [len(rbs) - 1 for rbs in ue_preferences]  # the last place that remains
    untried = [iter(ues) for ues in rb_preferences]
    free = list(range(len(owner)))
    while free:
        rb = free.pop()
        for ue in untried[rb]:
            if rb not in remaining[ue]:
                continue
            owner[rb] = ue
            wanted, last = ue_preferences[ue], worst[ue]
            if room[ue]:
                room[ue] -= 1
            else:
                owner[wanted[last]] = FREE
                free.append(wanted[last])
            if not room[ue]:
                while owner[wanted[last]] != ue:
                    last -= 1
                remaining[ue].difference_update(wanted[last + 1 : worst[ue] + 1])
                worst[ue] = last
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
