"""Counts, rates and times in words, the same on the terminal, in the report and on the page."""

import math
from collections.abc import Mapping

from cellcore.channel.multipath import PROFILES
from cellcore.config.rules import ue_name
from cellcore.config.settings import Scenario
from cellcore.scoring.result import Epoch, Ue

UNKNOWN = "-"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def kbps(rate_bps: float) -> str:
    return f"{rate_bps / 1000:,.1f}"


def decimal(value: float) -> str:
    return UNKNOWN if math.isnan(value) else f"{value:,.1f}"


def milliseconds(time_ms: float) -> str:
    return UNKNOWN if math.isnan(time_ms) else f"{time_ms:,.1f} ms"


def air_time(time_ms: int) -> str:
    return f"{time_ms / 1000:,.3f}".rstrip("0").rstrip(".") + " s"


def percent(share: float, digits: int = 0) -> str:
    """Never rounds to 100 % what is clearly more or less than that, nor, with digits, to 0 %."""
    if math.isnan(share):
        return UNKNOWN
    ends = (0, 100) if digits else (100,)
    digits = next((n for n in range(digits, 7) if round(100 * share, n) not in ends), 0)
    return f"{100 * share:,.{digits}f} %"


def called(ue: Ue) -> str:
    """By its user's name, and by the one that its process has."""
    return ue.name if ue.name == ue_name(ue.id) else f"{ue.name} ({ue_name(ue.id)})"


def node_names(epoch: Epoch) -> dict[str, str]:
    """What to call the nodes that have names of their user's."""
    return {ue_name(ue.id): called(ue) for ue in epoch.ues if ue.name != ue_name(ue.id)}


def short_of_end(scenario: Scenario, last: Epoch) -> str:
    """How far a run has come, as in "3.7 of 600 s". Empty at its end, or if it has no end."""
    if scenario.duration_s is None:
        return f"{last.epoch:,} of {scenario.epochs:,} epochs" * (last.epoch < scenario.epochs)
    end_ms, whole_ms = last.end_ms or 0, math.ceil(1000 * scenario.duration_s - 1e-6)
    return f"{air_time(end_ms).removesuffix(' s')} of {air_time(whole_ms)}" * (end_ms < whole_ms)


def traffic_kinds(scenario: Scenario, epoch: Epoch) -> list[str]:
    own = {flow.traffic for flow in epoch.flows or () if flow.traffic}
    return sorted(own or scenario.traffic_mix)


def description(scenario: Scenario, epoch: Epoch) -> str:
    pairs = sum(ue.kind == "d2d" for ue in epoch.ues)
    radio = scenario.radio()
    bounds = [radio.xi_interference, radio.xi_relay_power, radio.xi_hop1, radio.xi_hop2]
    xi = "/".join(f"{bound:g}" for bound in (bounds if len(set(bounds)) > 1 else bounds[:1]))
    parts = [
        counted(scenario.relays, "relay"),
        counted(len(epoch.ues) - pairs, "CUE"),
        counted(pairs, "D2D pair") + f" ({direct_pairs(epoch):,} direct)" * has_modes(epoch),
        *[f'D2D mode "{scenario.d2d_mode}"'] * (scenario.d2d_mode != "relayed"),
        counted(scenario.rbs, "RB"),
        *["LTE rates"] * (scenario.link_model == "lte"),
        *["3GPP propagation"] * (scenario.propagation == "3gpp"),
        *[f"{scenario.fading.upper()} multipath"] * (scenario.fading in PROFILES),
        *["shared backhaul"] * (scenario.backhaul == "shared"),
        *[f"{scenario.report_error_db:g} dB of report error"] * bool(scenario.report_error_db),
        *[f"{'/'.join(traffic_kinds(scenario, epoch))} traffic"] * scenario.timed,
        *[f"load {scenario.load:g}"] * (scenario.timed and scenario.load != 1),
        f"uncertainty {xi}",
        f"seed {scenario.seed}",
    ]
    return f"{scheme(epoch)}: {', '.join(parts)}"


def has_modes(epoch: Epoch) -> bool:
    """Whether pairs may go direct in this run. An absent UE has no mode, but that list."""
    return any(ue.mode or ue.second_power_w is not None for ue in epoch.ues)


def direct_pairs(epoch: Epoch) -> int:
    return sum(ue.mode == "direct" for ue in epoch.ues)


