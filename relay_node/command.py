"""The `relay-node` command."""

from functools import partial
from typing import Annotated

import typer

from cellcore.allocation.registry import load_allocator
from cellcore.config.rules import MAX_RELAYS
from cellcore.host import command
from cellcore.host.addresses import DEFAULT_ENB, LOOPBACK
from cellcore.mac.registry import load_scheduler
from cellcore.protocol.member import FIRST_WAIT_S
from cellcore.transport.serve import serve
from cellcore.transport.shell import Wiring
from relay_node.machine import RelayNode


def relay_node(
    relay_id: Annotated[
        int, typer.Option("--id", min=1, max=MAX_RELAYS, help="Which relay this is.")
    ],
    enb: command.EnbOption = DEFAULT_ENB,
    listen: command.ListenOption = LOOPBACK,
    advertise: command.AdvertiseOption = None,
    key: command.KeyOption = None,
    no_auth: command.NoAuthOption = False,
    wait: command.WaitOption = FIRST_WAIT_S,
    allocator: Annotated[
        list[str] | None,
        typer.Option(metavar="MODULE:CLASS", help="A plug-in that the eNB may ask for."),
    ] = None,
    scheduler: Annotated[
        list[str] | None, typer.Option(metavar="MODULE:CLASS", help="Likewise, a scheduler.")
    ] = None,
) -> int:
    """Run one relay of a cell."""
    plug_ins = [*(allocator or ()), *(scheduler or ())]
    for name in allocator or ():
        load_allocator(name, plug_ins)
    for name in scheduler or ():
        load_scheduler(name, plug_ins)
    wiring = Wiring(enb, listen, advertise, key, no_auth, wait)
    return serve(partial(RelayNode, relay_id, plug_ins=plug_ins), RelayNode.listens_on, wiring)


def main() -> None:
    command.run_function("relay-node", relay_node)
