"""What a study is made of: points to run, ratios between them, and panels to draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from cellcore.channel.cell import Cell
from cellcore.config.settings import Scenario
from relaycell.studies.cell_files import NO_FILES, CellFiles

Row = dict[str, Any]  # one line of a table, by column

DRAWS = 200
DIFFERENCE = "_diff"  # ends the name of a column's difference from the baseline
FIGURE = "figure_"  # begins the name of a plug-in's own column
PROVENANCE, SWEEP_FILE, UE_TABLE = "-study.json", "-sweep.toml", "-ues.csv"


@dataclass(frozen=True)
class Point:
    """A scenario that is run once for each draw. Draw i adds i to its seed."""

    labels: Row  # what sets it apart from the study's other points
    scenario: Scenario
    files: CellFiles = NO_FILES
    baseline: Row | None = None  # the labels of the point that its differences are from

    def cell(self, draw: int) -> Cell:
        return self.files.cell(self.scenario.changed(seed=self.scenario.seed + draw))


@dataclass(frozen=True)
class Ratio:
    """A column that compares each point with the same point under another allocator."""

    name: str
    column: str
    reference: Row  # the labels in which that other point differs
    minus: float = 0.0  # 1 for a gain, (R − R_ref)/R_ref
    over: str | None = None  # the other point's column, if it is another
    applies: Callable[[Row, Row], bool] = lambda own, other: True  # to a draw

    def terms(self, own: Row, other: Row | None) -> tuple[float, float] | None:
        """Above and below the line, on a draw that has both."""
        if other is None:
            return None
        above, below = own.get(self.column), other.get(self.over or self.column)
        if above is None or below is None or not self.applies(own, other):
            return None
        return above, below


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
    # A map has its one series as the y axis. Bars lie on their side, one for each value of x.
    # A CDF is over the UEs of all draws, and has `y_label` on its x axis.
    kind: Literal["curves", "gain", "map", "bars", "cdf"] = "curves"
    log: bool = False
    moving_with_x: tuple[str, ...] = ()  # the settings that change along that axis too


@dataclass(frozen=True)
class Sheet:
    """A table that is ready for a paper."""

    head: list[str]
    lines: list[list[str]]
    caption: str
    has_intervals: bool = True


@dataclass(frozen=True)
class Wording:
    """The user's own words for settings, their values and columns, by `plain_key`."""

    words: Mapping[str, str] = field(default_factory=dict)

    def word(self, name: str, otherwise: str) -> str:
        return self.words.get(plain_key(name), otherwise)

    def setting(self, key: str) -> str:
        return self.word(key, key.partition(".")[2] or key)

    def value(self, key: str, value: Any) -> str:
        if value is None:
            return self.word("unset", "unset")
        if isinstance(value, dict):  # a mix of traffic, or a table of options
            return ", ".join(f"{name} {item}" for name, item in value.items())
        return self.word(value, value) if isinstance(value, str) else str(value)


def plain_key(name: str) -> str:
    """As the reader of TOML files leaves a key."""
    return name.strip().lower().replace("-", "_")


@dataclass(frozen=True)
class Study:
    """Points to run on common draws, and what to make of their runs."""

    name: str
    base: Scenario
    points: list[Point]
    panels: list[Panel]
    measure: str = "outcome"  # a name in measures.MEASURES
    ratios: tuple[Ratio, ...] = ()
    derived: Callable[[Row], Row] | None = None  # more columns, worked out from a row's others
    sheet: Callable[[list[Row]], Sheet] | None = None  # from the summary
    draws: int = DRAWS  # unless the user says otherwise
    notes: tuple[str, ...] = ()  # told before it starts
    per_ue: bool = False  # whether each UE's values are kept
    wording: Wording = Wording()
    baseline: str = ""  # in words
    added: tuple[str, ...] = ()  # the allocators that a built-in study was given
    sweep: Row | None = None  # all but the scenario and the draws of a sweep's file

    @property
    def outputs(self) -> tuple[str, ...]:
        """The endings of its files."""
        return (
            *(".csv", "-summary.csv", ".png", ".pdf"),
            *((".md", ".tex") if self.sheet else ()),
            *((UE_TABLE,) if self.per_ue else ()),
            *((SWEEP_FILE,) if self.sweep else ()),
            PROVENANCE,
        )


def label_text(labels: Row) -> str:
    return ", ".join(f"{key} = {value}" for key, value in labels.items() if value is not None)
