"""The life of a relay, a UE or the bus as a process."""

from collections.abc import Callable

from cellcore.host.command import say
from cellcore.host.signals import Wakeup, stop_signals
from cellcore.protocol.events import Notice, Output, Port
from cellcore.protocol.member import Identity, Member
from cellcore.transport.shell import Shell, Wiring


def announce(node: str, notice: Notice) -> None:
    say(f"{node}: {'warning: ' if notice.level == 'warning' else ''}{notice.text}")


def serve(
    make: Callable[[Identity], Member],
    listens_on: Port | None,
    wiring: Wiring,
    wakeup: Wakeup | None = None,
    alone: bool = True,
) -> int:
    """Run a node and return its exit code. Unless it is `alone`, it shares a terminal with the
    eNB, and does not echo it."""
    with Shell(wiring, listens_on, wakeup or Wakeup(stop_signals())) as shell:
        node = make(shell.identity)

        def listener(said: Notice | Output) -> None:
            if isinstance(said, Notice) and (alone or said.level != "detail"):
                announce(node.name, said)

        end = shell.run(node, listener)
    if alone or (end.code and not end.ordered):
        say(f"{node.name}: {'error: ' if end.code else ''}{end.reason}")
    return end.code
