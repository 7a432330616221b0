"""A run in a few sentences, for the top of the report and for `print(result)`."""

import math
from collections.abc import Iterable
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from cellcore.scoring.result import Epoch
from cellcore.traffic.delays import percentile_ms
from relaycell.phrases import (
    air_time,
    bound,
    called,
    counted,
    description,
    ending,
    fairness,
    kbps,
    lateness,
    milliseconds,
    modes,
    node_names,
    percent,
    short_of_end,
    traffic_kinds,
    with_true_interference,
)
from relaycell.results.flows import Flows, Totals, carried_fairness, satisfied, timeliness
from relaycell.results.run import Run, was_cut_short
from relaycell.results.totals import Timeline

_NAMES_SHOWN = 8


class Finding(NamedTuple):
    good: bool
    text: str


def findings(run: Run) -> list[Finding]:
    """The first is the headline."""
    found = plan_findings(run.last) if run.course is None else _carried_findings(run, run.course)
    if text := incomplete(run):
        found.insert(1, Finding(False, text))
    return found


def incomplete(run: Run) -> str:
    """Empty if the run has reached its end."""
    reached = short_of_end(run.scenario, run.last)
    if run.ended is False and run.scenario.endless:
        reached = air_time(run.last.end_ms) if run.last.end_ms else counted(run.last.epoch, "epoch")
    how = {True: "Stopped after", False: "Killed or still running after", None: "Only the first"}
    return reached and f"{how[run.ended]} {reached}"


def details(run: Run) -> list[str]:
    lines = _snapshot_details(run) if run.course is None else _carried_details(run, run.course)
    lines += [f"Modes: {modes(run.last)}."] * bool(modes(run.last))
    lines += [f"Warning: {text}." for text in run.cautions]
    for kind in ("lost", "back"):
        if nodes := dict.fromkeys(event.node for _, event in run.events if event.event == kind):
            lines.append(f"{kind.capitalize()} during the run: {_nodes(run, nodes)}.")
    return lines


def summary_lines(run: Run) -> list[str]:
    verdict = " ".join(f"{finding.text}." for finding in findings(run))
    return [description(run.scenario, run.last), verdict, *details(run), *worst_ues(run)]


def worst_ues(run: Run) -> list[str]:
    return [f"{text}." for text in run.worst_ues]


def plan_findings(last: Epoch) -> list[Finding]:
    """Who is served, whether the rounds converged, and whether the limits hold."""
    served = sum(ue.served for ue in last.ues)
    when = f" in epoch {last.epoch:,}" if last.epoch > 1 else ""
    met = f"served{when}" if last.flows is None else f"were promised their requirement{when}"
    rounds = Finding(last.converged, ending(last).capitalize())
    broken = [
        f"{name} ({percent(use)})"
        for name, use in last.audit.limit_use.items()
        if name in last.audit.broken
    ]
    return [
        Finding(served == len(last.ues), f"{served:,} of {counted(len(last.ues), 'UE')} {met}"),
        Finding(True, "The run ended before its last grant") if was_cut_short(last) else rounds,
        Finding(
            last.audit.clean,
            "All limits kept" if last.audit.clean else f"Limits broken: {', '.join(broken)}",
        ),
    ]


def plan_rates(last: Epoch) -> str:
    spread = fairness(last)
    if last.flows is not None:
        return f"The plan promised a mean of {kbps(last.summary.delivered_bps)} kbit/s per UE."
    return (
        f"Mean rate per UE: {kbps(last.summary.delivered_bps)} kbit/s delivered, "
        f"{kbps(last.summary.planned_bps)} kbit/s planned."
        + f" Delivered: {spread}."
        * bool(spread)
    )


