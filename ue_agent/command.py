"""The `ue-agent` command."""

from functools import partial
from typing import Annotated

import typer

from cellcore.protocol.member import FIRST_WAIT_S
from cellcore.rules import MAX_UES
from cellcore.transport import command
from cellcore.transport.addresses import DEFAULT_ENB
from cellcore.transport.serve import serve
from cellcore.transport.shell import Wiring
from ue_agent.machine import Ue


def ue_agent(
    ue_id: Annotated[int, typer.Option("--id", min=1, max=MAX_UES, help="Which UE this is.")],
    enb: command.EnbOption = DEFAULT_ENB,
    key: command.KeyOption = None,
    no_auth: Annotated[bool, typer.Option("--no-auth", help="No effect: a UE never listens.")] = (
        False
    ),
    wait: command.WaitOption = FIRST_WAIT_S,
) -> int:
    """Run one UE of a cell: a cellular UE or a D2D pair."""
    return serve(partial(Ue, ue_id), None, Wiring(enb, key=key, no_auth=no_auth, wait_s=wait))


def main() -> None:
    command.run_function("ue-agent", ue_agent)
