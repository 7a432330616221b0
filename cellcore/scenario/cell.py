"""The cell that will run: a scenario, with a drawn channel or a given one."""

from dataclasses import replace

import numpy as np

from cellcore.allocation.registry import CENTRAL
from cellcore.channel.association import strongest_relay
from cellcore.channel.cell import Cell
from cellcore.channel.gains import Channel, GainSeries
from cellcore.channel.placement import Placement, place_ues
from cellcore.channel.propagation import draw_channel
from cellcore.channel.track import Tracks
from cellcore.config.errors import InputError
from cellcore.config.rules import (
    MAX_DIRECT_GAINS,
    MAX_OPTIMUM_LINKS,
    MAX_OPTIMUM_RELAYS,
    MAX_OPTIMUM_UES,
)
from cellcore.config.settings import Scenario
from cellcore.scenario.air_time import check_traffic, with_air_time
from cellcore.scenario.modes import check_modes, check_sidelink_size

# UE-to-UE gains grow with the square of the UEs, and only direct pairs need them.
DIRECT_GAINS_ALWAYS = 2**18
_NONE_PLACED = {"cues_per_relay": 0, "d2d_pairs_per_relay": 0}


class TooLargeForOptimum(InputError):
    """The refusal of a cell that other allocators can take."""


def build_cell(
    scenario: Scenario,
    channel: Channel | None = None,
    ues: Placement | None = None,
    tracks: Tracks | None = None,
) -> Cell:
    """With neither a channel nor UEs, the scenario draws both. UEs start where their tracks do."""
    drawn = channel is None and ues is None
    if scenario.scheduler and not drawn and "association" not in scenario.model_fields_set:
        scenario = scenario.changed(association="given")
    if channel is not None:
        scenario = _checked(_describing(scenario, channel), channel.ues, channel.series, tracks)
    else:
        if ues is None:
            ues = place_ues(scenario)
        else:
            scenario = scenario.changed(**_NONE_PLACED)
        scenario = _checked(scenario, len(ues.is_d2d), None, tracks)
        channel = _drawn(scenario, ues)
    if scenario.association != "given":
        best = strongest_relay(channel, both_hops=scenario.association == "both-hops")
        channel = replace(channel, relay_of=best)
    cell = Cell(scenario, channel, tracks)
    if cell.has_modes:
        check_modes(cell)
    if scenario.timed:
        check_traffic(cell)
    return cell


def check_size_for_optimum(scenario: Scenario, ues: int) -> None:
    for what, size, most in (
        ("relays", scenario.relays, MAX_OPTIMUM_RELAYS),
        ("UEs", ues, MAX_OPTIMUM_UES),
        ("relays × RBs", scenario.relays * scenario.rbs, MAX_OPTIMUM_LINKS),
    ):
        if size > most:
            raise TooLargeForOptimum(
                f"optimum takes at most {most} {what}, and this cell has {size:,}; "
                "joint runs on larger cells"
            )


def _checked(
    scenario: Scenario, ues: int, series: GainSeries | None, tracks: Tracks | None
) -> Scenario:
    """The scenario with its air time. This comes before the gains, which can take a gigabyte."""
    if not ues:
        raise InputError(
            "the cell has no UEs: cues_per_relay and d2d_pairs_per_relay are 0, "
            "and neither --ues nor --channels is given"
        )
    scenario = with_air_time(scenario, ues, series, tracks)
    if scenario.allocator == "optimum" and "optimum" in CENTRAL:
        check_size_for_optimum(scenario, ues)
    return scenario


def _drawn(scenario: Scenario, placement: Placement) -> Channel:
    gains = len(placement.is_d2d) ** 2 * scenario.rbs
    direct = scenario.allocator == "direct"
    if direct and gains > MAX_DIRECT_GAINS:
        raise InputError(
            f"direct needs UEs² × RBs = {gains:,} gains; the limit is {MAX_DIRECT_GAINS:,}"
        )
    own = placement.d2d_mode or ()
    if {scenario.d2d_mode, *own} - {"relayed", ""} and placement.is_d2d.any():
        check_sidelink_size(scenario, len(placement.is_d2d))
        direct = True
    return draw_channel(scenario, placement, direct or gains <= DIRECT_GAINS_ALWAYS)


def _describing(scenario: Scenario, channel: Channel) -> Scenario:
    """The scenario with the file's counts. It keeps its placement only if the file has that one."""
    counts = {"relays": channel.relays, "rbs": channel.rbs}
    if (
        scenario.relays == channel.relays
        and channel.tx_xy_m is not None
        and np.array_equal(channel.tx_xy_m, place_ues(scenario).tx_xy_m)
    ):
        return scenario.changed(**counts)
    positions = scenario.relay_positions_m
    if channel.relay_xy_m is None or positions != channel.relay_xy_m.tolist():
        positions = None
    return scenario.changed(**counts, **_NONE_PLACED, relay_positions_m=positions)
