"""A run as plots and reports see it: the last epoch in full, and the earlier ones in brief."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from cellcore.channel.gains import Positions
from cellcore.config.rules import relay_name, ue_name
from cellcore.config.settings import Scenario
from cellcore.scoring.result import Epoch, Event
from relaycell.results.cautions import Cautions
from relaycell.results.setbacks import Setbacks
from relaycell.results.totals import Timeline


class Brief(NamedTuple):
    """What is kept of every epoch, as a run can have very many."""

    epoch: int
    converged: bool
    cut_short: bool
    clean: bool
    planned_bps: float
    delivered_bps: float
    served_share: float
    absent: tuple[str, ...]

    @property
    def failed_to_converge(self) -> bool:
        return not (self.converged or self.cut_short)


@dataclass(frozen=True, eq=False)
class Run:
    scenario: Scenario
    positions: Positions | None  # at the start
    last: Epoch
    briefs: list[Brief]
    events: list[tuple[int, Event]]  # each with its epoch's number
    course: Timeline | None  # of a timed run
    cautions: list[str]
    worst_ues: list[str]
    ended: bool | None = None  # whether its eNB has closed the folder, if that is known

    @classmethod
    def of(cls, scenario: Scenario, positions: Positions | None, epochs: Iterable[Epoch]) -> Self:
        """The last epoch must be whole."""
        briefs: list[Brief] = []
        events, course, cautions = [], Timeline(), Cautions(scenario)
        setbacks = Setbacks()
        for last in epochs:
            setbacks.add(last)
            cautions.add(last)
            absent = (
                *(relay_name(relay.id) for relay in last.relays if not relay.present),
                *(ue_name(ue.id) for ue in last.ues if not ue.present),
            )
            briefs.append(
                Brief(
                    last.epoch,
                    last.converged,
                    was_cut_short(last),
                    last.audit.clean,
                    last.summary.planned_bps,
                    last.summary.delivered_bps,
                    last.summary.served_share,
                    briefs[-1].absent if briefs and briefs[-1].absent == absent else absent,
                )
            )
            for e in last.events:
                events.append((last.epoch, Event(node=e.node, event=e.event, detail=e.detail)))
            if last.flows is not None:
                course.add(last)
        timed = course if course.steps else None
        texts = cautions.texts(last), setbacks.texts(last)
        return cls(scenario, positions, last, briefs, events, timed, *texts)


def was_cut_short(epoch: Epoch) -> bool:
    """Whether the air time ran out before this epoch had decided."""
    return epoch.end_ms is not None and epoch.decided_ms is None
