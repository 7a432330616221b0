"""What a relay has heard on X2 in one epoch, and whose turn it is."""

from collections.abc import Iterable, Iterator

import numpy as np
from msgspec import UNSET

from cellcore.allocation.interface import Neighbour
from cellcore.config.rules import relay_name
from cellcore.protocol.codec import BadFrame
from cellcore.protocol.entries import check_entries
from cellcore.protocol.messages import EpochStart, X2Update

Wanted = list[tuple[int, int]]  # (relay id, round)


class X2Inbox:
    """The X2 updates that a relay has heard in one epoch.

    Relays move in order of their turn numbers, and those with one number move together. In round t
    a relay sees round t of those before it and round t − 1 of all others, and never anything newer,
    so the order in which messages arrive cannot change a result.
    """

    def __init__(self, start: EpochStart, relay_id: int) -> None:
        self._me = relay_id
        self._rbs = start.rbs
        self._colours = dict(zip(start.members, start.colours, strict=True))
        self._turn_of = {relay: relay for relay in start.members}
        self._id_of = {relay_name(relay): relay for relay in start.members}
        self._ues_of: dict[int, set[int]] = {relay: set() for relay in start.members}
        for ue, relay in enumerate(start.relay_of, 1):
            self._ues_of.get(relay, set()).add(ue)
        self._updates: dict[tuple[int, int], X2Update] = {}
        self._finals: dict[int, X2Update] = {}

    @property
    def members(self) -> list[int]:
        return list(self._turn_of)

    @property
    def turns(self) -> int:
        return len(set(self._turn_of.values()))

    def take_turns(self, how: str) -> None:
        if how != "one-by-one":
            self._turn_of = {r: self._colours[r] if how == "coloured" else 0 for r in self._turn_of}

    def remove(self, relay: int) -> None:
        if relay != self._me:
            self._turn_of.pop(relay, None)

    def add(self, update: X2Update) -> bool:
        """Keep another member's update, and tell whether it was news."""
        relay = self._id_of.get(update.sender, 0)
        if relay not in self._turn_of:
            raise BadFrame("stale", f"{update.sender} is no member of epoch {update.epoch}")
        check_entries(update.allocation, self._ues_of[relay], self._rbs)
        news = (relay, update.round) not in self._updates
        self._updates.setdefault((relay, update.round), update)
        if update.final:
            self._finals.setdefault(relay, update)
        return news or update.final

    def missing(self, wanted: Iterable[tuple[int, int]]) -> Iterator[tuple[int, int]]:
        return (key for key in wanted if key[0] in self._turn_of and self._get(*key) is None)

    def has(self, wanted: Wanted) -> bool:
        """Whether none is missing. The last is the likeliest to be."""
        return not any(self.missing(reversed(wanted)))

    def whole_round(self, round_: int) -> Wanted:
        return [(relay, round_) for relay in self._turn_of if relay != self._me]

    def seen_in(self, round_: int) -> Wanted:
        """The updates on which this relay's turn in that round is based."""
        mine = self._turn_of[self._me]
        others = [(relay, turn) for relay, turn in self._turn_of.items() if relay != self._me]
        return [(relay, round_ if turn < mine else round_ - 1) for relay, turn in others]

    def earliest(self, wanted: Wanted) -> Wanted:
        """Those that should have come first. The others wait for them too."""
        first = min((round_, self._turn_of[relay]) for relay, round_ in wanted)
        return [key for key in wanted if (key[1], self._turn_of[key[0]]) == first]

    def others_settled(self, round_: int) -> int:
        updates = [self._get(*key) for key in self.whole_round(round_)]
        return sum(update is not None and (update.settled or update.final) for update in updates)

    def neighbours(self, round_: int) -> list[Neighbour]:
        return [_neighbour(relay, update) for relay, update in self.heard(self.seen_in(round_))]

    def heard(self, wanted: Wanted) -> list[tuple[int, X2Update]]:
        """Those of the updates that have come from members, by relay."""
        updates = [(key[0], self._get(*key)) for key in wanted if key[0] in self._turn_of]
        return [(relay, update) for relay, update in updates if update is not None]

    def _get(self, relay: int, round_: int) -> X2Update | None:
        update = self._updates.get((relay, round_))
        if update is None and (final := self._finals.get(relay)) and final.round < round_:
            return final
        return update


def _neighbour(relay: int, update: X2Update) -> Neighbour:
    entries = update.allocation
    ues, rbs = np.array([entries.ues, entries.rbs], dtype=np.int64)
    powers = np.array([entries.power_w, entries.relay_power_w])
    if entries.share is not None:
        powers *= entries.share
    note = {name: np.array(values) for name, values in update.note.items()}
    direct = None if entries.direct is UNSET else np.isin(ues, entries.direct)
    return Neighbour(relay, ues, rbs, powers[0], powers[1], note, direct)
