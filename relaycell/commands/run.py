"""`relaycell run`."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from cellcore.allocation.registry import CENTRAL, load_allocator
from cellcore.config.errors import InputError
from cellcore.gateway.gateway import prepared
from cellcore.gateway.plan import plans_of
from cellcore.host import command
from cellcore.host.addresses import LOOPBACK, parse_address
from cellcore.mac.registry import load_scheduler
from cellcore.transport.shell import Wiring
from relaycell.commands import options
from relaycell.commands.kernels import load_all_kernels
from relaycell.commands.real_time import check_options, for_real_time
from relaycell.commands.serving import Outputs, serve_enb, serve_in_process
from relaycell.inputs.loading import load_scenario, read_cell
from relaycell.running.launcher import Launcher
from relaycell.running.memory import check_memory


def run(
    scenario: options.ScenarioFile = None,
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
    in_process: Annotated[
        bool, typer.Option("--in-process", help="Run all nodes in one process: the same result.")
    ] = False,
    no_report: options.NoReport = False,
    trace: options.Trace = False,
    out: options.Out = None,
    listen: command.ListenOption = LOOPBACK,
    key: command.KeyOption = None,
    no_auth: command.NoAuthOption = False,
    watch: options.Watch = False,
    watch_port: options.WatchPort = None,
    real_time: options.RealTime = False,
    forward: command.ForwardOption = None,
    tun: command.TunOption = None,
) -> int:
    """Run a cell on this machine, with every node as a process of its own."""
    chosen = load_scenario(
        scenario,
        options.given(allocator, uncertainty, seed, epochs, loss, duration, option, scheduler),
    )
    if chosen.scheduler:
        load_scheduler(chosen.scheduler, [chosen.scheduler])
    if not (in_process and chosen.allocator in CENTRAL):
        load_allocator(chosen.allocator, [chosen.allocator])
    elif trace:
        raise InputError(
            f"--trace: {chosen.allocator} is computed in one place, and has no messages"
        )
    build = partial(read_cell, chosen, channels, ues, mobility)
    gates = plans_of(forward, tun)
    check_options(chosen, real_time, gates, in_process)
    if real_time:
        build = partial(for_real_time, build, gates)
    with prepared(gates.values()), _page(watch, watch_port) as on_open:
        outputs = Outputs(out, trace, not no_report, on_open, real_time)
        if in_process:
            if key is not None or listen != LOOPBACK:
                raise InputError(
                    "--in-process opens no sockets, so --listen and --key do not apply"
                )
            cell = build()
            if chosen.scheduler:
                load_all_kernels()
            return serve_in_process(cell, outputs)
        if channels is None and ues is None and mobility is None:
            per_relay = chosen.cues_per_relay + chosen.d2d_pairs_per_relay
            check_memory(chosen.relays, chosen.relays * per_relay, chosen.rbs)
        # Without a port, any free one is taken, so that two runs do not clash.
        wiring = Wiring(None, str(parse_address("--listen", listen)), key=key, no_auth=no_auth)
        if chosen.scheduler:
            load_all_kernels()
        return Launcher(chosen, wiring, partial(serve_enb, outputs), outputs.options, gates).run(
            build
        )


def _page(watch: bool, port: int | None) -> AbstractContextManager[Callable[[Path], None]]:
    if not watch and port is None:
        return nullcontext(lambda folder: None)
    from relaycell.commands.watch import page_beside  # loads a web server

    return page_beside(port)
