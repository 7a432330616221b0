"""A sweep's axes: the settings that it varies, those that move together, and its baseline."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

from cellcore.config.errors import InputError
from cellcore.config.options import OPTION_TABLES
from cellcore.config.settings import Scenario
from relaycell.studies.cell_files import CellFiles
from relaycell.studies.design import Point, Row, label_text

MAX_POINTS = 10_000
UNSET = "unset"  # TOML has no word for None

Axis = list[Row]  # its steps; each gives the same settings


def axes_of(values: Mapping[str, Any], together: Any, allocators: Iterable[Any]) -> list[Axis]:
    """In the order given, but for the allocator, which comes last. `allocators` are added to it."""
    lists = {key: _listed(key, given) for key, given in _dotted(values).items()}
    if not lists:
        raise InputError("the sweep varies no setting")
    if "seed" in lists:
        raise InputError("seed cannot be swept: draw i uses the scenario's seed + i")
    lists["allocator"] = lists.pop("allocator", [None])
    groups = _groups(together, lists)
    axes = []
    for keys in dict.fromkeys(groups.get(key, (key,)) for key in lists):
        if len({len(lists[key]) for key in keys}) > 1:
            counts = " and ".join(f"{key} has {len(lists[key])}" for key in keys)
            raise InputError(f"settings that move together need as many values, but {counts}")
        columns = zip(*(lists[key] for key in keys), strict=True)
        steps = [dict(zip(keys, one, strict=True)) for one in columns]
        if "allocator" in keys:
            steps += [step | {"allocator": name} for name in allocators for step in steps]
        axes.append([step for number, step in enumerate(steps) if step not in steps[:number]])
    if (count := math.prod(map(len, axes))) > MAX_POINTS:
        raise InputError(f"the sweep has {count:,} points; the limit is {MAX_POINTS:,}")
    return axes


def points_on(axes: list[Axis], base: Scenario, files: CellFiles, baseline: Any) -> list[Point]:
    """Every combination of steps. An allocator of None is the one that the scenario comes to."""

    def point(steps: Iterable[Row]) -> Point:
        labels = {key: value for step in steps for key, value in step.items()}
        given = {k: v for k, v in labels.items() if k != "allocator" or v is not None}
        scenario = base.changed(**given)
        return Point(labels | {"allocator": scenario.allocator}, scenario, files)

    chosen = {} if baseline is None else _baseline(baseline, axes, point(a[0] for a in axes))
    points: dict[str, Point] = {}
    for steps in product(*axes):
        own = point(steps)
        other = point(chosen.get(n, s) for n, s in enumerate(steps)).labels if chosen else None
        points.setdefault(repr(own.labels), Point(own.labels, own.scenario, files, other))
    return list(points.values())


def written(axes: list[Axis]) -> Row:
    """As the table [sweep] of a file."""
    lists = {key: [step[key] for step in axis] for axis in axes for key in axis[0]}
    return {key: values for key, values in lists.items() if (key, values) != ("allocator", [None])}


def step_named(given: Mapping[str, Any], points: list[Point]) -> Row:
    """Some swept settings, with one of its values for each."""
    wanted = {key: _plain(key, value) for key, value in _dotted(given).items()}
    if not any(wanted.items() <= point.labels.items() for point in points):
        raise InputError(f"the sweep has no point with {label_text(wanted):.80}")
    return wanted


def _baseline(given: Any, axes: list[Axis], first: Point) -> dict[int, Row]:
    """The baseline's step on each axis that it names. A bare value names its axis by itself."""

    def value(step: Row, key: str) -> Any:
        return first.labels[key] if key == "allocator" and step[key] is None else step[key]

    if isinstance(given, Mapping):
        wanted = {key: _plain(key, one) for key, one in _dotted(given).items()}
    else:
        found = {k for a in axes for s in a for k in s if value(s, k) == _plain(k, given)}
        if len(found) != 1:
            raise InputError(
                f"baseline = {given!r:.60} is a value of {' and '.join(sorted(found)) or 'no axis'}"
                '; name a swept setting and its value, as in {allocator = "stable-matching"}'
            )
        wanted = {key: _plain(key, given) for key in found}
    if unknown := wanted.keys() - first.labels.keys():
        raise InputError(f"the baseline names {min(unknown)!r:.60}, which is not swept")
    chosen = {}
    for number, axis in enumerate(axes):
        if named := {key: wanted[key] for key in axis[0] if key in wanted}:
            steps = [step for step in axis if all(value(step, k) == v for k, v in named.items())]
            if not steps or any(len({repr(value(s, k)) for s in steps}) > 1 for k in axis[0]):
                count = "several" if steps else "none"
                raise InputError(f"the baseline {label_text(named):.80} fits {count} of the values")
            chosen[number] = steps[0]
    return chosen


def _groups(together: Any, lists: Row) -> dict[str, tuple[str, ...]]:
    """For each setting that moves with others, all of them, in the sweep's order."""
    groups = together or []
    if isinstance(groups, list | tuple) and all(isinstance(key, str) for key in groups):
        groups = [groups]
    if not isinstance(groups, list | tuple) or not all(isinstance(g, list | tuple) for g in groups):
        raise InputError('together lists swept settings, as in ["rbs", "cues_per_relay"]')
    found: dict[str, tuple[str, ...]] = {}
    for group in groups:
        for key in group:
            if not isinstance(key, str) or key not in lists:
                raise InputError(f"together names {key!r:.60}, which is not swept")
            if key in found:
                raise InputError(f"together names {key} twice")
            found[key] = tuple(name for name in lists if name in group)
    return found


def _dotted(values: Mapping[str, Any]) -> Row:
    """TOML reads allocator_options.beta as a table within a table."""
    flat: Row = {}
    for key, given in values.items():
        if key in OPTION_TABLES and isinstance(given, Mapping):
            flat |= {f"{key}.{name}": inner for name, inner in given.items()}
        else:
            flat[key] = given
    return flat


def _listed(key: str, given: Any) -> list[Any]:
    """A single value stands for a list of one."""
    many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    listed: list[Any] = []
    for value in given if many else [given]:
        listed.append(_plain(key, value))
        if len(listed) > MAX_POINTS:
            raise InputError(f"{key!r:.60} has more values than the limit of {MAX_POINTS:,}")
    if not listed:
        raise InputError(f"{key!r:.60} has no values")
    return listed


def _plain(key: str, value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain("", item) for item in value]
    if isinstance(value, Mapping):
        return {name: _plain("", item) for name, item in value.items()}
    if hasattr(value, "__fspath__"):
        return str(value)
    if key == "scheduler" and value in (None, UNSET):
        return "none"
    return None if key in Scenario.model_fields and value == UNSET else value
