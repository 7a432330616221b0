"""The `x2bus` command."""

from cellcore.host import command
from cellcore.host.addresses import DEFAULT_ENB, LOOPBACK
from cellcore.protocol.member import FIRST_WAIT_S
from cellcore.transport.serve import serve
from cellcore.transport.shell import Wiring
from x2bus.machine import Bus


def x2bus(
    enb: command.EnbOption = DEFAULT_ENB,
    listen: command.ListenOption = LOOPBACK,
    advertise: command.AdvertiseOption = None,
    key: command.KeyOption = None,
    no_auth: command.NoAuthOption = False,
    wait: command.WaitOption = FIRST_WAIT_S,
) -> int:
    """Run the X2 bus of a cell. Given a port, it takes that one and the next."""
    return serve(Bus, Bus.listens_on, Wiring(enb, listen, advertise, key, no_auth, wait))


def main() -> None:
    command.run_function("x2bus", x2bus)
