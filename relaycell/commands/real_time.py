"""The checks on `--real-time`, `--forward` and `--tun`, all made before any node starts."""

from collections.abc import Callable, Collection

from cellcore.channel.cell import Cell
from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from enb.features import NO_SCHEDULER


def check_options(
    scenario: Scenario, real_time: bool, live_ues: Collection[int], in_process: bool
) -> None:
    """Before any namespace is made."""
    if live_ues and not real_time:
        raise InputError("--forward and --tun carry real packets, so they need --real-time")
    if live_ues and scenario.scheduler:
        raise InputError(f"--forward and --tun {NO_SCHEDULER}")
    if real_time and in_process:
        raise InputError("--real-time needs processes and the wall clock; leave --in-process out")


def for_real_time(build: Callable[[], Cell], live_ues: Collection[int] = ()) -> Cell:
    cell = build()
    if not cell.scenario.timed:
        raise InputError("--real-time needs air time: give --duration (0 runs until stopped)")
    if (ue := max(live_ues, default=0)) > cell.channel.ues:
        raise InputError(
            f"--forward or --tun names UE {ue}, and the cell has UEs 1 to {cell.channel.ues}"
        )
    return cell