def _snapshot_details(run: Run) -> list[str]:
    last, briefs = run.last, run.briefs
    lines = [plan_rates(last)]
    if proven := bound(last):
        lines.append(f"Proven bound: {proven}.")
    if short := [called(ue) for ue in last.ues if ue.present and not ue.served]:
        lines.append(f"Not served: {_listed(short)}.")
    if briefs[-1].absent:
        lines.append(f"Absent: {_nodes(run, briefs[-1].absent)}.")
    if len(briefs) > 1:
        lines.append(
            f"Over {len(briefs):,} epochs: "
            f"{percent(fmean(brief.served_share for brief in briefs))} served, "
            f"converged in {sum(brief.converged for brief in briefs):,}, "
            f"limits kept in {sum(brief.clean for brief in briefs):,}."
        )
    return lines


def _carried_findings(run: Run, course: Timeline) -> list[Finding]:
    totals, span = Totals.of(Flows.of(run.last)), air_time(run.last.end_ms or 0)
    whole = not totals.dropped_share > 0
    if math.isnan(totals.carried_share):
        headline = f"Nothing offered in {span}"
    elif traffic_kinds(run.scenario, run.last) == ["saturated"]:  # they offer what fits
        headline = f"{kbps(totals.carried_bps)} kbit/s carried in {span}"
    else:
        headline = f"{percent(totals.carried_share, 1)} of the offered bits carried in {span}"
    found = [
        Finding(whole, headline),
        Finding(
            whole, "Nothing dropped" if whole else f"{percent(totals.dropped_share, 1)} dropped"
        ),
    ]
    if count := satisfied(Flows.of(run.last)):
        found.append(Finding(totals.satisfied_share == 1, f"{count} UEs satisfied"))
    if failed := sum(brief.failed_to_converge for brief in run.briefs):
        epochs = counted(len(run.briefs), "epoch")
        found.append(Finding(False, f"{failed:,} of {epochs} did not converge"))
    audit, above = "Every plan kept the limits", course.above_limit_share
    if broken := sum(not brief.clean for brief in run.briefs):
        audit = f"{broken:,} of {counted(len(run.briefs), 'plan')} broke a limit"
    good = not (broken or any(above.values()))
    found.append(Finding(good, with_true_interference(audit, not broken, above)))
    return found + [Finding(False, "The host fell behind")] * bool(lateness(run.last))


def _carried_details(run: Run, course: Timeline) -> list[str]:
    flows = Flows.of(run.last)
    totals, lines = Totals.of(flows), []
    if late := lateness(run.last):
        lines.append(f"Warning: {late}.")
    if totals.offered_bps:
        lines.append(
            f"Rate of the cell: {kbps(totals.carried_bps)} kbit/s carried, "
            f"{kbps(totals.offered_bps)} kbit/s offered; "
            f"{percent(totals.queued_share, 1)} of the bits are still queued."
        )
    if (p95_ms := percentile_ms(course.all_delays, 95)) is not None:
        lines.append(
            f"Delay: mean {milliseconds(totals.delay_mean_ms)}, "
            f"95th percentile {milliseconds(p95_ms)}."
        )
    notes = {"On time": timeliness(flows), "Fairness": carried_fairness(flows)}
    lines += [f"{name}: {text}." for name, text in notes.items() if text]
    if course.rb_use is not None:
        lines.append(f"RBs were in use for {percent(course.rb_use.mean())} of the time.")
    shares = flows.dropped_share
    if dropping := [
        f"{called(run.last.ues[index])} {percent(shares[index], 1)}"
        for index in np.argsort(-shares, kind="stable")
        if shares[index] > 0
    ]:
        lines.append(f"Dropped: {_listed(dropping)}.")
    if behind := [called(ue) for ue in run.last.ues if ue.counted_to_ms is not None]:
        lines.append(f"Traffic not counted up to the end: {_listed(behind)}.")
    deciding = "none decided"
    if course.deciding_ms:
        deciding = f"deciding in a median of {median(course.deciding_ms.elements()):,.0f} ms"
    epochs, handovers = counted(len(run.briefs), "epoch"), counted(totals.handovers, "handover")
    lines.append(f"{epochs}, {deciding}; {handovers}.")
    return lines


def _nodes(run: Run, nodes: Iterable[str]) -> str:
    names = node_names(run.last)
    return _listed([names.get(node, node) for node in nodes])


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
