"""Finds an allocator by name. A name from the network never causes an import by itself."""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Collection, Iterator
from functools import cache
from importlib.metadata import entry_points
from operator import attrgetter

from cellcore.allocation.interface import Allocator
from cellcore.allocation.stable_matching import StableMatching
from cellcore.config.errors import InputError

ENTRY_POINT_GROUP = "relaycell.allocators"

_BUILT_IN = {
    "stable-matching": "cellcore.allocation.stable_matching:StableMatching",
    "as-printed": "cellcore.allocation.stable_matching:AsPrinted",
    "centralized": "cellcore.allocation.centralized:Centralized",
    "dual": "cellcore.allocation.dual:Dual",
    "coordinated": "cellcore.allocation.coordinated:Coordinated",
    "joint": "cellcore.allocation.joint:Joint",
    "random": "cellcore.allocation.baselines:Random",
    "greedy": "cellcore.allocation.baselines:Greedy",
}
# Plug-ins could have these names before they were built in, and such a plug-in keeps its name.
_YIELDING = frozenset({"joint", "random", "greedy", "optimum"})
_TURNS = ("one-by-one", "coloured", "together")

Scheme = type[Allocator] | type[StableMatching]


class _Central:
    """The names of schemes that have no relay side, so that there is no class to load."""

    _NAMES = ("optimum", "direct")

    def __contains__(self, name: str) -> bool:
        return name in self._NAMES and not taken_by_plug_in(name)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._NAMES if name in self)


CENTRAL = _Central()


def taken_by_plug_in(name: str) -> bool:
    """Whether an installed plug-in stands in the place of the built-in scheme of this name."""
    return name in _YIELDING and name in _installed_names(tuple(sys.path))


def check_name(name: str) -> None:
    """Refuse a name that no relay could load, without importing anything."""
    if name in _BUILT_IN or name in CENTRAL:
        return
    module, colon, attribute = name.rpartition(":")
    file = (module if colon else name).replace("\\", "/")
    if "/" in file or file.endswith(".py"):
        stem = file.rpartition("/")[2].removesuffix(".py")
        raise InputError(
            f"the allocator {name!r} names a file; give module:Class, as in "
            f"{stem}:{attribute if colon else 'MyClass'}, and run in that file's folder "
            "or put the folder on PYTHONPATH"
        )
    if colon:
        if not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
            raise InputError(
                f"the allocator {name!r} is not of the form module:Class; "
                "both must be names that Python can import"
            )
    elif not entry_points(group=ENTRY_POINT_GROUP, name=name):
        installed = sorted(entry_points(group=ENTRY_POINT_GROUP).names - _BUILT_IN.keys())
        known = ", ".join([*_BUILT_IN, *CENTRAL, *installed])
        raise InputError(f"unknown allocator {name!r}; choose from {known}, or give module:Class")


def load_allocator(name: str, allowed: Collection[str] = ()) -> Scheme:
    """The class behind a built-in name, an entry point, or a `module:Class` in `allowed`."""
    check_name(name)
    if name in CENTRAL:
        raise InputError(
            f"{name} has no relay side and runs only with `relaycell run --in-process`"
        )
    if ":" in name:
        if name not in allowed:
            raise InputError(
                f"the cell uses the allocator {name!r}; a relay imports that only if you start it "
                "with --allocator and this name"
            )
        # Last on the path, so that no file of the user's replaces a module that we import later.
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
    found = _imported(name, _target(name))
    if not (isinstance(found, type) and issubclass(found, Allocator | StableMatching)):
        raise InputError(f"the allocator {name!r} is not a subclass of relaycell.Allocator")
    if inspect.isabstract(found):
        missing = ", ".join(sorted(getattr(found, "__abstractmethods__", ())))
        raise InputError(f"the allocator {name!r} lacks the method {missing}")
    if found.turns not in _TURNS:
        raise InputError(
            f"the allocator {name!r} has turns = {found.turns!r}; choose from {', '.join(_TURNS)}"
        )
    return found


def describe_fault(error: BaseException, module: str) -> str:
    """The error in one line, with the last place in that module that led to it."""
    places = [
        f" ({os.path.basename(frame.f_code.co_filename)}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == module
    ]
    text = " ".join(str(error).split())
    return f"{type(error).__name__}{''.join(places[-1:])}{text and ': '}{text}"


@cache
def _installed_names(path: tuple[str, ...]) -> set[str]:
    """Kept for each search path, as a study would otherwise read every package in every draw."""
    return entry_points(group=ENTRY_POINT_GROUP).names


def _target(name: str) -> str:
    """The name as module:Class."""
    if ":" in name:
        return name
    if name in _BUILT_IN and not taken_by_plug_in(name):
        return _BUILT_IN[name]
    points = entry_points(group=ENTRY_POINT_GROUP, name=name)
    targets = sorted({f"{point.module}:{point.attr or ''}" for point in points})
    if len(targets) > 1:
        raise InputError(
            f"several packages provide the allocator {name!r}; give {' or '.join(targets)}"
        )
    return targets[0]


def _imported(name: str, target: str) -> object:
    module_name, _, attribute = target.partition(":")
    if module_name not in sys.modules:
        importlib.invalidate_caches()  # the file may have been written a moment ago
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        reason = describe_fault(error, module_name)
        if isinstance(error, ModuleNotFoundError) and error.name == module_name:
            reason = f"no module {module_name} is installed, on PYTHONPATH or in {os.getcwd()}"
        raise InputError(f"cannot load the allocator {name!r}: {reason}") from error
    try:
        return attrgetter(attribute)(module)
    except AttributeError:
        # The file's name shows when an installed module hides the user's.
        where = getattr(module, "__file__", None) or module_name
        raise InputError(
            f"cannot load the allocator {name!r}: {where} has no class {attribute!r}"
        ) from None
