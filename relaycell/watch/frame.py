"""One epoch as the page shows it: its figures, its map, its RBs and its UEs."""

from typing import Any

import numpy as np

from cellcore.channel.gains import Positions
from cellcore.scoring.result import Epoch, Ue
from relaycell.phrases import (
    UNKNOWN,
    air_time,
    bound,
    direct_pairs,
    kbps,
    lateness,
    milliseconds,
    mode_columns,
    percent,
    with_true_interference,
)
from relaycell.results.flows import Totals, rates_between, ratio, satisfied
from relaycell.results.places import has_rbs, on_the_map, places
from relaycell.results.totals import rb_use
from relaycell.watch.history import Sample, plain


def frame(epoch: Epoch, before: Sample | None, positions: Positions | None) -> dict[str, Any]:
    now, where = Sample.of(epoch), places(epoch, positions)
    lasts_ms, use = (epoch.end_ms or 0) - (epoch.start_ms or 0), rb_use(epoch)
    if flows := now.flows:
        offered, carried = rates_between(before.flows if before else None, flows)
        totals = Totals.of(flows)
        columns = {
            "offered kbit/s": offered / 1000,
            "carried kbit/s": carried / 1000,
            "queued kB": flows.queued_bits / 8000,
            "delay ms": ratio(now.delay_sum_ms, now.packets),
        }
        figures = {
            "air time": air_time(epoch.end_ms or 0),
            "carried so far": percent(totals.carried_share, 1),
            "dropped so far": percent(totals.dropped_share, 1),
            "mean delay so far": milliseconds(totals.delay_mean_ms),
            "handovers": f"{totals.handovers:,}",
        }
        if epoch.scheduler:
            granted = [ue.granted_rbs or 0 for ue in epoch.ues]
            columns["mean RBs"] = ratio(granted, lasts_ms)
        if any(ue.on_time_packets is not None for ue in epoch.ues):
            columns["on time so far, %"] = 100 * flows.on_time_share
            figures["on time so far"] = percent(totals.on_time_share, 1)
            figures["UEs satisfied"] = satisfied(flows) or UNKNOWN
        audit = f"This epoch's plan {'kept the limits' if epoch.audit.clean else 'broke a limit'}"
        note = with_true_interference(audit, epoch.audit.clean, epoch.above_limit_share or {})
    else:
        columns = {
            "required kbit/s": now.requirement_bps / 1000,
            "delivered kbit/s": now.delivered_bps / 1000,
        }
        figures = {
            "epoch": f"{epoch.epoch:,}",
            "UEs served": f"{now.served.sum():,} of {len(epoch.ues):,}",
            "delivered per UE": f"{kbps(epoch.summary.delivered_bps)} kbit/s",
            "rounds" if epoch.converged else "rounds, not converged": f"{epoch.rounds:,}",
            "limits": "kept" if epoch.audit.clean else "broken",
        }
        note = bound(epoch) and f"Proven bound: {bound(epoch)}"
    if texts := mode_columns(epoch):
        pairs = sum(ue.kind == "d2d" for ue in epoch.ues)
        figures["pairs direct"] = f"{direct_pairs(epoch):,} of {pairs:,}"
    earlier = before.flows if before else None
    handed_over = flows.handovers > earlier.handovers if flows and earlier else None
    mapped = on_the_map(epoch, positions)
    values, tx, rx = map(plain, (np.column_stack([*columns.values()]), *where[1:]))
    return {
        "epoch": epoch.epoch,
        "at": now.at,
        "lasts_ms": lasts_ms,
        "rb_use": None if use is None else plain(use),
        "figures": figures,
        "note": note,
        "warning": lateness(epoch),
        "columns": [*columns, *texts],
        "modes": bool(texts),
        "relays": [
            {"id": relay.id, "xy": xy, "lost": not relay.present}
            for relay, xy in zip(epoch.relays, plain(where.relay_xy_m), strict=True)
        ],
        "ues": [
            {
                "id": ue.id,
                "name": ue.name,
                "relay": ue.relay,
                "xy": tx[index],
                "rx": rx[index] if ue.kind == "d2d" else None,
                "direct": ue.mode == "direct",
                "linked": has_rbs(ue),
                "rbs": [] if epoch.scheduler else _held(ue),
                "present": ue.present,
                "lost": bool(mapped[index]) and not ue.present,
                "short": ue.present and (ue.dropped_bits > 0 if flows else not ue.served),
                "handed_over": handed_over is not None and bool(handed_over[index]),
                "values": values[index] + [column[index] for column in texts.values()],
            }
            for index, ue in enumerate(epoch.ues)
        ],
    }


def _held(ue: Ue) -> list[tuple[int, float]]:
    return [pair for pair in zip(ue.rbs, ue.shares, strict=True) if pair[1] > 1e-3]
