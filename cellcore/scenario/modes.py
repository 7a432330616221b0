"""What a cell whose pairs may go direct cannot be asked for."""

from cellcore.allocation.registry import ALLOCATORS, CENTRAL, load_allocator, refuse_direct_pairs
from cellcore.channel.cell import Cell
from cellcore.config.errors import InputError
from cellcore.config.rules import ue_name
from cellcore.config.settings import Scenario
from cellcore.phy.discovery import SUBFRAMES
from cellcore.scenario.air_time import MAX_FADING_LINKS

MAX_SIDELINK_GAINS = 2**23  # UEs² × RBs; each is sent to two relays


def check_sidelink_size(scenario: Scenario, ues: int) -> None:
    gains = ues**2 * scenario.rbs
    if gains > (most := MAX_FADING_LINKS if scenario.timed else MAX_SIDELINK_GAINS):
        raise InputError(
            f"direct pairs (d2d_mode) need UEs² × RBs = {gains:,} gains; the limit"
            f"{' of a timed run' * scenario.timed} is {most:,}"
        )


def check_modes(cell: Cell) -> None:
    scenario, channel = cell.scenario, cell.channel
    for ue, mode in enumerate(cell.d2d_mode):
        if mode != "relayed" and not channel.is_d2d[ue]:
            name = channel.names[ue] if channel.names else ue_name(ue + 1)
            raise InputError(
                f'{name!r:.40} has d2d_mode = "{mode}", but is a CUE; only a pair can go direct'
            )
    if channel.ue_to_rx is None:
        raise InputError(
            "direct pairs (d2d_mode) need the array ue_to_rx (UEs × UEs × RBs), "
            "and these gains have none"
        )
    check_sidelink_size(scenario, channel.ues)
    name = scenario.allocator
    if ALLOCATORS.is_built_in(name) and (name in CENTRAL or not load_allocator(name).direct_pairs):
        raise refuse_direct_pairs(name)
    if channel.series is not None:
        raise InputError(
            "direct pairs (d2d_mode) need a modelled channel in air time, as gains over time hold "
            "only the links to and from relays"
        )
    if 0 < scenario.discovery_ms < SUBFRAMES:
        raise InputError(
            f"discovery_ms = {scenario.discovery_ms}: the beacons of a period take {SUBFRAMES} ms; "
            "give that or more, or 0 for no beacons"
        )
