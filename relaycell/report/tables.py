"""The report's tables. All text in them is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape

from cellcore.config.units import w_to_dbm
from cellcore.scoring.result import Epoch, Ue
from relaycell.phrases import air_time, cqis, decimal, kbps, mode_columns, node_names, percent
from relaycell.results.flows import SATISFIED_SHARE, Flows, satisfied
from relaycell.results.run import Run
from relaycell.results.setbacks import weak_hop

_MOST_EVENTS = 500
_LEAST_SHARE = 0.005  # a solver leaves traces of every UE on every RB


def events_table(run: Run) -> str:
    if not run.events:
        return "<p>No node was lost.</p>"
    when: dict[int, object] = {brief.epoch: brief.epoch for brief in run.briefs}
    if run.course is not None:
        for epoch, step in zip(list(when), run.course.steps, strict=False):
            when[epoch] = f"{epoch}, up to {air_time(step.end_ms)}"
    names = node_names(run.last)
    rows = [
        (False, (when[at], names.get(e.node, e.node), e.event, e.detail))
        for at, e in run.events[:_MOST_EVENTS]
    ]
    more = len(run.events) - len(rows)
    rest = f"<p>epochs.jsonl has {more:,} more events.</p>" if more else ""
    return _table(("epoch", "node", "event", "cause"), rows) + rest


def flows_table(last: Epoch) -> str:
    flows = Flows.of(last)
    columns: dict[str, Iterable[object]] = {
        "UE": [ue.id for ue in last.ues],
        "name": [ue.name for ue in last.ues],
        "kind": [ue.kind.upper() for ue in last.ues],
        "relay": [ue.relay if ue.present else "absent" for ue in last.ues],
        "offered kbit/s": map(kbps, flows.offered_bps),
        "carried kbit/s": map(kbps, flows.carried_bps),
        "dropped": [percent(share, 1) for share in flows.dropped_share],
        "queued kB": map(decimal, flows.queued_bits / 8000),
        "mean delay ms": map(decimal, flows.delay_mean_ms),
        "95th percentile ms": map(decimal, flows.delay_p95_ms),
        "handovers": flows.handovers,
    }
    if satisfied(flows):
        columns["on time"] = [percent(share, 1) for share in flows.on_time_share]
    bad = (flows.dropped_bits > 0) | (flows.on_time_share < SATISFIED_SHARE)
    rows = zip(*columns.values(), strict=True)
    return _table(list(columns), zip(bad, rows, strict=True)) + _pairs_table(last)


def _pairs_table(last: Epoch) -> str:
    """Empty unless pairs may go direct."""
    if not (columns := mode_columns(last)):
        return ""
    rows = [
        (False, [ue.id, ue.name, ue.relay if ue.present else "absent", *cells])
        for ue, *cells in zip(last.ues, *columns.values(), strict=True)
        if ue.kind == "d2d"
    ]
    return "<h2>Each pair's mode</h2>" + _table(["UE", "name", "relay", *columns], rows)


def plan_table(last: Epoch) -> str:
    lte = any(ue.cqi is not None for ue in last.ues)
    headings = ["UE", "name", "kind", "relay", "RBs", "UE power", "relay power"]
    timed = last.flows is not None
    headings += ["required", "planned"]
    headings += ["promised", "in this plan"] if timed else ["delivered", "outcome"]
    headings += ["CQI, hop 1/hop 2"] * lte
    met = "enough" if timed else "served"
    rows = [
        (not ue.served, _plan_cells(ue, met) + [cqis(ue, ", ", _LEAST_SHARE)] * lte)
        for ue in last.ues
    ]
    return _table(headings, rows)


def _plan_cells(ue: Ue, met: str) -> list[object]:
    def dbm(powers_w: list[float]) -> str:
        total_w = sum(power * share for power, share in zip(powers_w, ue.shares, strict=True))
        return f"{w_to_dbm(total_w):.1f}" if total_w else "–"

    second_w = ue.second_power_w if ue.mode == "direct" else None
    rbs = [
        str(rb) if share > 0.995 else f"{rb} ({share:.2f})"
        for rb, share in zip(ue.rbs, ue.shares, strict=True)
        if share >= _LEAST_SHARE
    ]
    shortfall = 1 - ue.delivered_bps / ue.requirement_bps if ue.requirement_bps else 0.0
    link = "its direct link" if ue.mode == "direct" else f"hop {weak_hop(ue)}"
    short = f"short by {100 * shortfall:.3g} % on {link}"
    return [
        ue.id,
        ue.name,
        ue.mode if ue.kind == "d2d" and ue.mode else ue.kind.upper(),
        ue.relay,
        ", ".join(rbs) or "–",
        dbm(ue.power_w) + (f" / {dbm(second_w)}" if second_w else ""),
        dbm(ue.relay_power_w),
        *map(kbps, (ue.requirement_bps, ue.planned_bps, ue.delivered_bps)),
        "absent" if not ue.present else met if ue.served else short if ue.rbs else "no RB",
    ]


def _table(headings: Sequence[str], rows: Iterable[tuple[bool, Sequence[object]]]) -> str:
    """Each row comes with whether it is bad news."""
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "\n".join(
        ('<tr class="bad">' if bad else "<tr>")
        + "".join(f"<td>{escape(str(cell))}</td>" for cell in cells)
        + "</tr>"
        for bad, cells in rows
    )
    return (
        '<p class="note narrow">The table scrolls sideways.</p>'
        f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>\n{body}\n</tbody></table></div>"
    )
