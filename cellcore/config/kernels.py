"""Kernels: the loops that a scheduled run goes through in every subframe, compiled by Numba.

A kernel is a plain function whose annotations give its arrays' axes. It checks no index, and takes
only contiguous arrays. Its arithmetic is neither reordered nor fused.

Numba keeps the machine code on disk until the kernel's own file changes. So a kernel may use only
its arguments, `math`, numpy and what that file defines, and only that file may call it.
"""

import threading
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np

from cellcore.config.errors import CellError

Function = TypeVar("Function", bound=Callable[..., Any])

WRITTEN = "written"  # follows the axes of an array that the kernel changes

_pending: list[Callable[..., Any]] = []
_lock = threading.Lock()


def kernel(function: Function) -> Function:
    """Define it after the kernels that it calls."""

    def before_loading(*arguments: Any) -> Any:
        load_kernels()
        return function.__globals__[function.__name__](*arguments)

    _pending.append(function)
    return cast(Function, before_loading)


def load_kernels(on_compiling: Callable[[], None] | None = None) -> None:
    """Put each imported kernel's machine code in its place. This takes most of a second, and the
    first time several, so a node does it where it misses no heartbeat. Other runs never do."""
    with _lock:
        while _pending:
            function = _pending[0]
            function.__globals__[function.__name__] = compiled = _compiled(function)
            if on_compiling and compiled is not function and compiled.stats.cache_misses:
                on_compiling()
                on_compiling = None
            del _pending[0]


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        import numba
    except ImportError as error:
        raise CellError(f"a scheduler needs Numba, which cannot be loaded: {error}") from None

    hints = get_type_hints(function, include_extras=True)
    signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
    try:
        return numba.njit(signature, cache=True, error_model="numpy")(function)
    except Exception:  # it cannot be kept, or what was kept is damaged; any other fault recurs
        return numba.njit(signature, error_model="numpy")(function)


def _numba_type(hint: Any) -> Any:
    from numba import from_dtype, types

    if get_origin(hint) is not Annotated:
        return from_dtype(np.dtype(hint))
    array, axes, *marks = get_args(hint)
    scalar = get_args(array)[-1]  # as such, or within its dtype, by the version of numpy
    records = [mark for mark in marks if isinstance(mark, np.dtype)]
    kind = records[0] if records else np.dtype((get_args(scalar) or [scalar])[0])
    written = any(mark is WRITTEN for mark in marks)
    return types.Array(from_dtype(kind), len(axes.split()), "C", readonly=not written)
