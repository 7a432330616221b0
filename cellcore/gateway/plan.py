"""What `--forward` and `--tun` ask for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from cellcore.config.errors import InputError
from cellcore.config.rules import MAX_UES
from cellcore.host.addresses import LOOPBACK, resolve

MAX_FORWARDS = 64  # of one UE

_FORWARD = re.compile(
    r"(?:ue-?)?(\d{1,9}):(\d{1,9}):(\w[\w.-]{0,252}|\[[0-9a-f:.]+\]):(\d{1,9})(?:/(tcp|udp))?",
    re.ASCII | re.IGNORECASE,
)


class Forward(NamedTuple):
    text: str
    port: int  # on loopback
    target: tuple[str, int]  # in numbers
    udp: bool

    @property
    def direction(self) -> str:
        kind, (host, port) = "UDP" if self.udp else "TCP", self.target
        return f"{kind} to {LOOPBACK}:{self.port} crosses the cell, and goes on to {host}:{port}"


@dataclass
class GatewayPlan:
    """The forwarded ports and the TUN device of one UE."""

    ue: int
    forwards: list[Forward] = field(default_factory=list)
    tun: bool = False


def plans_of(forwards: Iterable[str] | None, tuns: Iterable[int] | None) -> dict[int, GatewayPlan]:
    """By UE id."""
    plans: dict[int, GatewayPlan] = {}
    taken: set[tuple[int, bool]] = set()
    for text in forwards or ():
        ue, forward = _parse(text)
        if (forward.port, forward.udp) in taken:
            raise InputError(f"--forward {text}: another --forward has port {forward.port} too")
        taken.add((forward.port, forward.udp))
        plans.setdefault(ue, GatewayPlan(ue)).forwards.append(forward)
        if len(plans[ue].forwards) > MAX_FORWARDS:
            raise InputError(f"--forward: one UE can have at most {MAX_FORWARDS}")
    for ue in tuns or ():
        if not 1 <= ue <= MAX_UES:
            raise InputError(f"--tun {ue}: UEs count from 1 to at most {MAX_UES}")
        plans.setdefault(ue, GatewayPlan(ue)).tun = True
    for forward in (each for plan in plans.values() for each in plan.forwards):
        host, port = forward.target
        if port == forward.port and host in (LOOPBACK, "0.0.0.0"):
            raise InputError(f"--forward {forward.text} leads back to its own port")
    return plans


def _parse(text: str) -> tuple[int, Forward]:
    found = _FORWARD.fullmatch(text.strip())
    if found is None:
        raise InputError(
            f"--forward {text!r:.80}: give UE:PORT:HOST:PORT, such as 6:9000:127.0.0.1:5201, "
            "and add /udp for datagrams"
        )
    ue, port, target_port = int(found[1]), int(found[2]), int(found[4])
    if not 1 <= ue <= MAX_UES:
        raise InputError(f"--forward {text}: UEs count from 1 to at most {MAX_UES}")
    if not (0 < port < 65536 and 0 < target_port < 65536):
        raise InputError(f"--forward {text}: ports run from 1 to 65535")
    target = str(resolve(found[3])), target_port
    return ue, Forward(text, port, target, (found[5] or "").lower() == "udp")
