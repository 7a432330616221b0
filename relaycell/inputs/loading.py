"""From a user's files and options to the cell that will run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellcore.allocation.registry import CENTRAL, check_name
from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel
from cellcore.channel.path_loss import ignored_settings
from cellcore.config.errors import InputError
from cellcore.config.per_ue import UE_SETTINGS
from cellcore.config.settings import Scenario
from cellcore.mac.registry import SCHEDULERS
from cellcore.scenario.air_time import check_fading_links
from cellcore.scenario.cell import build_cell, check_size_for_optimum
from relaycell.inputs.channel_file import read_channel
from relaycell.inputs.mobility.reading import moving_cell
from relaycell.inputs.notes import tell, warn
from relaycell.inputs.toml_file import read_scenario
from relaycell.inputs.ue_table import read_ue_table
from relaycell.phrases import counted

Gains = Path | Mapping[str, Any]


def load_scenario(path: Path | None, settings: Mapping[str, Any]) -> Scenario:
    """The file's scenario, or the default one, with these settings in place of its own."""
    written = Scenario() if path is None else read_scenario(path)
    scenario = written.changed(**settings)
    check_name(scenario.allocator)
    if scenario.scheduler:
        SCHEDULERS.check_name(scenario.scheduler)
    if path is not None and not written.model_fields_set:
        warn(f"{path} is empty or all comments, so the defaults apply")
    if ignored := ignored_settings(scenario):
        warn(f'propagation = "3gpp" has laws of its own, and ignores {", ".join(ignored)}')
    return scenario


def read_cell(
    scenario: Scenario, channels: Gains | None = None, ues: object = None, mobility: object = None
) -> Cell:
    """`ues` and `mobility` are each a path, or columns."""
    if channels is not None and ues is not None:
        raise InputError("give a channel file or a UE table, not both: each lists the cell's UEs")
    channel = None if channels is None else _channel(scenario, channels, mobility is not None)
    one_table = ues == mobility if _are_paths(ues, mobility) else ues is mobility
    table = None if ues is None else read_ue_table(ues, scenario, mobility is not None, one_table)
    if mobility is None:
        cell = build_cell(scenario, channel, table)
    else:
        cell = moving_cell(scenario, mobility, channel or table, one_table)
    idle = [name for name in UE_SETTINGS if getattr(cell.channel, name) is not None]
    if idle := [name for name in idle if name in cell.scenario.idle_settings()]:
        warn(f"this run has no air time, so it ignores the UEs' own {' and '.join(idle)}")
    tell(_summary(cell))
    return cell


def load_cell(
    scenario: Path | None = None,
    channels: Gains | None = None,
    ues: object = None,
    mobility: object = None,
    *,
    settings: Mapping[str, Any],
) -> Cell:
    cell = read_cell(load_scenario(scenario, settings), channels, ues, mobility)
    # A channel file outranks a scenario file, but an option must never be ignored in silence.
    for key in ("relays", "rbs"):
        if key in settings and settings[key] != (count := getattr(cell.scenario, key)):
            raise InputError(
                f"{key} = {settings[key]} was asked for, but {_label(channels)} has {count}"
            )
    return cell


def _channel(scenario: Scenario, channels: Gains, moving: bool) -> Channel:
    def check_size(ues: int, relays: int, rbs: int, is_series: bool) -> None:
        if (scenario.timed or moving) and not is_series:
            check_fading_links(ues * relays * rbs)
        if scenario.allocator == "optimum" and "optimum" in CENTRAL:
            check_size_for_optimum(scenario.model_copy(update={"relays": relays, "rbs": rbs}), ues)

    channel = read_channel(channels, check_size, strict=scenario.scheduler is not None)
    if scenario.allocator == "direct" and channel.ue_to_rx is None:
        raise InputError(
            f"{_label(channels)}: the allocator direct needs the array ue_to_rx (UEs × UEs × RBs)"
        )
    return channel


def _label(channels: Gains | None) -> str:
    return str(channels) if isinstance(channels, Path) else "channels"


def _are_paths(*given: object) -> bool:
    return all(isinstance(each, Path) for each in given)


def _summary(cell: Cell) -> str:
    channel = cell.channel
    parts = [
        counted(channel.ues, "UE"),
        counted(channel.relays, "relay"),
        counted(channel.rbs, "RB"),
    ]
    if channel.series is not None:
        steps = counted(channel.series.ue_to_relay.shape[3], "step")
        parts.append(f"{steps} of {channel.series.step_ms:g} ms")
    if cell.tracks is not None:
        still = cell.tracks.count(None)
        standing = f" (with none, {counted(still, 'UE')} will stand still)" * bool(still)
        parts.append(counted(channel.ues - still, "track") + standing)
    if cell.scenario.duration_s:
        parts.append(f"{cell.scenario.duration_s:,.10g} s of air time")
    return ", ".join(parts)
