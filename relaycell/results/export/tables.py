"""A run as tables of typed columns. They follow the result's model, and so gain what it gains."""

import json
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from math import nan
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellcore.config.errors import InputError
from cellcore.config.settings import Scenario
from cellcore.scoring.result import Epoch, Ue
from cellcore.traffic.delays import edge_ms

# Of bools, integers, floats with NaN for no value, or str objects.
Columns = dict[str, NDArray[Any]]

_OF_THE_UE = ("id", "name", "kind")
_PER_RB = ("power_w", "relay_power_w", "second_power_w", "cqi", "relay_cqi")
_TABLES = ("ues", "rbs", "rb_use", "epochs", "rounds", "relays", "messages", "events")


@dataclass(frozen=True)
class Export:
    tables: dict[str, Columns]  # only those that have rows
    settings: dict[str, Any]
    epochs: int

    def arrays(self) -> dict[str, Columns]:
        """The tables, with the UEs' figures as matrices [epoch, ue]."""
        ues = {key: rows.reshape(self.epochs, -1) for key, rows in self.tables["ues"].items()}
        del ues["epoch"]
        return self.tables | {"ues": ues | {key: ues[key][0] for key in _OF_THE_UE}}


class _Table:
    """Takes eight bytes a cell, as a long run has millions of them."""

    def __init__(self) -> None:
        self._columns: dict[str, array[float] | list[str]] = {}
        self._types: dict[str, set[type]] = {}
        self._texts: dict[str, str] = {}
        self.rows = 0

    def add(self, row: Mapping[str, Any]) -> None:
        for key, value in _flat(row):
            if key not in self._columns:
                self._columns[key], self._types[key] = array("d"), set()
            is_first_text = isinstance(value, str) and self._types[key] <= {NoneType}
            if is_first_text and len(self._columns[key]) <= self.rows:
                self._columns[key] = []
            column = self._padded(key)
            if len(column) > self.rows:
                continue  # a later version's key that flattens to the name of another
            self._types[key].add(type(value))
            if isinstance(column, list):
                text = "" if value is None else str(value)
                column.append(self._texts.setdefault(text, text))
            else:
                column.append(nan if isinstance(value, str | None) else value)
        self.rows += 1

    def columns(self) -> Columns:
        return {key: self._typed(key) for key in self._columns}

    def _padded(self, key: str) -> "array[float] | list[str]":
        column = self._columns[key]
        if missing := self.rows - len(column):
            if isinstance(column, list):
                column.extend([""] * missing)
            else:
                column.extend([nan] * missing)
        return column

    def _typed(self, key: str) -> NDArray[Any]:
        column = self._padded(key)
        if isinstance(column, list):
            return np.array(column, dtype=object)
        values = np.asarray(column)
        if self._types[key] in ({bool}, {int}) and not np.isnan(values).any():
            return values.astype(bool if bool in self._types[key] else np.int64)
        return values


def _flat(row: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys are joined by underscores. Lists have tables of their own."""
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}_")
        elif not isinstance(value, list):
            yield prefix + key, value


def export_of(scenario: Scenario, epochs: Iterable[Epoch]) -> Export:
    tables = {name: _Table() for name in ("flows", *_TABLES, "delays")}
    packets: Counter[tuple[int, int]] = Counter()  # by UE and bin
    stored_keys: set[str] = set()
    last = None
    for epoch in epochs:
        if last is not None and len(epoch.ues) != len(last.ues):
            raise InputError(f"epoch {epoch.epoch} has other UEs than the one before it")
        last = epoch
        for name, row in _rows(epoch):
            tables[name].add({"epoch": epoch.epoch} | row)
        for ue in epoch.ues:
            stored_keys |= ue.model_fields_set
            for bin_, count in zip(ue.delay_bins, ue.delay_counts, strict=True):
                packets[ue.id, bin_] += count
    if last is not None and last.flows is not None:
        for ue, flow in zip(last.ues, last.flows, strict=True):
            tables["flows"].add({"id": flow.id, "name": ue.name} | flow.stored())
    for (ue_id, bin_), count in sorted(packets.items()):
        edges = {"from_ms": edge_ms(bin_), "to_ms": edge_ms(bin_ + 1)}
        tables["delays"].add({"ue": ue_id, **edges, "packets": count})

    columns = {name: table.columns() for name, table in tables.items() if table.rows}
    for key in Ue.model_fields.keys() - stored_keys:  # such as the traffic of a snapshot run
        columns["ues"].pop(key, None)
    settings = {  # a table goes as text, as the names in it may be none that MATLAB allows
        key: json.dumps(value, ensure_ascii=False) if isinstance(value, dict) else value
        for key, value in scenario.spelled_out().items()
    }
    return Export(columns, settings, tables["epochs"].rows)


def _rows(epoch: Epoch) -> Iterator[tuple[str, dict[str, Any]]]:
    whole = epoch.model_dump(exclude_unset=True, exclude={"ues", "flows", "messages", "format"})
    whole["audit"]["broken"] = " ".join(epoch.audit.broken)
    yield "epochs", whole.pop("summary") | whole
    for table, key in (("rounds", "history"), ("relays", "relays"), ("events", "events")):
        yield from ((table, row) for row in whole[key])
    for relay in epoch.relays:
        for rb, use in enumerate(relay.rb_use or (), 1):
            yield "rb_use", {"relay": relay.id, "rb": rb, "share": use}
    for kind, traffic in epoch.messages.items():
        yield "messages", {"type": kind} | traffic.stored()
    for ue in epoch.ues:
        lists = {key: values for key in _PER_RB if (values := getattr(ue, key)) is not None}
        if any(len(values) != len(ue.rbs) for values in lists.values()):
            raise InputError(f"epoch {epoch.epoch} is damaged: UE {ue.id}'s lists differ in length")
        single = {key: value for key, value in ue if key not in (*_PER_RB, "share")}
        yield "ues", single | {"rb_count": len(ue.rbs)}
        for at, (rb, share) in enumerate(zip(ue.rbs, ue.shares, strict=True)):
            held = {"ue": ue.id, "relay": ue.relay, "rb": rb, "share": share}
            yield "rbs", held | {key: values[at] for key, values in lists.items()}
