"""`relaycell compose`."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from cellcore.allocation.registry import ALLOCATORS
from cellcore.config.errors import InputError, cannot_write
from cellcore.config.plug_ins import ClassRegistry
from cellcore.host.command import say
from cellcore.host.streams import print_all
from cellcore.mac.registry import SCHEDULERS
from relaycell.commands import options
from relaycell.commands.compose_file import compose_file
from relaycell.commands.container import HOME
from relaycell.commands.real_time import for_real_time
from relaycell.inputs.classes import files_in
from relaycell.inputs.loading import load_cell
from relaycell.results.atomic import write_atomically


def compose(
    scenario: options.ScenarioFile = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The file to write, or - for standard output.")
    ] = Path("docker-compose.yml"),
    force: Annotated[bool, typer.Option("--force", help="Replace a file that differs.")] = False,
    allocator: options.Allocator = None,
    scheduler: options.Scheduler = None,
    option: options.Option = None,
    uncertainty: options.Uncertainty = None,
    seed: options.Seed = None,
    epochs: options.Epochs = None,
    loss: options.Loss = None,
    channels: options.Channels = None,
    ues: options.Ues = None,
    mobility: options.Mobility = None,
    duration: options.Duration = None,
    trace: options.Trace = False,
    real_time: options.RealTime = False,
    watch: options.Watch = False,
    watch_port: options.WatchPort = None,
) -> None:
    """Write a Docker Compose file with one service for each node. Run it in the checkout."""
    settings = options.given(
        allocator, uncertainty, seed, epochs, loss, duration, option, scheduler
    )
    build = partial(load_cell, scenario, channels, ues, mobility, settings=settings)
    cell = for_real_time(build) if real_time else build()
    arguments, mounts = [], {}
    files = {"scenario": scenario, "channels": channels, "ues": ues, "mobility": mobility}
    for role, path in files.items():
        if path is not None:
            mounts[name := role + path.suffix.lower()] = _seen_from(out, path)
            arguments += [name] if role == "scenario" else [f"--{role}", name]
    for key, value in settings.items():
        if "." not in key:
            arguments += [f"--{key.removesuffix('_s')}", str(value)]
    arguments += [f"--option={word}" for word in option or []]
    plug_in, code = _plug_in(ALLOCATORS, cell.scenario.allocator)
    if cell.scenario.scheduler:
        its_arguments, its_code = _plug_in(SCHEDULERS, cell.scenario.scheduler)
        plug_in, code = plug_in + its_arguments, code + its_code
    relay_mounts = {path.name: _seen_from(out, path) for path in code}
    for name in files_in([cell.scenario.allocator_options, cell.scenario.scheduler_options]):
        inside = HOME + name[1:] if name.startswith("~/") else name
        relay_mounts[inside] = _seen_from(out, Path(name).expanduser())
    page_port = _page_port(watch_port) if watch or watch_port is not None else None
    text = compose_file(
        cell.channel.relays,
        cell.channel.ues,
        _seen_from(out, Path()),
        arguments + ["--trace"] * trace + ["--real-time"] * real_time,
        mounts,
        plug_in,
        relay_mounts,
        page_port,
    )
    if not Path("Dockerfile").exists():
        say("relaycell: warning: the image is built from this folder, which has no Dockerfile")
    if str(out) == "-":
        print_all(text.splitlines())
    else:
        _write(out, text.encode(), force)
        page = "" if page_port is None else f", and one for the page on port {page_port}"
        print(f"Wrote {out} with {cell.channel.relays + cell.channel.ues + 2} services{page}.")


def _page_port(wanted: int | None) -> int:
    """The file must name a port, so 0 takes one that is free now."""
    from relaycell.watch.server import USUAL_PORT, listen  # loads a web server

    if wanted != 0:
        return wanted or USUAL_PORT
    with listen(0) as server:
        return server.server_address[1]


def _plug_in(registry: ClassRegistry, name: str) -> tuple[list[str], list[Path]]:
    """The relays' arguments, and the module or package that they need and the image lacks."""
    scheme = registry.load(name, [name])
    if scheme.__module__.startswith("cellcore."):
        return [], []
    if ":" not in name:
        say(f"relaycell: warning: add the package that provides {name} to the Dockerfile")
        return [], []
    top = sys.modules.get(name.split(":")[0].split(".")[0]) or sys.modules[scheme.__module__]
    place = next(iter(top.__path__)) if hasattr(top, "__path__") else str(top.__file__)
    return [f"--{registry.role}", name], [Path(place)]


def _seen_from(out: Path, path: Path) -> str:
    """Compose reads paths relative to its file."""
    relative = os.path.relpath(path.resolve(), out.resolve().parent)
    return relative if relative.split(os.sep)[0] in (".", "..") else f"./{relative}"


def _write(out: Path, data: bytes, force: bool) -> None:
    try:
        if out.exists() and not force and out.read_bytes() != data:
            raise InputError(f"{out} exists and differs; give --force to replace it, or --out FILE")
        write_atomically(out, data)
    except OSError as error:
        raise cannot_write(out, error) from None
