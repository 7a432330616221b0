"""A result as text for the terminal."""

import sys
from collections.abc import Mapping
from operator import mul

from rich import box
from rich.console import Console
from rich.table import Table

from cellcore.config.arrays import Floats
from cellcore.config.units import w_to_dbm
from cellcore.host.command import say
from cellcore.scoring.result import Epoch
from relaycell.phrases import (
    air_time,
    bound,
    cqis,
    decimal,
    ending,
    energy,
    fairness,
    kbps,
    lateness,
    milliseconds,
    mode_columns,
    modes,
    percent,
    scheme,
    with_true_interference,
)
from relaycell.results.flows import Flows, Totals, carried_fairness, satisfied, timeliness

_MOST_RBS_LISTED = 16


def epoch_line(result: Epoch) -> str:
    return _plan_line(result) if result.flows is None else _carried_line(result)


def _carried_line(result: Epoch) -> str:
    """Since the start of the run."""
    totals, span = Totals.of(Flows.of(result)), f"{air_time(result.end_ms or 0)} of air time"
    if not totals.offered_bps:
        return f"{span}: nothing offered"
    return (
        f"{span}: carried {kbps(totals.carried_bps)} of {kbps(totals.offered_bps)} kbit/s "
        f"({percent(totals.carried_share, 1)}), dropped {percent(totals.dropped_share, 1)}, "
        f"mean delay {milliseconds(totals.delay_mean_ms)}"
    )


def _plan_line(result: Epoch) -> str:
    served = sum(ue.served for ue in result.ues)
    return (
        f"epoch {result.epoch}: {ending(result)}, "
        f"{served} of {len(result.ues)} UEs served, "
        f"{kbps(result.summary.delivered_bps)} kbit/s delivered per UE"
    )


def print_result(
    result: Epoch,
    last_lines: list[str],
    above_limit_share: Mapping[str, float] | None = None,
    rb_use: Floats | None = None,
) -> None:
    """The two shares are of the whole run. Markup is off, so that users' names stay text."""
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    width = None if sys.stdout.isatty() else 200
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as table:
        console.print(_plan_table(result) if result.flows is None else _flows_table(result))
        if result.flows is not None and modes(result):
            console.print(_pairs_table(result))
    lines = [line.rstrip() for line in table.get().splitlines()]
    lines += [f"{scheme(result)}, {epoch_line(result)}"]
    lines += [f"modes: {modes(result)}"] * bool(modes(result))
    if result.flows is None:
        notes = {"delivered": fairness(result), "bound": bound(result), "energy": energy(result)}
        lines += [f"{name}: {text}" for name, text in notes.items() if text]
        lines += [_audit(result), _messages(result)]
    else:
        flows = Flows.of(result)
        notes = {
            "on time": timeliness(flows),
            "fairness": carried_fairness(flows),
            "energy": energy(result),
        }
        lines += [f"{name}: {text}" for name, text in notes.items() if text]
        lines += [] if rb_use is None else _rb_lines(rb_use)
        audit = f"last plan's {_audit(result)} on the channel that it was made for"
        lines.append(with_true_interference(audit, result.audit.clean, above_limit_share or {}))
    print(*lines, *last_lines, sep="\n", flush=True)
    if late := lateness(result):
        say(f"relaycell: warning: {late}")


def _rb_lines(use: Floats) -> list[str]:
    lines = [f"RBs were in use for {percent(use.mean())} of the time; by relay and RB, in %:"]
    for relay, shares in enumerate(100 * use, 1):
        each = "".join(f"{share:4.0f}" for share in shares)
        if len(shares) > _MOST_RBS_LISTED:
            each = f" from {shares.min():.0f} to {shares.max():.0f}, mean {shares.mean():.0f}"
        lines.append(f"  relay {relay:<2}{each}")
    return lines


def _new_table() -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("UE", overflow="fold", max_width=40)
    table.add_column("kind")
    table.add_column("relay", justify="right")
    return table


def _flows_table(result: Epoch) -> Table:
    flows, table = Flows.of(result), _new_table()
    table.collapse_padding = True  # to fit 80 columns
    columns = {
        "offered\nkbit/s": map(kbps, flows.offered_bps),
        "carried\nkbit/s": map(kbps, flows.carried_bps),
        "dropped": (percent(share, 1) for share in flows.dropped_share),
        "delay\nms": map(decimal, flows.delay_mean_ms),
        "95th\nms": map(decimal, flows.delay_p95_ms),
        "hand-\novers": map(str, flows.handovers),
    }
    if satisfied(flows):
        columns["on\ntime"] = (percent(share, 1) for share in flows.on_time_share)
    for title in columns:
        table.add_column(title, justify="right", no_wrap=True)
    for ue, dropped, *cells in zip(result.ues, flows.dropped_bits, *columns.values(), strict=True):
        relay = str(ue.relay) if ue.present else "-"
        table.add_row(ue.name, ue.kind, relay, *cells, style="yellow" if dropped else None)
    return table


def _pairs_table(result: Epoch) -> Table:
    """Apart from the flows, which fill 80 columns."""
    table, columns = Table(box=box.SIMPLE_HEAD, pad_edge=False), mode_columns(result)
    table.add_column("pair", overflow="fold", max_width=40)
    for title in columns:
        table.add_column(title, justify="left" if title == "mode" else "right")
    for ue, *cells in zip(result.ues, *columns.values(), strict=True):
        if ue.kind == "d2d":
            table.add_row(ue.name, *cells)
    return table


def _plan_table(result: Epoch) -> Table:
    table, lte = _new_table(), any(ue.cqi is not None for ue in result.ues)
    for title in ("RBs", *["CQI\nhop 1/2"] * lte):
        table.add_column(title, overflow="fold", max_width=40)
    for title in ("power\ndBm", "planned\nkbit/s", "delivered\nkbit/s"):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("served", no_wrap=True)
    for ue in result.ues:
        halves = [ue.power_w, *[ue.second_power_w or []] * (ue.mode == "direct")]
        sent_w = [sum(map(mul, ue.shares, half)) for half in halves if half]
        table.add_row(
            ue.name,
            ue.mode if ue.kind == "d2d" and ue.mode else ue.kind,
            str(ue.relay),
            " ".join(map(str, ue.rbs)) or "-",
            *[cqis(ue, " ")] * lte,
            "/".join(f"{w_to_dbm(each):.1f}" if each > 0 else "-" for each in sent_w) or "-",
            f"{ue.planned_bps / 1000:.1f}",
            f"{ue.delivered_bps / 1000:.1f}",
            "lost" if not ue.present else "yes" if ue.served else "no",
            style=None if ue.served else "yellow",
        )
    return table


def _audit(result: Epoch) -> str:
    audit = result.audit
    if audit.clean:
        return "audit: clean, all five limits kept"
    broken = [f"{name} ({audit.limit_use[name]:.4g} times the limit)" for name in audit.broken]
    return f"audit: FAILED on {', '.join(broken)}"


def _messages(result: Epoch) -> str:
    tallies = result.messages
    kinds = ", ".join(f"{kind} {tally.count:,}" for kind, tally in tallies.items())
    count, size = sum(t.count for t in tallies.values()), sum(t.bytes for t in tallies.values())
    return f"messages: {count:,} in {size:,} bytes" + f" ({kinds})" * bool(kinds)
