"""`record = "brief"`: an absent UE's row is stored when it changes, and not in every epoch."""

from bisect import bisect_right
from collections import defaultdict

from cellcore.scoring.result import Epoch, Flow, Id, Record, Ue

ABSENT = "absent.jsonl"


class Absence(Record):
    """A UE's row and flow in this epoch, and in each later one that has no row for it."""

    epoch: Id
    ue: Ue
    flow: Flow | None = None


class AbsentUes:
    """The absences of one run, by which its epochs are made brief and whole again."""

    def __init__(self) -> None:
        self._by_id: defaultdict[int, list[Absence]] = defaultdict(list)

    def add(self, absence: Absence) -> None:
        self._by_id[absence.ue.id].append(absence)

    def take_out(self, epoch: Epoch) -> tuple[Epoch, list[Absence]]:
        """The epoch without its absent UEs, and those of them whose rows are new."""
        new = []
        for ue in epoch.ues:
            if not ue.present:
                flow = epoch.flows and epoch.flows[ue.id - 1]
                known = self._by_id[ue.id]
                if not known or (known[-1].ue, known[-1].flow) != (ue, flow):
                    known.append(Absence(epoch=epoch.epoch, ue=ue, flow=flow or None))
                    new.append(known[-1])
        brief = epoch.replaced(ues=[ue for ue in epoch.ues if ue.present])
        if epoch.flows is not None:
            brief.flows = [epoch.flows[ue.id - 1] for ue in brief.ues]
        return brief, new

    def put_back(self, epoch: Epoch) -> Epoch:
        """Complete the epoch in place. Its reader checks that no UE is still missing."""
        if self._by_id:
            ues, flows = {ue.id: ue for ue in epoch.ues}, {f.id: f for f in epoch.flows or ()}
            for id_ in self._by_id.keys() - ues.keys():
                known = self._by_id[id_]
                if count := bisect_right(known, epoch.epoch, key=lambda absence: absence.epoch):
                    absence = known[count - 1]
                    ues[id_] = absence.ue
                    if absence.flow is not None:
                        flows[id_] = absence.flow
            epoch.ues = [ues[id_] for id_ in sorted(ues)]
            if epoch.flows is not None:
                epoch.flows = [flows[id_] for id_ in sorted(flows)]
        return epoch
