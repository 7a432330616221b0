"""A sweep's figure and table, as its user has laid them out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from cellcore.config.errors import CellError, InputError
from relaycell.studies.axes import Axis, step_named
from relaycell.studies.design import (
    DIFFERENCE,
    FIGURE,
    Panel,
    Point,
    Row,
    Sheet,
    Wording,
    plain_key,
)
from relaycell.studies.per_ue import KINDS, SNAPSHOT_COLUMNS, TIMED_COLUMNS
from relaycell.studies.points import mark
from relaycell.studies.sheets import interval_text

MAX_PANELS = 24
_NAMES = {
    "planned_bps": "Planned rate per UE",
    "delivered_bps": "Delivered rate per UE",
    "d2d_delivered_bps": "Delivered rate per pair",
    "cue_delivered_bps": "Delivered rate per CUE",
    "served_share": "UEs served",
    "p5_bps": "5th percentile of the rates",
    "jain_index": "Jain's index",
    "rounds": "Rounds",
    "rbs_held": "RBs held",
    "power_w": "UE power (W)",
    "offered_bps": "Offered rate per UE",
    "carried_bps": "Carried rate per UE",
    "carried_share": "Offered bits carried",
    "dropped_share": "Offered bits dropped",
    "delay_mean_ms": "Mean delay",
    "delay_p95_ms": "95th percentile of delay",
    "decision_ms": "Time to decide",
    "fairness_jain_index": "Jain's index of carried over offered",
    "rb_use_share": "RBs in use",
    "on_time_share": "Packets on time",
    "satisfied_share": "UEs satisfied",
    "direct_share": "Pairs direct",
}
_UNITS = {"_bps": ("kbit/s", 1e-3), "_share": ("%", 100.0), "_ms": ("ms", 1.0)}
_USUAL = ("delivered_bps", "d2d_delivered_bps", "served_share")
_USUAL_TIMED = ("carried_share", "delay_mean_ms", "decision_ms")


class PanelChoice(BaseModel):
    """One of a sweep file's [[panels]]."""

    model_config = ConfigDict(extra="forbid", strict=True)

    y: str | None = None
    cdf: str | None = None
    x: str | None = None
    where: dict[str, Any] = {}
    ues: Literal["cue", "d2d"] | None = None
    label: str | None = None
    title: str = ""
    scale: float | None = Field(None, gt=0, allow_inf_nan=False)
    log: bool = False


def wording_of(labels: Any) -> Wording:
    def flat(table: Any, before: str) -> Iterator[tuple[str, str]]:
        if not isinstance(table, Mapping):
            raise InputError('labels gives a text for each name, as in {rbs = "Resource blocks"}')
        for key, text in table.items():
            if isinstance(text, str):
                yield plain_key(f"{before}{key}"), text
            else:
                yield from flat(text, f"{before}{key}.")

    return Wording(dict(flat(labels or {}, "")))


def panels_of(
    given: Any, axes: list[Axis], points: list[Point], timed: bool, wording: Wording
) -> list[Panel]:
    """Without a choice, three usual columns, and below them their differences from a baseline."""
    if given is None:
        usual = _USUAL_TIMED if timed else _USUAL
        given = [{"y": name, "log": name.endswith("_ms")} for name in usual]
        given += [{"y": name + DIFFERENCE} for name in usual if points[0].baseline]
    if not isinstance(given, list | tuple) or not 0 < len(given) <= MAX_PANELS:
        raise InputError(f"panels is a list of 1 to {MAX_PANELS} tables, each below [[panels]]")
    panels = []
    for number, table in enumerate(given, 1):
        try:
            panels.append(_panel(_choice(table), axes, points, timed, wording))
        except InputError as error:
            raise InputError(f"panel {number}: {error}") from None
    return panels


def check_columns(panels: Sequence[Panel], rows: list[Row], failures: str) -> None:
    """Only the runs tell which figures a plug-in gives, and one that fails gives none."""
    known = [name for name in rows[0] if name not in ("draw", "seed", "failure", "per_ue")]
    for panel in panels if any(not row["failure"] for row in rows) else ():
        for column in panel.curves if panel.kind != "cdf" else ():
            if column not in known or column in (panel.x, *panel.series):
                if failures and column.startswith(FIGURE):
                    raise CellError(f"no run gave {column:.60}. {failures}")
                names = ", ".join(name for name in known if not name.endswith(DIFFERENCE))
                raise InputError(
                    f"a panel shows {column!r:.60}, which is not measured in all these runs; they "
                    f"are kept, and have {names}. If they are from an earlier version, use --again"
                )


