"""The allocators by name."""

from collections.abc import Collection, Iterator
from typing import cast

from cellcore.allocation.interface import Allocator
from cellcore.allocation.stable_matching import StableMatching
from cellcore.config.errors import InputError
from cellcore.config.plug_ins import ClassRegistry

ALLOCATORS = ClassRegistry(
    "allocator",
    {
        "stable-matching": "cellcore.allocation.stable_matching:StableMatching",
        "as-printed": "cellcore.allocation.stable_matching:AsPrinted",
        "centralized": "cellcore.allocation.centralized:Centralized",
        "dual": "cellcore.allocation.dual:Dual",
        "coordinated": "cellcore.allocation.coordinated:Coordinated",
        "joint": "cellcore.allocation.joint:Joint",
        "random": "cellcore.allocation.baselines:Random",
        "greedy": "cellcore.allocation.baselines:Greedy",
        "wmmse": "cellcore.allocation.wmmse:Wmmse",
        "full-reuse": "cellcore.allocation.full_reuse:FullReuse",
        "optimum": None,
        "direct": None,
    },
    (Allocator, StableMatching),
)
_TURNS = ("one-by-one", "coloured", "together")

Scheme = type[Allocator] | type[StableMatching]


class _Central:
    """The names of schemes that have no relay side, so that there is no class to load."""

    def __contains__(self, name: str) -> bool:
        return ALLOCATORS.is_built_in(name) and ALLOCATORS.built_in[name] is None

    def __iter__(self) -> Iterator[str]:
        return (name for name in ALLOCATORS.built_in if name in self)


CENTRAL = _Central()
check_name = ALLOCATORS.check_name


def load_allocator(name: str, allowed: Collection[str] = ()) -> Scheme:
    """The class behind a built-in name, an entry point, or a `module:Class` in `allowed`."""
    found = cast(Scheme, ALLOCATORS.load(name, allowed))
    if found.turns not in _TURNS:
        raise InputError(
            f"the allocator {name!r} has turns = {found.turns!r}; choose from {', '.join(_TURNS)}"
        )
    return found


def refuse_direct_pairs(name: str) -> InputError:
    advice = (
        "use stable-matching, coordinated, greedy, random or full-reuse"
        if ALLOCATORS.is_built_in(name)
        else "its class must say that it can, with direct_pairs = True"
    )
    return InputError(f"the allocator {name} cannot plan for direct pairs (d2d_mode); {advice}")
