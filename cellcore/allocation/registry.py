"""Finds an allocator by name. A name from the network never causes an import by itself."""

import os
import sys
from collections.abc import Collection
from importlib.metadata import entry_points
from pkgutil import resolve_name

from cellcore.allocation.interface import Allocator
from cellcore.allocation.stable_matching import StableMatching
from cellcore.errors import InputError

ENTRY_POINT_GROUP = "relaycell.allocators"
IN_PROCESS_ONLY = "direct"  # it has no relay side, so there is no class to load

_BUILT_IN = {
    "stable-matching": "cellcore.allocation.stable_matching:StableMatching",
    "as-printed": "cellcore.allocation.stable_matching:AsPrinted",
    "centralized": "cellcore.allocation.centralized:Centralized",
    "dual": "cellcore.allocation.dual:Dual",
    "coordinated": "cellcore.allocation.coordinated:Coordinated",
}

Scheme = type[Allocator] | type[StableMatching]


def check_name(name: str) -> None:
    """Refuse a name that no relay could load, without importing anything."""
    if name in _BUILT_IN or name == IN_PROCESS_ONLY or ":" in name or name in _installed():
        return
    known = ", ".join([*_BUILT_IN, IN_PROCESS_ONLY, *sorted(_installed())])
    raise InputError(f"unknown allocator {name!r}; choose from {known}, or give module:Class")


def load_allocator(name: str, allowed: Collection[str] = ()) -> Scheme:
    """The class behind a built-in name, an entry point, or a `module:Class` in `allowed`."""
    check_name(name)
    if name == IN_PROCESS_ONLY:
        raise InputError("direct has no relay side and runs only with `relaycell run --in-process`")
    if ":" in name and name not in allowed:
        raise InputError(
            f"the cell uses the allocator {name!r}; a relay imports that only if you start it "
            "with --allocator and this name"
        )
    if ":" in name and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = resolve_name(name if ":" in name else _BUILT_IN.get(name) or _installed()[name])
    except Exception as error:
        raise InputError(
            f"cannot load the allocator {name!r}: {type(error).__name__}: {error}"
        ) from error
    if not (isinstance(found, type) and issubclass(found, Allocator | StableMatching)):
        raise InputError(f"the allocator {name!r} is not a subclass of relaycell.Allocator")
    if found.turns not in ("one-by-one", "coloured", "together"):
        raise InputError(f"the allocator {name!r} has an unknown value for turns: {found.turns!r}")
    return found


def _installed() -> dict[str, str]:
    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
