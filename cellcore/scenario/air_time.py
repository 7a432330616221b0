"""How long a run lasts on the air, and what a timed run cannot be asked for."""

import math

from cellcore.allocation.registry import CENTRAL
from cellcore.channel.cell import Cell
from cellcore.channel.gains import GainSeries
from cellcore.channel.multipath import PROFILES
from cellcore.channel.track import Tracks
from cellcore.config.errors import InputError
from cellcore.config.settings import TIMED_SETTINGS, Scenario

MAX_FADING_LINKS = 2**21  # UEs × relays × RBs; each takes 150 bytes
MAX_PACKETS_PER_S = 500_000  # of one UE
_MOST_BITS_PER_HZ = 15  # what a saturated UE is taken to reach: 90 dB, on two hops


def with_air_time(
    scenario: Scenario, ues: int, series: GainSeries | None, tracks: Tracks | None
) -> Scenario:
    """The scenario, with the duration that its tracks or its gains over time give it."""
    if series is not None:
        if tracks is not None:
            raise InputError("give tracks or gains over time, not both: each decides the channel")
        if scenario.fading in PROFILES:
            raise InputError(
                f'fading = "{scenario.fading}" needs a modelled channel, and gains over time bring '
                "their own fading; leave one of the two out"
            )
        whole_s = series.duration_s
        scenario = scenario.changed(duration_s=min(scenario.duration_s or whole_s, whole_s))
    elif tracks is not None and not scenario.timed:
        last_ms = max(track.time_ms[-1] for track in tracks if track is not None)
        if last_ms <= 0:
            raise InputError("the tracks last no time: they hold a single moment")
        scenario = scenario.changed(duration_s=math.ceil(last_ms - 1e-6) / 1000)
    _check_harq(scenario)
    if scenario.timed:
        _check_timed(scenario, ues * scenario.relays * scenario.rbs if series is None else 0)
    elif asked := scenario.model_fields_set & scenario.idle_settings() & set(TIMED_SETTINGS):
        first = next(name for name in ("scheduler", "traffic", min(asked)) if name in asked)
        raise InputError(
            f"{first} needs air time, and this run has none: "
            "give duration_s (--duration), tracks (--mobility) or gains over time"
        )
    return scenario


def _check_harq(scenario: Scenario) -> None:
    needs = {
        "air time (duration_s)": scenario.timed,
        'a scheduler (such as scheduler = "deadline")': scenario.scheduler,
        'link_model = "lte"': scenario.link_model == "lte",
    }
    if scenario.harq and (missing := [need for need, is_met in needs.items() if not is_met]):
        raise InputError(f"harq needs {' and '.join(missing)}")
    # A study may hold the target while it turns harq off and on.
    if scenario.model_fields_set & {"harq", "bler_target"} == {"bler_target"}:
        raise InputError("bler_target needs harq = true")


def _check_timed(scenario: Scenario, fading_links: int) -> None:
    if scenario.allocator in CENTRAL:
        raise InputError(
            f"{scenario.allocator} cannot run in air time: it is computed in one place, from gains "
            "that no node could gather, so no exchange of messages says how long it takes"
        )
    if scenario.duration_s and scenario.warmup_s >= scenario.duration_s:
        raise InputError(
            f"warmup_s = {scenario.warmup_s:g} leaves nothing of a run of {scenario.duration_s:g} s"
        )
    if scenario.epochs != 1:
        raise InputError(
            f"epochs = {scenario.epochs}: a timed run has as many epochs as fit in its duration; "
            "leave epochs out (duration_s = 0 runs until stopped)"
        )
    check_fading_links(fading_links)


def check_fading_links(fading_links: int) -> None:
    if fading_links > MAX_FADING_LINKS:
        raise InputError(
            f"a timed run has at most {MAX_FADING_LINKS:,} UEs × relays × RBs, and this cell has "
            f"{fading_links:,}"
        )


def check_traffic(cell: Cell) -> None:
    scenario = cell.scenario
    for kind, requirement_bps in set(zip(cell.traffic, cell.requirement_bps.tolist(), strict=True)):
        scenario.check_packet_size(kind)
        rate_bps = scenario.load * requirement_bps
        if kind == "saturated":
            rate_bps = _MOST_BITS_PER_HZ * scenario.rbs * scenario.rb_bandwidth_hz
        if (
            kind != "voip"
            and (packets := rate_bps / scenario.packet_bits(kind)) > MAX_PACKETS_PER_S
        ):
            raise InputError(
                f"a UE could send {packets:,.0f} packets a second, and the limit is "
                f"{MAX_PACKETS_PER_S:,}; raise packet_bytes"
            )
