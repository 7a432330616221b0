"""ues.csv: the UEs of one epoch, for a spreadsheet."""

import csv
import io
import math
from typing import Any

from cellcore.scoring.result import Epoch
from relaycell.phrases import has_modes
from relaycell.results.flows import Flows

_SINGLE = (
    "id",
    "name",
    "kind",
    "relay",
    "present",
    "served",
    "requirement_bps",
    "planned_bps",
    "delivered_bps",
)
_PER_RB = ("rbs", "power_w", "relay_power_w", "share")
_CQIS = ("cqi", "relay_cqi")
_FLOWS = (
    *("offered_bps", "carried_bps", "offered_bits", "carried_bits", "dropped_bits", "queued_bits"),
    *("delay_mean_ms", "delay_p95_ms", "handovers", "on_time_share"),
    *("ue_energy_j", "relay_energy_j"),
)
_BLOCKS = ("blocks", "block_errors", "retransmissions")
# The last four are the full-width forms, which East Asian spreadsheets also act on.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def ues_csv(result: Epoch) -> bytes:
    """One row for each UE. The byte-order mark is what makes Excel read the file as UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    per_rb = _PER_RB + _CQIS * any(ue.cqi is not None for ue in result.ues)
    flows = _flows(result)
    modes = _modes(result)
    writer.writerow([*_SINGLE, *per_rb, *flows, *modes])
    for index, ue in enumerate(result.ues):
        row: dict[str, Any] = dict(ue) | {"name": as_text(ue.name), "share": ue.shares}
        lists = [_spaced(row[key]) for key in per_rb]
        further = [column[index] for column in (flows | modes).values()]
        writer.writerow([row[key] for key in _SINGLE] + lists + further)
    return text.getvalue().encode("utf-8-sig")


def _flows(result: Epoch) -> dict[str, list[float | None]]:
    """The further columns of a timed run."""
    if result.flows is None:
        return {}
    flows = Flows.of(result)
    columns = {
        key: [None if math.isnan(value) else value for value in getattr(flows, key).tolist()]
        for key in _FLOWS
    }
    if result.flows[0].blocks is not None:
        columns |= {key: [getattr(flow, key) for flow in result.flows] for key in _BLOCKS}
    return columns


def _modes(result: Epoch) -> dict[str, list[Any]]:
    """The last columns, where pairs may go direct."""
    columns: dict[str, list[Any]] = {}
    if has_modes(result):
        columns["mode"] = [ue.mode for ue in result.ues]
        if any(ue.second_power_w is not None for ue in result.ues):
            columns["second_power_w"] = [_spaced(ue.second_power_w) for ue in result.ues]
        for key in ("switches", "discovered_ms") if result.flows else ():
            columns[key] = [getattr(flow, key) for flow in result.flows or ()]
    return columns


def _spaced(values: list[float] | None) -> str:
    """Spaces, as a spreadsheet would take "4,9" for a number and "4-9" for a date."""
    return " ".join(map(repr, values or ()))


def as_text(name: str) -> str:
    """A spreadsheet that splits on semicolons starts a new cell after each one in a name."""
    parts = " ".join(name.split()).split(";")
    return ";".join(
        "'" + part if part.lstrip(' "').startswith(_FORMULA_STARTS) else part for part in parts
    )
