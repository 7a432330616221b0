"""What a plug-in needs in another process: a name for its class, the class, and its files."""

import inspect
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial, reduce
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from cellcore.config.errors import CellError, InputError
from cellcore.config.plug_ins import lending, lent_class

ROLES = ("allocator", "scheduler")
Given = TypeVar("Given")
Returned = TypeVar("Returned")


class SourceFile(NamedTuple):
    """The file in which a class was written. One from a notebook has none."""

    path: Path | None = None
    content: bytes = b""


# Of the classes that came from another process, whose `__main__` is not ours.
_sources: WeakKeyDictionary[type, SourceFile] = WeakKeyDictionary()


def source_of(kind: type) -> SourceFile:
    if kind not in _sources:
        with suppress(OSError, TypeError):
            path = Path(inspect.getfile(kind))
            return SourceFile(path, path.read_bytes())
    return _sources.get(kind, SourceFile())


def files_in(options: object) -> Iterator[str]:
    """The options that name a file, also in lists."""
    if isinstance(options, dict | list):
        for item in options.values() if isinstance(options, dict) else options:
            yield from files_in(item)
    elif isinstance(options, str) and os.path.isfile(os.path.expanduser(options)):
        yield options


@contextmanager
def classes_named(settings: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The settings, with a name in the place of each plug-in's class, also in lists and tables.

    The names hold until the block ends, in this thread and in its forks.
    """
    with ExitStack() as loans:

        def named(value: Any, role: str) -> Any:
            if isinstance(value, Mapping):
                return {key: named(v, key) if key in ROLES else v for key, v in value.items()}
            if isinstance(value, type):
                name = _name_of(value)
                loans.enter_context(lending(name, value))
                return name
            if isinstance(value, Iterable) and not isinstance(value, str | bytes):
                return [named(item, role) for item in value]
            if hasattr(value, "allocate") or hasattr(value, "schedule"):
                raise InputError(
                    f"{role}: give the class {type(value).__name__} itself, as each relay makes "
                    f"its own instances; parameters go in {role}_options"
                )
            return value

        yield named(settings, "")


def portable(
    function: Callable[[Given], Returned], names: Iterable[str]
) -> Callable[[Given], Returned]:
    """The function, for a process that is no fork of this one: a spawned worker, or one of Dask's.

    It takes along the classes behind these names that such a process could not import, which are
    those of a notebook, of the running script, or of a function's body.
    """
    import cloudpickle

    packed = {}
    for name in set(names):
        kind = lent_class(name) or _found(name)
        if isinstance(kind, type) and (name.startswith("__main__:") or kind is not _found(name)):
            try:
                packed[name] = cloudpickle.dumps((kind, source_of(kind)))
            except Exception as error:
                raise InputError(
                    f"{name} cannot be sent to the workers ({type(error).__name__}: {error}); "
                    "put the class in a module of its own, or use jobs = 1"
                ) from None
    return partial(_call_with, packed, function) if packed else function


def _call_with(
    packed: Mapping[str, bytes], function: Callable[[Given], Returned], given: Given
) -> Returned:
    with ExitStack() as loans:
        for name, data in packed.items():
            try:
                kind, _sources[kind] = pickle.loads(data)
            except Exception as error:
                raise CellError(
                    f"a worker cannot rebuild {name}: {type(error).__name__}: {error}"
                ) from None
            loans.enter_context(lending(name, kind))
        return function(given)


def _name_of(kind: type) -> str:
    """`module:Class`, with a number if that stands for another class."""
    paths = kind.__module__, kind.__qualname__.replace(".<locals>", "")
    plain = ":".join(re.sub(r"[^\w.]|(?<!\w)(?=\d)", "_", path) for path in paths)
    names = (plain if number == 1 else f"{plain}_{number}" for number in count(1))
    return next(name for name in names if (lent_class(name) or _found(name)) in (None, kind))


def _found(name: str) -> object:
    """What the name stands for among the modules that have been imported."""
    module, _, path = name.partition(":")
    return reduce(lambda at, key: getattr(at, key, None), path.split("."), sys.modules.get(module))
