"""The `enb` command. It lives here because it reads users' files and writes the report."""

from functools import partial
from typing import Annotated

import typer

from cellcore.allocation.registry import CENTRAL, load_allocator
from cellcore.host import command
from cellcore.host.addresses import DEFAULT_ENB
from cellcore.host.signals import Wakeup, stop_signals
from cellcore.protocol.member import FIRST_WAIT_S
from cellcore.transport.shell import Wiring
from relaycell.commands import options
from relaycell.commands.real_time import for_real_time
from relaycell.commands.serving import Outputs, serve_enb
from relaycell.inputs import notes
from relaycell.inputs.loading import load_cell


def enb(
    scenario: options.ScenarioFile = None,
    listen: command.ListenOption = DEFAULT_ENB,
    key: command.KeyOption = None,
    no_auth: command.NoAuthOption = False,
    channels: options.Channels = None,
    ues: options.Ues = None,
    mobility: options.Mobility = None,
    duration: options.Duration = None,
    allocator: options.Allocator = None,
    scheduler: options.Scheduler = None,
    option: options.Option = None,
    uncertainty: options.Uncertainty = None,
    seed: options.Seed = None,
    epochs: options.Epochs = None,
    loss: options.Loss = None,
    out: options.Out = None,
    trace: options.Trace = False,
    no_report: options.NoReport = False,
    wait: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to wait at the start for the bus.")
    ] = FIRST_WAIT_S,
    real_time: options.RealTime = False,
) -> int:
    """Run the eNB of a cell. If one was killed, the same command carries its run on."""
    settings = options.given(
        allocator, uncertainty, seed, epochs, loss, duration, option, scheduler
    )
    notes.hold()
    build = partial(load_cell, scenario, channels, ues, mobility, settings=settings)
    cell = for_real_time(build) if real_time else build()
    if cell.scenario.allocator in CENTRAL:
        load_allocator(cell.scenario.allocator)  # it says why not
    wiring = Wiring(None, listen, key=key, no_auth=no_auth, wait_s=wait)
    outputs = Outputs(out, trace, not no_report, real_time=real_time)
    return serve_enb(outputs, cell, wiring, Wakeup(stop_signals()))


def main() -> None:
    command.run_function("enb", enb)
