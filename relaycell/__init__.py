"""An LTE-A cell of real processes for studying relay-aided D2D resource allocation.

The names in `__all__` are the public Python interface. Every other module may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cellcore.allocation.interface import Allocator, Turn
    from cellcore.config.errors import CellError, InputError
    from cellcore.mac.interface import Scheduler, Subframe
    from cellcore.phy.powers import Allocation
    from relaycell.api import load, simulate
    from relaycell.result import Result
    from relaycell.studies import sweep

__all__ = [
    "Allocation",
    "Allocator",
    "CellError",
    "InputError",
    "Result",
    "Scheduler",
    "Subframe",
    "Turn",
    "load",
    "simulate",
    "sweep",
]

# Imported on first use, so that a command or a plug-in loads only what it needs.
_HOMES = {
    "Allocation": "cellcore.phy.powers",
    "Allocator": "cellcore.allocation.interface",
    "CellError": "cellcore.config.errors",
    "InputError": "cellcore.config.errors",
    "Result": "relaycell.result",
    "Scheduler": "cellcore.mac.interface",
    "Subframe": "cellcore.mac.interface",
    "Turn": "cellcore.allocation.interface",
    "load": "relaycell.api",
    "simulate": "relaycell.api",
    "sweep": "relaycell.studies",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'relaycell' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
