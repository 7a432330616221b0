"""How long a run lasts on the air, and what a timed run cannot be asked for."""

import math

from cellcore.allocation.registry import CENTRAL
from cellcore.channel.gains import Channel, GainSeries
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
        whole_s = series.duration_s
        scenario = scenario.changed(duration_s=min(scenario.duration_s or whole_s, whole_s))
    elif tracks is not None and not scenario.timed:
        last_ms = max(track.time_ms[-1] for track in tracks if track is not None)
        if last_ms <= 0:
            raise InputError("the tracks last no time: they hold a single moment")
        scenario = scenario.changed(duration_s=math.ceil(last_ms - 1e-6) / 1000)
    if scenario.timed:
        _check_timed(scenario, ues * scenario.relays * scenario.rbs if series is None else 0)
    elif asked := scenario.model_fields_set & scenario.idle_settings() & set(TIMED_SETTINGS):
        raise InputError(
            f"{'traffic' if 'traffic' in asked else min(asked)} needs air time, and this run has "
            "none: give duration_s (--duration), tracks (--mobility) or gains over time"
        )
    return scenario


def _check_timed(scenario: Scenario, fading_links: int) -> None:
    if scenario.allocator in CENTRAL:
        raise InputError(
            f"{scenario.allocator} cannot run in air time: it is computed in one place, from gains "
            "that no node could gather, so no exchange of messages says how long it takes"
        )
    if scenario.epochs != 1:
        raise InputError(
            f"epochs = {scenario.epochs}: a timed run has as many epochs as fit in its duration; "
            "leave epochs out (duration_s = 0 runs until stopped)"
        )
    if fading_links > MAX_FADING_LINKS:
        raise InputError(
            f"a timed run has at most {MAX_FADING_LINKS:,} UEs × relays × RBs, and this cell has "
            f"{fading_links:,}"
        )


def check_packet_rate(scenario: Scenario, channel: Channel) -> None:
    if scenario.traffic == "saturated":
        rate_bps = _MOST_BITS_PER_HZ * channel.rbs * scenario.rb_bandwidth_hz
    else:
        rate_bps = channel.requirement_bps(scenario.cue_rate_kbps, scenario.d2d_rate_kbps).max()
    packets = rate_bps / (8 * scenario.packet_bytes)
    if scenario.traffic != "voip" and packets > MAX_PACKETS_PER_S:
        raise InputError(
            f"a UE could send {packets:,.0f} packets a second, and the limit is "
            f"{MAX_PACKETS_PER_S:,}; raise packet_bytes"
        )
