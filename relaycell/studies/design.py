"""What a study is made of: points to run, ratios between them, and panels to draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from cellcore.scenario.settings import Scenario

Row = dict[str, Any]  # one line of a table, by column

DRAWS = 200


@dataclass(frozen=True)
class Point:
    """A scenario that is run once for each draw. Draw i adds i to its seed."""

    labels: Row  # what sets it apart from the study's other points
    scenario: Scenario


@dataclass(frozen=True)
class Ratio:
    """A column that compares each point with the same point under another allocator."""

    name: str
    column: str
    reference: Row  # the labels in which that other point differs
    minus: float = 0.0  # 1 for a gain, (R − R_ref)/R_ref


@dataclass(frozen=True)
class Panel:
    """One pair of axes: a curve for each of `curves` and each value of `series`."""

    x: str
    curves: Mapping[str, str]  # column: its name in the legend
    y_label: str
    series: tuple[str, ...] = ()
    scale: float = 1.0
    where: Sequence[Row] = ({},)  # only the rows that have one of these sets of labels
    title: str = ""
    kind: Literal["curves", "gain", "map"] = "curves"  # a map has its one series as the y axis


@dataclass(frozen=True)
class Study:
    name: str
    base: Scenario
    points: list[Point]
    panels: list[Panel]
    measure: str = "outcome"  # a name in measures.MEASURES
    ratios: tuple[Ratio, ...] = ()
    derived: Callable[[Row], Row] | None = None  # more columns, worked out from a row's others


def label_text(labels: Row) -> str:
    return ", ".join(f"{key} = {value}" for key, value in labels.items() if value is not None)