def sweep_sheet(
    panels: Sequence[Panel], axes: list[Axis], baseline: str, wording: Wording, summary: list[Row]
) -> Sheet:
    """A line for each point, and a column for each panel. A CDF gives the mean of its column."""
    keys = [key for axis in axes if len(axis) > 1 for key in axis[0]] or ["allocator"]
    columns = {}
    for panel in panels:
        (name,) = panel.curves
        if panel.kind == "cdf" and (kind := panel.where[0].get("kind")):
            columns[f"{kind}_{name}"] = f"{panel.y_label}, {KINDS[kind]}", panel.scale
        elif name in summary[0]:
            columns.setdefault(name, (panel.y_label, panel.scale))
    lines = [[wording.value(key, line[key]) for key in keys] for line in summary]
    for cells, line in zip(lines, summary, strict=True):
        cells[-1] += mark(line)
    for name, (_, scale) in columns.items():
        largest = max(abs(line.get(name) or 0) * scale for line in summary)
        decimals = max(0, 2 - int(f"{largest:e}".partition("e")[2])) if largest else 0
        decimals = max(decimals, int(scale == 100))
        for cells, line in zip(lines, summary, strict=True):
            cells.append(interval_text(line, name, scale, decimals))
    caption = f"Δ is the difference from {baseline}, paired on the draws. " * bool(baseline)
    caption += "† broke a limit in some draws." * any(map(mark, summary))
    head = [*map(wording.setting, keys), *(heading for heading, _ in columns.values())]
    return Sheet(head, lines, caption.strip())


def _choice(table: Any) -> PanelChoice:
    if not isinstance(table, Mapping):
        raise InputError('give a table, as in {y = "delivered_bps"}')
    try:
        choice = PanelChoice.model_validate(dict(table))
    except ValidationError as error:
        fault = error.errors()[0]
        if fault["type"] == "extra_forbidden":
            fault["msg"] = f"unknown; a panel has {', '.join(PanelChoice.model_fields)}"
        reason = fault["msg"].replace("Input should", "it must")
        raise InputError(f"{fault['loc'][0]!s:.60}: {reason}") from None
    if (choice.y is None) == (choice.cdf is None):
        raise InputError("give a column either as y or as cdf")
    return choice


def _panel(
    choice: PanelChoice, axes: list[Axis], points: list[Point], timed: bool, wording: Wording
) -> Panel:
    column = choice.y or choice.cdf or ""
    of_ues = TIMED_COLUMNS if timed else SNAPSHOT_COLUMNS
    if (choice.cdf or choice.ues) and (choice.cdf or column.removesuffix(DIFFERENCE)) not in of_ues:
        raise InputError(f"a UE has no {column!r:.60}; it has {', '.join(of_ues)}")
    if column.endswith(DIFFERENCE) and not points[0].baseline:
        raise InputError(f"{column:.60} needs a baseline")
    if column.endswith(DIFFERENCE) and choice.log:
        raise InputError("a difference may be negative, so it has no log scale")
    if choice.y and choice.ues:
        column = f"{choice.ues}_{column}"
    label, scale = _label(column, choice.scale, wording)
    label = label if choice.label is None else choice.label
    where = step_named(choice.where, points)
    left = [
        [step for step in axis if all(where[key] == step[key] for key in step.keys() & where)]
        for axis in axes
    ]
    varied = [axis for axis in left if len(axis) > 1]
    if choice.cdf:
        return Panel(
            column,
            {column: ""},
            label,
            tuple(key for axis in varied for key in axis[0]),
            scale,
            [where | ({"kind": choice.ues} if choice.ues else {})],
            choice.title,
            "cdf",
            choice.log,
        )
    x = choice.x or _x_of(varied)
    if not any(x in axis[0] for axis in axes):
        raise InputError(f"x = {x!r:.60} is not swept")
    keys = [(key, _follows(key, x, axis)) for axis in varied for key in axis[0] if key != x]
    return Panel(
        x,
        {column: ""},
        label,
        tuple(key for key, follows in keys if not follows),
        scale,
        [where],
        choice.title,
        log=choice.log,
        moving_with_x=tuple(key for key, follows in keys if follows),
    )


def _x_of(varied: list[Axis]) -> str:
    """The first setting whose values are numbers. Words, such as schedulers' names, make curves."""
    keys = [(key, axis) for axis in varied for key in axis[0]]
    numbers = [key for key, axis in keys if all(type(s[key]) in (int, float) for s in axis)]
    return [*numbers, *(key for key, _ in keys), "allocator"][0]


def _follows(key: str, x: str, axis: Axis) -> bool:
    """Whether x alone decides this setting's value, so that it needs no curves of its own."""
    if x not in axis[0]:
        return False
    return len({repr([step[x], step[key]]) for step in axis}) == len({repr(s[x]) for s in axis})


def _label(column: str, scale: float | None, wording: Wording) -> tuple[str, float]:
    """With its unit, unless the user has chosen a scale or the words."""
    name = column.removesuffix(DIFFERENCE)
    ending = next((end for end in _UNITS if name.endswith(end)), "")
    unit, usual = _UNITS.get("" if name.startswith(FIGURE) else ending, ("", 1.0))
    kind, _, rest = name.partition("_")
    text = _NAMES.get(name, name.removeprefix(FIGURE))
    if name not in _NAMES and kind in KINDS:
        text = f"{_NAMES.get(rest, rest)}, {KINDS[kind]}"
    if scale not in (None, usual):
        text = f"{name} × {scale:g}"
    elif unit:
        text += f" ({'% points' if unit == '%' and name != column else unit})"
    text = "Δ " * (name != column) + wording.word(name, text)
    return wording.word(column, text), scale or usual
