"""ns-2 movement files, as setdest, BonnMotion and SUMO's traceExporter write them.

    $node_(0) set X_ 150.0
    $ns_ at 2.5 "$node_(0) setdest 200.0 80.0 1.5"

At 2.5 s the node heads for (200, 80) at 1.5 m/s from wherever it then is, and stops on arriving. A
later order replaces the one under way. The lines are events for a scheduler, in any order.
"""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from cellcore.config.errors import InputError
from cellcore.config.rules import MAX_UES
from cellcore.config.settings import MAX_DURATION_S
from relaycell.inputs.error_context import PlacedError
from relaycell.inputs.mobility.recording import SAME_TIME_S, Recording, check_samples, start_of
from relaycell.inputs.notes import warn

_NODE = r"\$node_?\(([^)\s]{1,100})\)"
LOOKS_LIKE = re.compile(rf"^[ \t]*(\$ns_?[ \t]+at[ \t]|{_NODE}[ \t]+set)", re.MULTILINE | re.I)
_ORDER = re.compile(
    rf"""(?:\$ns_?\s+at\s+(\S+)\s+["{{]\s*)?\\?{_NODE}\s+"""
    r"""(?:setdest\s+(\S+)\s+(\S+)\s+(?:([-+.\de]+)\s+)??([^\s"};]+)"""
    r"""|set\s+([XYZ])_\s+([^\s"};]+))"""
    r"""\s*["}]?\s*(?:;\s*)?(?:\#.*)?""",
    re.IGNORECASE,
)
_MOVES = re.compile(r"setdest|set\s+[XY]_", re.IGNORECASE)
_JUMP_S = 0.001  # one step of the air
_NEVER_S = 1e300  # keeps a time of arrival finite

Sample = tuple[float, float, float]  # time, x, y


def read_ns2(lines: Iterable[str], label: str, recording: Recording, until_s: float) -> None:
    """A node is there from the start, and stays for `until_s` or until all have come to rest."""
    homes: dict[str, dict[str, float]] = defaultdict(dict)
    orders: dict[str, array[float]] = defaultdict(lambda: array("d"))  # time, x, y, speed, ...
    first_s, count, climbs = math.inf, 0, False
    for number, line in enumerate(lines, 1):
        try:
            found = _ORDER.fullmatch(line.strip())
            if found is None:
                if _MOVES.search(line) and not line.lstrip().startswith("#"):
                    raise InputError(f"{line.strip()!r:.70} is no order that moves a node")
                continue  # such as setdest's lines for $god_
            at, node, x, y, z, speed, axis, value = found.groups()
            home, axis = homes[node], (axis or "").upper()
            if len(homes) > MAX_UES:
                raise InputError(f"more nodes than the limit of {MAX_UES:,} UEs")
            if z is not None:
                climbs |= home.setdefault("Z", _number(z)) != _number(z)
            if axis and at is None:
                home[axis] = _number(value)
            elif axis != "Z":
                time_s = _not_negative("time", at or "0")
                first_s = min(first_s, time_s)
                if axis:  # a jump has no speed, and keeps the other coordinate
                    to = [_number(value) if axis == each else math.nan for each in "XY"]
                    orders[node].extend((time_s, *to, math.nan))
                else:
                    orders[node].extend(
                        (time_s, _number(x), _number(y), _not_negative("speed", speed))
                    )
                check_samples(count := count + 1)
        except InputError as error:
            raise PlacedError(f"line {number}", error) from None

    if climbs:
        warn(f"{label}: setdest's heights were ignored, and its speeds taken as along the ground")
    start_s = recording.begin_s = start_of(0.0, first_s) if count else 0.0
    last: dict[str, Sample] = {}
    for node in sorted(homes, key=lambda node: (len(node), node)):
        table = np.reshape(orders.pop(node, []), (-1, 4))
        rows = table[np.argsort(table[:, 0], kind="stable")].tolist()
        for sample in _way(node, homes[node], rows, start_s):
            recording.add(f"node-{node}", *sample)
            last[f"node-{node}"] = sample
    end_s = max([start_s + until_s, *(time_s for time_s, _, _ in last.values())])
    end_s = min(end_s, start_s + MAX_DURATION_S)
    for name, (time_s, x, y) in last.items():
        if time_s < end_s:
            recording.add(name, end_s, x, y)


def _way(
    node: str, home: dict[str, float], orders: list[list[float]], start_s: float
) -> Iterator[Sample]:
    for time_s, x, y, speed in orders:
        if time_s <= start_s and math.isnan(speed):
            home = home | ({"Y": y} if math.isnan(x) else {"X": x})
    if not home.keys() >= {"X", "Y"}:
        raise InputError(f"$node_({node}) has no place to start from: set its X_ and Y_")
    way: list[Sample] = [(start_s, home["X"], home["Y"])]
    for time_s, x, y, speed in orders:
        if math.isnan(speed):
            _jump(way, time_s, x, y)
            continue
        _, here_x, here_y = _halt(way, time_s)
        metres = math.hypot(x - here_x, y - here_y)
        if speed > 0 and metres > 0:
            takes_s = min(max(metres / speed, 2 * SAME_TIME_S), _NEVER_S)
            way.append((way[-1][0] + takes_s, x, y))
    return iter(way)


def _halt(way: list[Sample], time_s: float) -> Sample:
    """End the way at this time, wherever the node then is."""
    last_s, x, y = way[-1]
    if last_s > time_s and len(way) > 1:
        way.pop()
        from_s, from_x, from_y = way[-1]
        share = (time_s - from_s) / (last_s - from_s)
        x, y = from_x + share * (x - from_x), from_y + share * (y - from_y)
    if time_s >= way[-1][0] + 2 * SAME_TIME_S:
        way.append((time_s, x, y))
    return way[-1]


def _jump(way: list[Sample], time_s: float, x: float, y: float) -> None:
    """It takes the last step before its time, and ends any movement."""
    at_s, here_x, here_y = _halt(way, time_s)
    if len(way) > 1 and at_s - way[-2][0] > 2 * _JUMP_S:
        _halt(way, at_s - _JUMP_S)
    else:
        way.pop()
    way.append((at_s, here_x if math.isnan(x) else x, here_y if math.isnan(y) else y))


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r:.40} is not a number")
    return value


def _not_negative(what: str, text: str) -> float:
    if (value := _number(text)) < 0:
        raise InputError(f"the {what} {text:.40} is negative")
    return value
