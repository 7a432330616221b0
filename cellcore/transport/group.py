"""Several nodes from one command: a process each, which are stopped together."""

import signal
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from cellcore.gateway.plan import GatewayPlan
from cellcore.host.children import Children
from cellcore.host.memory import require_memory
from cellcore.host.streams import say
from cellcore.protocol.member import Identity, Member
from cellcore.transport.serve import serve
from cellcore.transport.shell import Wiring

GRACE_S = 2.0  # between asking them to end and killing them


def serve_group(
    command: str,
    nodes: Mapping[str, Callable[[Identity], Member]],
    wiring: Wiring,
    gates: Mapping[str, GatewayPlan],
) -> int:
    """Run nodes that do not listen, until all have ended. One that fails leaves the others be.
    Returns the highest of their exit codes, where one that was killed counts as 1."""
    wiring.checked()  # so that a bad option is named once
    require_memory(len(nodes), 0, "spread them over more hosts")
    children = Children()
    wiring = replace(wiring, lifeline=children.lifeline)
    ended: dict[str, int] = {}
    try:
        for name, make in nodes.items():
            if not children.stop_requests:
                children.fork(
                    name, partial(serve, make, None, replace(wiring, gate=gates.get(name)))
                )
        while children.running and not children.stop_requests:
            children.wait()
            if not children.stop_requests:
                if deaths := children.deaths(name for name in children.codes if name not in ended):
                    say(f"{command}: warning: {deaths}")
                ended |= children.codes
    finally:
        children.signal(children.running, signal.SIGTERM, signal.SIGCONT)
        children.wait_for(lambda: not children.running, GRACE_S)
        children.kill_all()
    return max((1 if code < 0 else code for code in ended.values()), default=0)
