"""Gets the kernels of a scheduled run ready before it starts. The image's build runs this too."""

from importlib import import_module

from cellcore.config.kernels import load_kernels
from cellcore.host.command import say

# These define or import every kernel.
_WITH_KERNELS = ("enb.timed.sequence", "relay_node.machine", "cellcore.mac.deadline")


def load_all_kernels() -> None:
    """The nodes that are forked later share their machine code."""
    for module in _WITH_KERNELS:
        import_module(module)
    load_kernels(lambda: say("relaycell: compiling the schedulers, which later runs need not do"))


if __name__ == "__main__":
    load_all_kernels()
