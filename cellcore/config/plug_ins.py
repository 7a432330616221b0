"""Finds the class behind a name. A name from the network never causes an import by itself."""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from operator import attrgetter

from cellcore.config.errors import InputError

# Those of the first release. A plug-in could have any other before it was built in, and keeps it.
PROTECTED_NAMES = frozenset(
    {"stable-matching", "as-printed", "centralized", "dual", "coordinated", "direct"}
)

_lent: ContextVar[Mapping[str, type]] = ContextVar("lent")


@dataclass(frozen=True)
class ClassRegistry:
    """The classes that can play one role: built in, installed, or named as `module:Class`."""

    role: str  # the setting that names one
    built_in: Mapping[str, str | None]  # as module:Class; None where there is no class to load
    bases: tuple[type, ...]  # the public one first

    @property
    def group(self) -> str:
        """Of its entry points."""
        return f"relaycell.{self.role}s"

    def is_built_in(self, name: str) -> bool:
        """Whether the name is ours, and no installed plug-in stands in its place."""
        return name in self.built_in and (
            name in PROTECTED_NAMES or name not in _installed_names(self.group, tuple(sys.path))
        )

    def knows(self, name: str) -> bool:
        """Whether the name is built in or installed."""
        return name in self.built_in or bool(entry_points(group=self.group, name=name))

    def check_name(self, name: str) -> None:
        """Refuse a name that no relay could load, without importing anything."""
        if name in self.built_in:
            return
        module, colon, attribute = name.rpartition(":")
        file = (module if colon else name).replace("\\", "/")
        if "/" in file or file.endswith(".py"):
            stem = file.rpartition("/")[2].removesuffix(".py")
            raise InputError(
                f"the {self.role} {name!r} names a file; give module:Class, as in "
                f"{stem}:{attribute if colon else 'MyClass'}, and run in that file's folder "
                "or put the folder on PYTHONPATH"
            )
        if colon:
            if not all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
                raise InputError(
                    f"the {self.role} {name!r} is not of the form module:Class; "
                    "both must be names that Python can import"
                )
        elif not self.knows(name):
            installed = sorted(entry_points(group=self.group).names - self.built_in.keys())
            known = ", ".join([*self.built_in, *installed])
            raise InputError(
                f"unknown {self.role} {name!r}; choose from {known}, or give module:Class"
            )

    def load(self, name: str, allowed: Collection[str] = ()) -> type:
        """The class behind a built-in name, an entry point, or a `module:Class` in `allowed`."""
        self.check_name(name)
        who = f"the {self.role} {name!r}"
        if ":" in name:
            if name not in allowed:
                raise InputError(
                    f"the cell uses {who}; a relay imports that only if you start it "
                    f"with --{self.role} and this name"
                )
            # Last on the path, so that no file of the user's replaces a module imported later.
            if os.getcwd() not in sys.path:
                sys.path.append(os.getcwd())
        found = lent_class(name) or _imported(who, self._target(name))
        if not (isinstance(found, type) and issubclass(found, self.bases)):
            raise InputError(f"{who} is not a subclass of relaycell.{self.bases[0].__name__}")
        if inspect.isabstract(found):
            missing = ", ".join(sorted(getattr(found, "__abstractmethods__", ())))
            raise InputError(f"{who} lacks the method {missing}")
        return found

    def _target(self, name: str) -> str:
        """The name as module:Class."""
        if ":" in name:
            return name
        if self.is_built_in(name):
            if target := self.built_in[name]:
                return target
            raise InputError(
                f"{name} has no relay side and runs only with `relaycell run --in-process`"
            )
        points = entry_points(group=self.group, name=name)
        targets = sorted({f"{point.module}:{point.attr or ''}" for point in points})
        if len(targets) > 1:
            raise InputError(
                f"several packages provide the {self.role} {name!r}; give {' or '.join(targets)}"
            )
        return targets[0]


@contextmanager
def lending(name: str, kind: type) -> Iterator[None]:
    """Meanwhile the name stands for this class in this thread, even if none can import it."""
    before = _lent.set({**_lent.get({}), name: kind})
    try:
        yield
    finally:
        _lent.reset(before)


def lent_class(name: str) -> type | None:
    return _lent.get({}).get(name)


def describe_fault(error: BaseException, module: str) -> str:
    """The error in one line, with the last place in that module that led to it."""
    places = [
        f" ({os.path.basename(frame.f_code.co_filename)}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__") == module
    ]
    text = " ".join(str(error).split())
    return f"{type(error).__name__}{''.join(places[-1:])}{text and ': '}{text}"


def _imported(who: str, target: str) -> object:
    module_name, _, attribute = target.partition(":")
    if module_name not in sys.modules:
        importlib.invalidate_caches()  # the file may have been written a moment ago
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        reason = describe_fault(error, module_name)
        if isinstance(error, ModuleNotFoundError) and error.name == module_name:
            reason = f"no module {module_name} is installed, on PYTHONPATH or in {os.getcwd()}"
        raise InputError(f"cannot load {who}: {reason}") from error
    try:
        return attrgetter(attribute)(module)
    except AttributeError:
        # The file's name shows when an installed module hides the user's.
        where = getattr(module, "__file__", None) or module_name
        raise InputError(f"cannot load {who}: {where} has no class {attribute!r}") from None


@cache
def _installed_names(group: str, path: tuple[str, ...]) -> set[str]:
    """Kept for each search path, as a study would otherwise read every package in every draw."""
    return entry_points(group=group).names
