"""The options that `run`, `enb` and `compose` share."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from cellcore.config.errors import InputError

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO.toml]", help="The scenario. Without one: the paper's cell."),
]
Channels = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Take the gains from a .npz or .mat file.")
]
Ues = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Take the UEs from a table or workbook.")
]
Mobility = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Move UEs along the tracks of a table, SUMO or ns-2 file."),
]
Duration = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Air time to run; 0 runs until stopped.")
]
Allocator = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="stable-matching (the default), as-printed, centralized, dual, coordinated, joint, "
        "wmmse, greedy, random, full-reuse, direct, optimum, or a plug-in's entry point or "
        "module:Class.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Give out RBs by the millisecond: deadline, proportional-fair, round-robin, max-rate, "
        "or a plug-in. It needs --duration.",
    ),
]
Option = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Set one of the allocator's options. May be repeated."),
]
Uncertainty = Annotated[
    float | None, typer.Option(metavar="XI", help="The bound on the gains' relative error.")
]
Seed = Annotated[int | None, typer.Option(metavar="S", help="Fixes every random draw.")]
Epochs = Annotated[int | None, typer.Option(metavar="N", help="How many; 0 runs until stopped.")]
Loss = Annotated[float | None, typer.Option(metavar="P", help="The chance of losing a message.")]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="The output folder; by default out. An earlier run in it moves to DIR/earlier.",
    ),
]
RealTime = Annotated[bool, typer.Option("--real-time", help="Pace a timed run by the wall clock.")]
Trace = Annotated[bool, typer.Option("--trace", help="Record every message in trace.jsonl.")]
Watch = Annotated[bool, typer.Option("--watch", help="Show the run live in the browser.")]
WatchPort = Annotated[
    int | None, typer.Option(metavar="N", min=0, max=65535, help="--watch, on this port.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]


def given(
    allocator: str | None,
    uncertainty: float | None,
    seed: int | None,
    epochs: int | None,
    loss: float | None,
    duration: float | None,
    option: list[str] | None = None,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """The settings that the user has typed. They replace the scenario file's."""
    names = ("allocator", "uncertainty", "seed", "epochs", "loss", "duration_s", "scheduler")
    typed = zip(
        names, (allocator, uncertainty, seed, epochs, loss, duration, scheduler), strict=True
    )
    settings = {name: value for name, value in typed if value is not None}
    return settings | option_settings(option, "allocator")


def option_settings(words: list[str] | None, role: str) -> dict[str, Any]:
    settings = {}
    for word in words or ():
        name, equals, text = word.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"--option {word!r:.60}: give NAME=VALUE, as in beta=0.5")
        settings[f"{role}_options.{name.strip()}"] = _value(word, text.strip())
    return settings


def _value(word: str, text: str) -> Any:
    """A number, a truth value, a list or quoted text as in TOML. Anything else is text."""
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    if not text.startswith(("[", '"', "'")):
        return {"true": True, "false": False}.get(text.lower(), text)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise InputError(
            f'--option {word!r:.60}: write a list as [1, 2] or as ["a", "b"], and close quotes'
        ) from None
