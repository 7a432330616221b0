"""The `ue-agent` command."""

import re
from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from cellcore.config.errors import InputError
from cellcore.config.rules import MAX_UES, ue_name
from cellcore.gateway.gateway import prepared
from cellcore.gateway.plan import plans_of
from cellcore.host import command
from cellcore.host.addresses import DEFAULT_ENB
from cellcore.protocol.member import FIRST_WAIT_S
from cellcore.transport.group import serve_group
from cellcore.transport.serve import serve
from cellcore.transport.shell import Wiring
from ue_agent.live import LiveUe
from ue_agent.machine import UeNode


def ue_agent(
    ids: Annotated[
        str,
        typer.Option(
            "--id", metavar="IDS", help="Which UE this is. A list such as 1-8,12 starts several."
        ),
    ],
    enb: command.EnbOption = DEFAULT_ENB,
    key: command.KeyOption = None,
    no_auth: Annotated[bool, typer.Option("--no-auth", help="No effect: a UE never listens.")] = (
        False
    ),
    wait: command.WaitOption = FIRST_WAIT_S,
    forward: command.ForwardOption = None,
    tun: command.TunOption = None,
) -> int:
    """Run one UE of a cell, a cellular UE or a D2D pair, or several with a process each."""
    wiring = Wiring(enb, key=key, no_auth=no_auth, wait_s=wait)
    chosen, plans = parse_ids(ids), plans_of(forward, tun)
    if others := plans.keys() - chosen:
        raise InputError(
            f"--forward or --tun names UE {min(others)}, which is not among --id {ids}"
        )
    ues = {ue_name(ue): partial(LiveUe if ue in plans else UeNode, ue) for ue in chosen}
    with prepared(plans.values()):
        if len(ues) > 1:
            return serve_group("ue-agent", ues, wiring, {ue_name(ue): plans[ue] for ue in plans})
        (only,) = ues.values()
        return serve(only, None, replace(wiring, gate=plans.get(chosen[0])))


def parse_ids(text: str) -> list[int]:
    ids: set[int] = set()
    for part in re.split(r"[,\s]+", re.sub(r"\s*[-–]\s*", "-", text.strip().strip(","))):
        found = re.fullmatch(r"\+?(\d{1,9})(?:-(\d{1,9}))?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= MAX_UES:
            raise InputError(
                f"--id {text!r:.60}: give a number from 1 to {MAX_UES}, or a list such as 1-8,12"
            )
        ids.update(range(first, last + 1))
    return sorted(ids)


def main() -> None:
    command.run_function("ue-agent", ue_agent)