def modes(epoch: Epoch) -> str:
    """Empty unless pairs may go direct."""
    if not has_modes(epoch):
        return ""
    pairs = counted(sum(ue.kind == "d2d" for ue in epoch.ues), "pair")
    text = f"{direct_pairs(epoch):,} of {pairs} direct"
    if epoch.flows is None:
        return text
    switches = sum(flow.switches or 0 for flow in epoch.flows)
    text += f" at the end, after {switches:,} switch{'es' * (switches != 1)}; "
    waits_ms = [flow.discovered_ms for flow in epoch.flows if flow.discovered_ms is not None]
    if not waits_ms:
        return text + "no beacon was heard"
    mean_ms = sum(waits_ms) / len(waits_ms)
    return text + f"{len(waits_ms):,} discovered, in a mean of {mean_ms:,.0f} ms"


def mode_columns(epoch: Epoch) -> dict[str, list[str]]:
    """For a table of UEs, by heading. There are none unless pairs may go direct."""
    if not has_modes(epoch):
        return {}
    columns: dict[str, list[object]] = {"mode": [ue.mode for ue in epoch.ues]}
    if epoch.flows is not None:
        columns["switches"] = [flow.switches for flow in epoch.flows]
        columns["time to discover, ms"] = [flow.discovered_ms for flow in epoch.flows]
    return {
        heading: [
            UNKNOWN if value is None or ue.kind == "cue" else str(value)
            for ue, value in zip(epoch.ues, values, strict=True)
        ]
        for heading, values in columns.items()
    }


def scheme(epoch: Epoch) -> str:
    return epoch.allocator + f" with the {epoch.scheduler} scheduler" * bool(epoch.scheduler)


def had_rounds(epoch: Epoch) -> bool:
    """A scheme that is solved in one place stores its outcome as one round."""
    return bool(epoch.messages or epoch.turns_per_round or epoch.rounds > 1 or not epoch.converged)


def ending(epoch: Epoch) -> str:
    if not had_rounds(epoch):
        return "computed in one place"
    how = "converged in" if epoch.converged else "did not converge in"
    return f"{how} {counted(epoch.rounds, 'round')}"


def fairness(epoch: Epoch) -> str:
    """Of the delivered rates. Empty for a stored result that has neither figure."""
    jain, p5_bps = epoch.summary.jain_index, epoch.summary.p5_bps
    parts = [] if p5_bps is None else [f"5th percentile {kbps(p5_bps)} kbit/s"]
    return ", ".join(parts + ([] if jain is None else [f"Jain's index {jain:.3f}"]))


def energy(epoch: Epoch) -> str:
    """Empty if nothing was spent, or if a stored result does not say."""
    efficiency = epoch.summary.bits_per_joule
    return "" if efficiency is None else f"{efficiency / 1e6:,.3f} Mbit per joule"


def bound(epoch: Epoch) -> str:
    """Empty if there is none. It is rounded up, so that it stays a bound."""
    if not epoch.bound_bps:
        return ""
    return (
        f"at most {kbps(100 * math.ceil(epoch.bound_bps / 100))} kbit/s per UE can be delivered "
        "with as many UEs served and no time sharing; "
        f"this run has {percent(epoch.summary.delivered_bps / epoch.bound_bps, 1)} of that"
    )


def with_true_interference(audit: str, kept: bool, above_limit_share: Mapping[str, float]) -> str:
    """What the audit says of plans, and then for how long the true channel was above a limit."""
    hops = [
        f"on {limit.removesuffix(' interference')} for {percent(share, 1)}"
        for limit, share in above_limit_share.items()
        if share
    ]
    if not hops:
        return audit
    return (
        f"{audit}, {'but' if kept else 'and'} true interference was above the limit "
        f"{' and '.join(hops)} of the time"
    )


def lateness(epoch: Epoch) -> str:
    """Empty unless the host fell behind the wall clock."""
    late = epoch.real_time
    if late is None or not (late.late_ms or late.late_dropped_bits):
        return ""
    return (
        f"the host fell behind real time for {milliseconds(late.late_ms)}, which can add delay; "
        f"that, and not the radio, cost {late.late_dropped_bits:,} of the dropped bits"
    )


def cqis(ue: Ue, separator: str, least_share: float = 0.0) -> str:
    """On each RB, for each half. A pair of the scheme `direct` has one for both."""
    second = None if ue.mode == "direct" and ue.second_power_w is None else ue.relay_cqi
    texts = [
        f"{cqi}/{second[index]}" if second else str(cqi)
        for index, cqi in enumerate(ue.cqi or ())
        if ue.shares[index] >= least_share
    ]
    return separator.join(texts) or UNKNOWN
