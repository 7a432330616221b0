"""Which variables are the channel's, among all that a saved workspace holds."""

import difflib
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from cellcore.config.errors import InputError
from cellcore.config.per_ue import UE_SETTINGS
from relaycell.inputs.arrays.cells import unwrapped
from relaycell.inputs.arrays.stored import StoredVariable
from relaycell.inputs.gains.schema import AXES, REQUIRED, Remarks, listed
from relaycell.inputs.names import MAX_NAME_CHARS

_CORE = ("ue_to_relay", "relay_to_rx", "is_d2d", "relay_of")
# How far the search goes into structs and cells.
_MAX_DEPTH, _MAX_MEMBERS, _MAX_VISITS = 6, 1000, 20_000
_NAMES_SHOWN = 6


class _Found(NamedTuple):
    """A variable of a file, with its name and the struct in which it was found."""

    home: str  # the struct that holds it, or "" at the top
    name: str
    stored: StoredVariable

    @property
    def key(self) -> str:
        return self.name.strip().lower()

    @property
    def path(self) -> str:
        return _plain(f"{self.home}.{self.name}" if self.home else self.name)


def channel_arrays(
    variables: dict[str, StoredVariable], remarks: Remarks
) -> dict[str, StoredVariable]:
    """The arrays of a channel, in any letter case, each of the kind that it must be."""
    everything = [_Found("", name, stored) for name, stored in variables.items()]
    unread: list[str] = []
    if not set(_CORE) <= {found.key for found in everything}:
        everything += _nested(everything, unread)
    chosen = _chosen(everything)
    homes = {found.home for found in chosen.values()}
    others = [f for f in everything if f.key not in AXES and f.home in {"", *homes}]
    _check_missing(chosen, others if chosen else everything, unread)
    if inside := sorted(_plain(home) for home in homes if home):
        remarks.done.append(f"took arrays from {listed(inside)}")
    used = {found.path for found in chosen.values()}
    ignored = [
        found.path
        for found in everything
        if found.home in {"", *homes}
        and not found.name.startswith("__")  # what scipy's loadmat adds
        and found.path not in used
        and not any(path.startswith(tuple(found.path + mark for mark in ".({")) for path in used)
    ]
    if ignored:
        more = [f"{len(ignored) - _NAMES_SHOWN} more"] if len(ignored) > _NAMES_SHOWN else []
        remarks.done.append(f"ignored {listed(ignored[:_NAMES_SHOWN] + more)}")

    arrays = {name: chosen[name].stored for name in AXES if name in chosen}
    for name, array in list(arrays.items()):
        if name in UE_SETTINGS:
            try:
                arrays[name] = _for_each_ue(name, array, arrays["is_d2d"].size)
            except InputError as error:
                remarks.doubts.append(f"{error}; so it is ignored")
                del arrays[name]
        elif name != "step_ms":  # without a series it is one more variable of the workspace
            arrays[name] = of_its_kind(name, array)
    return arrays


def _for_each_ue(name: str, array: StoredVariable, ues: int) -> StoredVariable:
    array = of_its_kind(name, array)
    if not array.size == max(array.shape, default=1) == ues:
        raise InputError(f"{name} must hold one value for each of the {ues:,} UEs")
    if array.item_bytes > 40 * MAX_NAME_CHARS:
        raise InputError(f"{name} must hold single words")
    return array


def of_its_kind(name: str, array: StoredVariable) -> StoredVariable:
    is_text = name == "names" or (name in UE_SETTINGS and UE_SETTINGS[name].choices)
    wanted = "text" if is_text else "numbers"
    array = unwrapped(name, array, wanted)
    if array.kind != wanted:
        holds = "a struct" if array.kind == "struct" else array.kind
        raise InputError(f"{name} must hold {wanted}, but holds {holds:.100}")
    return array


def _plain(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name[:80])


def _nested(top: list[_Found], unread: list[str]) -> Iterator[_Found]:
    """The fields of structs, also of those in cells. One that cannot be opened may be clutter."""
    waiting = deque((found.name, found.stored, 1) for found in top if found.key not in AXES)
    visits = 0
    while waiting and visits < _MAX_VISITS:
        path, holder, depth = waiting.popleft()
        try:
            for suffix, member in islice(holder.members(), _MAX_MEMBERS):
                visits += 1
                index, dot, name = suffix.partition(".")
                found = _Found(path + index, name, member)
                if dot:
                    # Only our own arrays keep their struct's unpacked bytes in memory.
                    ours = found.key in AXES
                    yield (
                        found
                        if ours
                        else found._replace(stored=StoredVariable(member.kind, member.shape))
                    )
                if (
                    member.kind in ("struct", "cell")
                    and found.key not in AXES
                    and depth < _MAX_DEPTH
                ):
                    waiting.appendleft((path + suffix, member, depth + 1))
        except InputError as error:
            unread.append(f"{_plain(path)} could not be searched: {error}")


def _chosen(everything: list[_Found]) -> dict[str, _Found]:
    """Each array from beside ue_to_relay, or else from the top, or else from where it alone is."""
    chosen: dict[str, _Found] = {}
    for name in (*_CORE, *(name for name in AXES if name not in _CORE)):
        homes = [found.home for found in chosen.values()]
        matches = [found for found in everything if found.key == name]
        if name not in _CORE:  # such as the names in a struct of options
            matches = [found for found in matches if found.home in ("", *homes)]
        for home in (*homes[:1], ""):
            if here := [found for found in matches if found.home == home]:
                matches = [found for found in here if found.name == name] or here[-1:]
                break
        if len(matches) > 1:
            first, second = sorted(matches, key=lambda found: (len(found.path), found.path))[:2]
            raise InputError(
                f"{name} could be {first.path} or {second.path}; save one channel alone, as with "
                "save('-v7', 'cell.mat', '-struct', 'NAME')"
            )
        if matches:
            chosen[name] = matches[0]
    return chosen


def _check_missing(chosen: dict[str, _Found], others: list[_Found], unread: list[str]) -> None:
    def near(name: str, among: list[_Found], cutoff: float) -> str | None:
        names = [found.name for found in among]
        return next(iter(difflib.get_close_matches(name, names, 1, cutoff)), None)

    for name in REQUIRED:
        if name not in chosen:
            hint = unread[0] if unread else f"a channel needs {listed(list(REQUIRED))}"
            if guess := near(name, others, 0.7):
                hint = f"is it {guess!r:.40}?"
            raise InputError(f"the array {name} is missing; {hint}")
    per_ue = [found for found in others if found.stored.size == chosen["is_d2d"].stored.size]
    if "relay_of" not in chosen and (guess := near("relay_of", per_ue, 0.7)):
        raise InputError(f"the array relay_of is missing; is it {guess!r:.40}?")
    if "rate_kbps" not in chosen and (guess := near("rate_kbps", others, 0.85)):
        raise InputError(f"{guess!r} would be ignored; requirements go in rate_kbps, in kbit/s")
