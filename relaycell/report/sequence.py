"""trace.jsonl as a message sequence that a person can read."""

import difflib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BaseModel, Field, FiniteFloat

from cellcore.config.errors import InputError
from relaycell.phrases import counted
from relaycell.results.saved import check_folder, checked, json_lines

Word = Annotated[str, Field(max_length=255, pattern=r"^[^\x00-\x1f\x7f]*$")]


class _Stored(BaseModel):
    time_s: FiniteFloat
    sender: Word
    receiver: Word
    type: Word
    epoch: int
    round: int
    attempt: int
    bytes: int
    fate: Word
    air_ms: FiniteFloat | None = None


class _Line(NamedTuple):
    time_s: float
    air_ms: float | None
    size: int
    text: str


def sequence(folder: Path, wanted: Mapping[str, Collection[str | range]]) -> Iterator[str]:
    """The lines to print. A message must match one value of each filter that has any.

    The filters are node (the sender or the receiver), type, epoch and round.
    """
    check_folder(folder)
    path = folder / "trace.jsonl"
    if not path.exists():
        raise InputError(f"{folder} has no trace.jsonl; run the cell with --trace to record one")
    seen: dict[str, set[str | int]] = {key: set() for key in wanted}
    lines, start_s, total, timed = [], float("inf"), 0, False
    for where, value in json_lines(path):
        row = checked(_Stored, value, where)
        start_s, total = min(start_s, row.time_s), total + 1
        timed |= row.air_ms is not None
        matches = True
        for key, values in wanted.items():
            own = {row.sender, row.receiver} if key == "node" else {getattr(row, key)}
            seen[key] |= own
            matches &= not values or any(_among(value, own) for value in values)
        if matches:
            lines.append(_Line(row.time_s, row.air_ms, row.bytes, _text(row)))
    if not total:
        raise InputError(f"{path} holds no messages")
    for key, values in wanted.items():
        for value in values:
            if not _among(value, seen[key]):
                raise InputError(f"the trace has no {key} {_missing(value, seen[key])}")

    clocks = f"{'host ms':>10}  {'air ms':>10}" if timed else f"{'ms':>10}"
    yield f"{clocks}  epoch  round  {'sender':>8}    {'receiver':<8}  {'type':<9}  {'bytes':>7}"
    for line in sorted(lines, key=lambda line: line.time_s):
        air = "-" if line.air_ms is None else f"{line.air_ms:.1f}"
        yield f"{1000 * (line.time_s - start_s):10.3f}  {f'{air:>10}  ' * timed}{line.text}"
    size = sum(line.size for line in lines)
    yield f"{len(lines):,} of {counted(total, 'message')}, {counted(size, 'byte')}"


def _text(row: _Stored) -> str:
    arrow = "->" if row.fate == "received" else "-x"
    notes = [f"repeat {row.attempt}"] * (row.attempt > 0) + [row.fate] * (row.fate != "received")
    return (
        f"{row.epoch or '-':>5}  {row.round if row.epoch else '-':>5}  {row.sender:>8} {arrow} "
        f"{row.receiver:<8}  {row.type:<9}  {row.bytes:7}  {', '.join(notes)}"
    ).rstrip()


def _among(value: str | range, known: set[str | int]) -> bool:
    return value in known if isinstance(value, str) else any(number in value for number in known)


def _missing(value: str | range, known: set[str | int]) -> str:
    if isinstance(value, range):
        return f"{value.start}; the last is {max(known)}"
    names = sorted(map(str, known))
    if len(names) <= 25:
        return f"{value!r:.40}; it has {', '.join(names)}"
    return f"{value!r:.40}; did you mean {difflib.get_close_matches(value, names, 1, 0)[0]}?"
